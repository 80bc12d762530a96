//! Encryption and decryption, alone and paired with another operation.

use cryptoki_sys::*;

use super::buffer::NO_BYTES;
use super::operation::{finish, start, transform, transform_with};
use crate::session::Kind;

entry_points! {
    fn C_EncryptInit(
        session: CK_SESSION_HANDLE,
        mechanism: *mut CK_MECHANISM,
        key: CK_OBJECT_HANDLE,
    ) {
        start(session, Kind::Encrypt, mechanism, key, NO_BYTES)
    }

    fn C_Encrypt(
        session: CK_SESSION_HANDLE,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        finish(session, Kind::Encrypt, Some((data, data_len)), (output, output_len))
    }

    fn C_EncryptUpdate(
        session: CK_SESSION_HANDLE,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        transform(session, Kind::Encrypt, (part, part_len), (output, output_len))
    }

    fn C_EncryptFinal(session: CK_SESSION_HANDLE, output: *mut CK_BYTE, output_len: *mut CK_ULONG) {
        finish(session, Kind::Encrypt, None, (output, output_len))
    }

    fn C_DecryptInit(
        session: CK_SESSION_HANDLE,
        mechanism: *mut CK_MECHANISM,
        key: CK_OBJECT_HANDLE,
    ) {
        start(session, Kind::Decrypt, mechanism, key, NO_BYTES)
    }

    fn C_Decrypt(
        session: CK_SESSION_HANDLE,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        finish(session, Kind::Decrypt, Some((data, data_len)), (output, output_len))
    }

    fn C_DecryptUpdate(
        session: CK_SESSION_HANDLE,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        transform(session, Kind::Decrypt, (part, part_len), (output, output_len))
    }

    fn C_DecryptFinal(session: CK_SESSION_HANDLE, output: *mut CK_BYTE, output_len: *mut CK_ULONG) {
        finish(session, Kind::Decrypt, None, (output, output_len))
    }

    fn C_DigestEncryptUpdate(
        session: CK_SESSION_HANDLE,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        let kinds = [Kind::Encrypt, Kind::Digest];
        transform_with(session, kinds, (part, part_len), (output, output_len))
    }

    fn C_DecryptDigestUpdate(
        session: CK_SESSION_HANDLE,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        let kinds = [Kind::Decrypt, Kind::Digest];
        transform_with(session, kinds, (part, part_len), (output, output_len))
    }

    fn C_SignEncryptUpdate(
        session: CK_SESSION_HANDLE,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        let kinds = [Kind::Encrypt, Kind::Sign];
        transform_with(session, kinds, (part, part_len), (output, output_len))
    }

    fn C_DecryptVerifyUpdate(
        session: CK_SESSION_HANDLE,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        let kinds = [Kind::Decrypt, Kind::Verify];
        transform_with(session, kinds, (part, part_len), (output, output_len))
    }
}
