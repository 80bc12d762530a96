//! Encryption and decryption, alone and paired with another operation.

use cryptoki_sys::*;

use super::buffer::NO_BYTES;
use super::operation::{finish, start, transform, transform_with};
use crate::engine::{Kind, ObjectHandle, SessionHandle};

entry_points! {
    fn C_EncryptInit(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        key: ObjectHandle,
    ) {
        start(session, Kind::Encrypt, mechanism, key, NO_BYTES)
    }

    fn C_Encrypt(
        session: SessionHandle,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        finish(session, Kind::Encrypt, Some((data, data_len)), (output, output_len))
    }

    fn C_EncryptUpdate(
        session: SessionHandle,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        transform(session, Kind::Encrypt, (part, part_len), (output, output_len))
    }

    fn C_EncryptFinal(session: SessionHandle, output: *mut CK_BYTE, output_len: *mut CK_ULONG) {
        finish(session, Kind::Encrypt, None, (output, output_len))
    }

    fn C_DecryptInit(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        key: ObjectHandle,
    ) {
        start(session, Kind::Decrypt, mechanism, key, NO_BYTES)
    }

    fn C_Decrypt(
        session: SessionHandle,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        finish(session, Kind::Decrypt, Some((data, data_len)), (output, output_len))
    }

    fn C_DecryptUpdate(
        session: SessionHandle,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        transform(session, Kind::Decrypt, (part, part_len), (output, output_len))
    }

    fn C_DecryptFinal(session: SessionHandle, output: *mut CK_BYTE, output_len: *mut CK_ULONG) {
        finish(session, Kind::Decrypt, None, (output, output_len))
    }

    fn C_DigestEncryptUpdate(
        session: SessionHandle,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        let kinds = [Kind::Encrypt, Kind::Digest];
        transform_with(session, kinds, (part, part_len), (output, output_len))
    }

    fn C_DecryptDigestUpdate(
        session: SessionHandle,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        let kinds = [Kind::Decrypt, Kind::Digest];
        transform_with(session, kinds, (part, part_len), (output, output_len))
    }

    fn C_SignEncryptUpdate(
        session: SessionHandle,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        let kinds = [Kind::Encrypt, Kind::Sign];
        transform_with(session, kinds, (part, part_len), (output, output_len))
    }

    fn C_DecryptVerifyUpdate(
        session: SessionHandle,
        part: *mut CK_BYTE,
        part_len: CK_ULONG,
        output: *mut CK_BYTE,
        output_len: *mut CK_ULONG,
    ) {
        let kinds = [Kind::Decrypt, Kind::Verify];
        transform_with(session, kinds, (part, part_len), (output, output_len))
    }
}
