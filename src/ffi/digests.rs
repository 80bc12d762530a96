//! Digests.

use cryptoki_sys::*;

use super::MODULE;
use super::buffer::NO_BYTES;
use super::operation::{absorb, finish, start};
use crate::session::Kind;

entry_points! {
    fn C_DigestInit(session: CK_SESSION_HANDLE, mechanism: *mut CK_MECHANISM) {
        start(session, Kind::Digest, mechanism, CK_INVALID_HANDLE, NO_BYTES)
    }

    fn C_Digest(
        session: CK_SESSION_HANDLE,
        data: *mut CK_BYTE,
        data_len: CK_ULONG,
        digest: *mut CK_BYTE,
        digest_len: *mut CK_ULONG,
    ) {
        finish(session, Kind::Digest, Some((data, data_len)), (digest, digest_len))
    }

    fn C_DigestUpdate(session: CK_SESSION_HANDLE, part: *mut CK_BYTE, part_len: CK_ULONG) {
        absorb(session, Kind::Digest, (part, part_len))
    }

    fn C_DigestKey(session: CK_SESSION_HANDLE, key: CK_OBJECT_HANDLE) {
        MODULE.session(session)?.digest_key(key)
    }

    fn C_DigestFinal(session: CK_SESSION_HANDLE, digest: *mut CK_BYTE, digest_len: *mut CK_ULONG) {
        finish(session, Kind::Digest, None, (digest, digest_len))
    }
}
