//! Signatures and MACs, and their verification.

use cryptoki_sys::*;

use super::buffer::NO_BYTES;
use super::operation::{absorb, finish, start, verify};
use crate::engine::{Kind, ObjectHandle, SessionHandle};

entry_points! {
    fn C_SignInit(session: SessionHandle, mechanism: *mut CK_MECHANISM, key: ObjectHandle) {
        start(session, Kind::Sign, mechanism, key, NO_BYTES)
    }

    fn C_Sign(
        session: SessionHandle,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        signature: *mut CK_BYTE,
        signature_len: *mut CK_ULONG,
    ) {
        finish(session, Kind::Sign, Some((data, data_len)), (signature, signature_len))
    }

    fn C_SignUpdate(session: SessionHandle, part: *mut CK_BYTE, part_len: CK_ULONG) {
        absorb(session, Kind::Sign, (part, part_len))
    }

    fn C_SignFinal(
        session: SessionHandle,
        signature: *mut CK_BYTE,
        signature_len: *mut CK_ULONG,
    ) {
        finish(session, Kind::Sign, None, (signature, signature_len))
    }

    fn C_SignRecoverInit(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        key: ObjectHandle,
    ) {
        start(session, Kind::SignRecover, mechanism, key, NO_BYTES)
    }

    fn C_SignRecover(
        session: SessionHandle,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        signature: *mut CK_BYTE,
        signature_len: *mut CK_ULONG,
    ) {
        finish(session, Kind::SignRecover, Some((data, data_len)), (signature, signature_len))
    }

    fn C_VerifyInit(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        key: ObjectHandle,
    ) {
        start(session, Kind::Verify, mechanism, key, NO_BYTES)
    }

    fn C_Verify(
        session: SessionHandle,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        signature: *mut CK_BYTE,
        signature_len: CK_ULONG,
    ) {
        verify(session, Some((data, data_len)), Some((signature, signature_len)))
    }

    fn C_VerifyUpdate(session: SessionHandle, part: *mut CK_BYTE, part_len: CK_ULONG) {
        absorb(session, Kind::Verify, (part, part_len))
    }

    fn C_VerifyFinal(session: SessionHandle, signature: *mut CK_BYTE, signature_len: CK_ULONG) {
        verify(session, None, Some((signature, signature_len)))
    }

    fn C_VerifyRecoverInit(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        key: ObjectHandle,
    ) {
        start(session, Kind::VerifyRecover, mechanism, key, NO_BYTES)
    }

    fn C_VerifyRecover(
        session: SessionHandle,
        signature: *mut CK_BYTE,
        signature_len: CK_ULONG,
        data: *mut CK_BYTE,
        data_len: *mut CK_ULONG,
    ) {
        finish(session, Kind::VerifyRecover, Some((signature, signature_len)), (data, data_len))
    }

    fn C_VerifySignatureInit(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        key: ObjectHandle,
        signature: *mut CK_BYTE,
        signature_len: CK_ULONG,
    ) {
        start(session, Kind::VerifySignature, mechanism, key, (signature, signature_len))
    }

    fn C_VerifySignature(session: SessionHandle, data: *mut CK_BYTE, data_len: CK_ULONG) {
        verify(session, Some((data, data_len)), None)
    }

    fn C_VerifySignatureUpdate(session: SessionHandle, part: *mut CK_BYTE, part_len: CK_ULONG) {
        absorb(session, Kind::VerifySignature, (part, part_len))
    }

    fn C_VerifySignatureFinal(session: SessionHandle) {
        verify(session, None, None)
    }
}
