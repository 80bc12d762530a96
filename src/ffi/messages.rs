//! Message-based encryption, decryption, signing and verification.

use cryptoki_sys::*;

use super::barrier::read_for;
use super::buffer::{
    ASSOCIATED_DATA, Buffer, Bytes, DATA, Destination, NO_BYTES, SIGNATURE, bytes,
};
use super::engine;
use super::operation::start;
use super::params::{self, Raw};
use crate::engine::{
    Call, Kind, MessagePart, MessageResult, ObjectHandle, Position, SessionHandle,
};
use crate::error::Result;
use crate::mechanism::Function;

entry_points! {
    fn C_MessageEncryptInit(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        key: ObjectHandle,
    ) {
        start(session, Kind::MessageEncrypt, mechanism, key, NO_BYTES)
    }

    fn C_EncryptMessage(
        session: SessionHandle,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        extra: *mut CK_BYTE,
        extra_len: CK_ULONG,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        let message = Message::new(session, Kind::MessageEncrypt, params, params_len);
        message.transform(Position::Whole, (extra, extra_len), (data, data_len), (output, output_len))
    }

    fn C_EncryptMessageBegin(
        session: SessionHandle,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        extra: *mut CK_BYTE,
        extra_len: CK_ULONG,
    ) {
        let message = Message::new(session, Kind::MessageEncrypt, params, params_len);
        message.absorb(Position::Begin, (extra, extra_len), NO_BYTES)
    }

    fn C_EncryptMessageNext(
        session: SessionHandle,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
        flags: CK_FLAGS,
    ) {
        let message = Message::new(session, Kind::MessageEncrypt, params, params_len);
        message.transform(message.position(flags)?, NO_BYTES, (part, part_len), (output, output_len))
    }

    fn C_MessageEncryptFinal(session: SessionHandle) {
        engine().end_messages(session, Kind::MessageEncrypt)
    }

    fn C_MessageDecryptInit(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        key: ObjectHandle,
    ) {
        start(session, Kind::MessageDecrypt, mechanism, key, NO_BYTES)
    }

    fn C_DecryptMessage(
        session: SessionHandle,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        extra: *mut CK_BYTE,
        extra_len: CK_ULONG,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        let message = Message::new(session, Kind::MessageDecrypt, params, params_len);
        message.transform(Position::Whole, (extra, extra_len), (data, data_len), (output, output_len))
    }

    fn C_DecryptMessageBegin(
        session: SessionHandle,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        extra: *mut CK_BYTE,
        extra_len: CK_ULONG,
    ) {
        let message = Message::new(session, Kind::MessageDecrypt, params, params_len);
        message.absorb(Position::Begin, (extra, extra_len), NO_BYTES)
    }

    fn C_DecryptMessageNext(
        session: SessionHandle,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
        flags: CK_FLAGS,
    ) {
        let message = Message::new(session, Kind::MessageDecrypt, params, params_len);
        message.transform(message.position(flags)?, NO_BYTES, (part, part_len), (output, output_len))
    }

    fn C_MessageDecryptFinal(session: SessionHandle) {
        engine().end_messages(session, Kind::MessageDecrypt)
    }

    fn C_MessageSignInit(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        key: ObjectHandle,
    ) {
        start(session, Kind::MessageSign, mechanism, key, NO_BYTES)
    }

    fn C_SignMessage(
        session: SessionHandle,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        signature: *mut CK_BYTE,
        signature_len: *mut CK_ULONG,
    ) {
        let message = Message::new(session, Kind::MessageSign, params, params_len);
        message.transform(Position::Whole, NO_BYTES, (data, data_len), (signature, signature_len))
    }

    fn C_SignMessageBegin(session: SessionHandle, params: CK_VOID_PTR, params_len: CK_ULONG) {
        let message = Message::new(session, Kind::MessageSign, params, params_len);
        message.absorb(Position::Begin, NO_BYTES, NO_BYTES)
    }

    fn C_SignMessageNext(
        session: SessionHandle,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        signature: *mut CK_BYTE,
        signature_len: *mut CK_ULONG,
    ) {
        let message = Message::new(session, Kind::MessageSign, params, params_len);
        if signature_len.is_null() {
            return message.absorb(Position::Next, NO_BYTES, (part, part_len));
        }
        message.transform(Position::Last, NO_BYTES, (part, part_len), (signature, signature_len))
    }

    fn C_MessageSignFinal(session: SessionHandle) {
        engine().end_messages(session, Kind::MessageSign)
    }

    fn C_MessageVerifyInit(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        key: ObjectHandle,
    ) {
        start(session, Kind::MessageVerify, mechanism, key, NO_BYTES)
    }

    fn C_VerifyMessage(
        session: SessionHandle,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        signature: *mut CK_BYTE,
        signature_len: CK_ULONG,
    ) {
        let message = Message::new(session, Kind::MessageVerify, params, params_len);
        message.verify(Position::Whole, (data, data_len), (signature, signature_len))
    }

    fn C_VerifyMessageBegin(session: SessionHandle, params: CK_VOID_PTR, params_len: CK_ULONG) {
        let message = Message::new(session, Kind::MessageVerify, params, params_len);
        message.absorb(Position::Begin, NO_BYTES, NO_BYTES)
    }

    fn C_VerifyMessageNext(
        session: SessionHandle,
        params: CK_VOID_PTR,
        params_len: CK_ULONG,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        signature: *mut CK_BYTE,
        signature_len: CK_ULONG,
    ) {
        let message = Message::new(session, Kind::MessageVerify, params, params_len);
        if signature.is_null() {
            return message.absorb(Position::Next, NO_BYTES, (part, part_len));
        }
        message.verify(Position::Last, (part, part_len), (signature, signature_len))
    }

    fn C_MessageVerifyFinal(session: SessionHandle) {
        engine().end_messages(session, Kind::MessageVerify)
    }
}

