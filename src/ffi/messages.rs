//! Message-based encryption, decryption, signing and verification.

use cryptoki_sys::*;

use super::MODULE;
use super::buffer::{self, Buffer, Bytes, Destination, NO_BYTES};
use super::operation::{DATA, bytes, start, with_buffers};
use super::params::Raw;
use crate::error::Result;
use crate::session::Kind;

entry_points! {
    fn C_MessageEncryptInit(
        session: CK_SESSION_HANDLE,
        mechanism: *mut CK_MECHANISM,
        key: CK_OBJECT_HANDLE,
    ) {
        start(session, Kind::MessageEncrypt, mechanism, key, NO_BYTES)
    }

    fn C_EncryptMessage(
        session: CK_SESSION_HANDLE,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        extra: *mut CK_BYTE,
        extra_len: CK_ULONG,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        let params = Raw::new(params, params_len);
        let (data, output) = ((data, data_len), (output, output_len));
        cipher_whole(session, Kind::MessageEncrypt, params, (extra, extra_len), data, output)
    }

    fn C_EncryptMessageBegin(
        session: CK_SESSION_HANDLE,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        extra: *mut CK_BYTE,
        extra_len: CK_ULONG,
    ) {
        let params = Raw::new(params, params_len);
        cipher_begin(session, Kind::MessageEncrypt, params, (extra, extra_len))
    }

    fn C_EncryptMessageNext(
        session: CK_SESSION_HANDLE,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
        flags: CK_FLAGS,
    ) {
        let params = Raw::new(params, params_len);
        let (part, output) = ((part, part_len), (output, output_len));
        cipher_next(session, Kind::MessageEncrypt, params, part, output, flags)
    }

    fn C_MessageEncryptFinal(session: CK_SESSION_HANDLE) {
        MODULE.session(session)?.end_messages(Kind::MessageEncrypt)
    }

    fn C_MessageDecryptInit(
        session: CK_SESSION_HANDLE,
        mechanism: *mut CK_MECHANISM,
        key: CK_OBJECT_HANDLE,
    ) {
        start(session, Kind::MessageDecrypt, mechanism, key, NO_BYTES)
    }

    fn C_DecryptMessage(
        session: CK_SESSION_HANDLE,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        extra: *mut CK_BYTE,
        extra_len: CK_ULONG,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        let params = Raw::new(params, params_len);
        let (data, output) = ((data, data_len), (output, output_len));
        cipher_whole(session, Kind::MessageDecrypt, params, (extra, extra_len), data, output)
    }

    fn C_DecryptMessageBegin(
        session: CK_SESSION_HANDLE,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        extra: *mut CK_BYTE,
        extra_len: CK_ULONG,
    ) {
        let params = Raw::new(params, params_len);
        cipher_begin(session, Kind::MessageDecrypt, params, (extra, extra_len))
    }

    fn C_DecryptMessageNext(
        session: CK_SESSION_HANDLE,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
        flags: CK_FLAGS,
    ) {
        let params = Raw::new(params, params_len);
        let (part, output) = ((part, part_len), (output, output_len));
        cipher_next(session, Kind::MessageDecrypt, params, part, output, flags)
    }

    fn C_MessageDecryptFinal(session: CK_SESSION_HANDLE) {
        MODULE.session(session)?.end_messages(Kind::MessageDecrypt)
    }

    fn C_MessageSignInit(
        session: CK_SESSION_HANDLE,
        mechanism: *mut CK_MECHANISM,
        key: CK_OBJECT_HANDLE,
    ) {
        start(session, Kind::MessageSign, mechanism, key, NO_BYTES)
    }

    fn C_SignMessage(
        session: CK_SESSION_HANDLE,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        signature: *mut CK_BYTE,
        signature_len: *mut CK_ULONG,
    ) {
        let params = Raw::new(params, params_len);
        let result = MODULE.session(session)?.message(Kind::MessageSign, false, |running| {
            with_buffers((data, data_len), (signature, signature_len), |data, signature| {
                running.begin_signed_message(params, false)?.finish(data, signature)
            })
        });
        buffer::answer(signature, result)
    }

    fn C_SignMessageBegin(session: CK_SESSION_HANDLE, params: CK_VOID_PTR, params_len: CK_ULONG) {
        let params = Raw::new(params, params_len);
        MODULE.session(session)?.message(Kind::MessageSign, false, |running| {
            running.begin_signed_message(params, true).map(drop)
        })
    }

    fn C_SignMessageNext(
        session: CK_SESSION_HANDLE,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        signature: *mut CK_BYTE,
        signature_len: *mut CK_ULONG,
    ) {
        let params = Raw::new(params, params_len);
        let result = MODULE.session(session)?.message(Kind::MessageSign, true, |running| {
            if signature_len.is_null() {
                let part = bytes((part, part_len), DATA)?;
                return running.signed_message(params)?.absorb(part);
            }
            with_buffers((part, part_len), (signature, signature_len), |part, signature| {
                running.signed_message(params)?.finish(part, signature)
            })
            .map(|()| running.end_message())
        });
        buffer::answer(signature, result)
    }

    fn C_MessageSignFinal(session: CK_SESSION_HANDLE) {
        MODULE.session(session)?.end_messages(Kind::MessageSign)
    }

    fn C_MessageVerifyInit(
        session: CK_SESSION_HANDLE,
        mechanism: *mut CK_MECHANISM,
        key: CK_OBJECT_HANDLE,
    ) {
        start(session, Kind::MessageVerify, mechanism, key, NO_BYTES)
    }

    fn C_VerifyMessage(
        session: CK_SESSION_HANDLE,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        signature: *mut CK_BYTE,
        signature_len: CK_ULONG,
    ) {
        let params = Raw::new(params, params_len);
        MODULE.session(session)?.message(Kind::MessageVerify, false, |running| {
            let data = bytes((data, data_len), DATA)?;
            let signature = bytes((signature, signature_len), "the signature")?;
            running.begin_signed_message(params, false)?.verify(data, signature)
        })
    }

    fn C_VerifyMessageBegin(session: CK_SESSION_HANDLE, params: CK_VOID_PTR, params_len: CK_ULONG) {
        let params = Raw::new(params, params_len);
        MODULE.session(session)?.message(Kind::MessageVerify, false, |running| {
            running.begin_signed_message(params, true).map(drop)
        })
    }

    fn C_VerifyMessageNext(
        session: CK_SESSION_HANDLE,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        signature: *mut CK_BYTE,
        signature_len: CK_ULONG,
    ) {
        let params = Raw::new(params, params_len);
        MODULE.session(session)?.message(Kind::MessageVerify, true, |running| {
            let part = bytes((part, part_len), DATA)?;
            let operation = running.signed_message(params)?;
            if signature.is_null() {
                return operation.absorb(part);
            }
            operation.verify(part, bytes((signature, signature_len), "the signature")?)?;
            running.end_message();
            Ok(())
        })
    }

    fn C_MessageVerifyFinal(session: CK_SESSION_HANDLE) {
        MODULE.session(session)?.end_messages(Kind::MessageVerify)
    }
}

