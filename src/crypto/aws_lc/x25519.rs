//! X25519 (RFC 7748).

use aws_lc_sys as sys;

pub(crate) fn public_key(private: &[u8; 32]) -> [u8; 32] {
    let mut point = [0; 32];
    // SAFETY: both buffers have the 32 bytes that the function uses.
    unsafe { sys::X25519_public_from_private(point.as_mut_ptr(), private.as_ptr()) };
    point
}

/// `false` if the peer's point has a small order.
pub(crate) fn agree(private: &[u8; 32], peer: &[u8; 32], shared: &mut [u8]) -> bool {
    assert_eq!(shared.len(), 32);
    // SAFETY: all three buffers have the 32 bytes that the function uses.
    unsafe { sys::X25519(shared.as_mut_ptr(), private.as_ptr(), peer.as_ptr()) == 1 }
}