/// What every call of a message has. Each `unsafe` method requires of its pointers what the
/// functions of [`super::memory`] do.
#[derive(Clone, Copy)]
struct Message<'a> {
    session: SessionHandle,
    kind: Kind,
    params: Raw<'a>,
}

impl Message<'_> {
    unsafe fn new(session: SessionHandle, kind: Kind, params: CK_VOID_PTR, len: CK_ULONG) -> Self {
        // SAFETY: the application keeps what it passes valid during the call.
        Self { session, kind, params: unsafe { Raw::new(params, len) } }
    }

    fn position(self, flags: CK_FLAGS) -> Result<Position> {
        self.read(Position::Next, || match flags {
            0 => Ok(Position::Next),
            CKF_END_OF_MESSAGE => Ok(Position::Last),
            _ => refuse!(CKR_ARGUMENTS_BAD, "unknown flags {flags:#x}"),
        })
    }

    unsafe fn absorb(self, position: Position, extra: Bytes, data: Bytes) -> Result<()> {
        // SAFETY: the application keeps what it passes valid during the call.
        let (extra, data) = self.read(position, || unsafe {
            Ok((bytes(extra, ASSOCIATED_DATA)?, bytes(data, DATA)?))
        })?;
        self.send(position, extra, data, MessageResult::Nothing)
    }

    unsafe fn transform(
        self,
        position: Position,
        extra: Bytes,
        data: Bytes,
        destination: Destination,
    ) -> Result<()> {
        // SAFETY: the application keeps what it passes valid during the call.
        let (extra, data, mut output) = self.read(position, || unsafe {
            let output = Buffer::new(destination)?;
            Ok((output.input(extra, ASSOCIATED_DATA)?, output.input(data, DATA)?, output))
        })?;
        let result = self.send(position, &extra, &data, MessageResult::Output(&mut output));
        output.answer_for(&data, result)
    }

    unsafe fn verify(self, position: Position, data: Bytes, signature: Bytes) -> Result<()> {
        // SAFETY: the application keeps what it passes valid during the call.
        let (data, signature) = self
            .read(position, || unsafe { Ok((bytes(data, DATA)?, bytes(signature, SIGNATURE)?)) })?;
        self.send(position, &[], data, MessageResult::Signature(signature))
    }

    fn read<T>(self, position: Position, read: impl FnOnce() -> Result<T>) -> Result<T> {
        read_for(self.session, Call::Message(self.kind, position), read)
    }

    fn send(
        self,
        position: Position,
        associated_data: &[u8],
        data: &[u8],
        result: MessageResult,
    ) -> Result<()> {
        let Self { session, kind, params } = self;
        let mechanism = engine().mechanism_of(session, kind)?;
        let params = &self
            .read(position, || params::of_message(params, mechanism, Function(kind.flag())))?;
        engine().message(
            session,
            MessagePart { kind, position, params, associated_data, data },
            result,
        )
    }
}
