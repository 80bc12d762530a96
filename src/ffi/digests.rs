//! Digests.

use cryptoki_sys::*;

use super::buffer::NO_BYTES;
use super::engine;
use super::operation::{absorb, finish, start};
use crate::engine::{Kind, ObjectHandle, SessionHandle};

entry_points! {
    fn C_DigestInit(session: SessionHandle, mechanism: *mut CK_MECHANISM) {
        start(session, Kind::Digest, mechanism, ObjectHandle::INVALID, NO_BYTES)
    }

    fn C_Digest(
        session: SessionHandle,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        digest: *mut CK_BYTE,
        digest_len: *mut CK_ULONG,
    ) {
        finish(session, Kind::Digest, Some((data, data_len)), (digest, digest_len))
    }

    fn C_DigestUpdate(session: SessionHandle, part: *mut CK_BYTE, part_len: CK_ULONG) {
        absorb(session, Kind::Digest, (part, part_len))
    }

    fn C_DigestKey(session: SessionHandle, key: ObjectHandle) {
        engine().digest_key(session, key)
    }

    fn C_DigestFinal(session: SessionHandle, digest: *mut CK_BYTE, digest_len: *mut CK_ULONG) {
        finish(session, Kind::Digest, None, (digest, digest_len))
    }
}