const EXTRA: &str = "the associated data";

/// # Safety
/// As for the functions of [`super::memory`].
#[inline]
unsafe fn cipher_whole(
    session: CK_SESSION_HANDLE,
    kind: Kind,
    params: Raw,
    extra: Bytes,
    data: Bytes,
    output: Destination,
) -> Result<()> {
    // SAFETY: the caller's promise.
    let result = MODULE.session(session)?.message(kind, false, |running| unsafe {
        let mut output = Buffer::new(output)?;
        let (extra, data) = (output.input(extra, EXTRA)?, output.input(data, DATA)?);
        running.cipher_message(params, &extra, &data, &mut output)
    });
    buffer::answer(output.0, result)
}

/// # Safety
/// As for the functions of [`super::memory`].
unsafe fn cipher_begin(
    session: CK_SESSION_HANDLE,
    kind: Kind,
    params: Raw,
    extra: Bytes,
) -> Result<()> {
    MODULE.session(session)?.message(kind, false, |running| {
        // SAFETY: the caller's promise.
        running.begin_cipher_message(params, unsafe { bytes(extra, EXTRA) }?)
    })
}

/// # Safety
/// As for the functions of [`super::memory`].
unsafe fn cipher_next(
    session: CK_SESSION_HANDLE,
    kind: Kind,
    params: Raw,
    part: Bytes,
    output: Destination,
    flags: CK_FLAGS,
) -> Result<()> {
    let result = MODULE.session(session)?.message(kind, true, |running| {
        ensure!(flags & !CKF_END_OF_MESSAGE == 0, CKR_ARGUMENTS_BAD, "unknown flags {flags:#x}");
        let step = |part: &[u8], output: &mut Buffer| {
            running.cipher_message_part(params, part, flags != 0, output)
        };
        // SAFETY: the caller's promise.
        unsafe { with_buffers(part, output, step) }
    });
    buffer::answer(output.0, result)
}
