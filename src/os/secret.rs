//! Bytes that wipe themselves.

use std::fmt;
use std::mem::MaybeUninit;
use std::ops::{Deref, DerefMut};

/// Bytes that are wiped when dropped. Growing one leaves a copy behind, so size it first.
///
/// `Zeroizing<Vec<u8>>` does the same a byte at a time, which costs more than most ciphers.
#[derive(Clone, Default, PartialEq)]
pub struct Secret(Vec<u8>);

impl Secret {
    #[inline]
    pub fn new(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }
}

impl From<Vec<u8>> for Secret {
    #[inline]
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }
}

impl Deref for Secret {
    type Target = Vec<u8>;

    #[inline]
    fn deref(&self) -> &Vec<u8> {
        &self.0
    }
}

impl DerefMut for Secret {
    #[inline]
    fn deref_mut(&mut self) -> &mut Vec<u8> {
        &mut self.0
    }
}

impl AsRef<[u8]> for Secret {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} secret bytes", self.len())
    }
}

impl Drop for Secret {
    /// Covers the whole allocation, and so whatever was truncated too.
    #[inline]
    fn drop(&mut self) {
        if self.0.capacity() > 0 {
            self.0.clear();
            zero(self.0.spare_capacity_mut());
        }
    }
}

/// Zeroes bytes in a way that the compiler keeps.
#[inline]
pub fn wipe(bytes: &mut [u8]) {
    bytes.fill(0);
    zeroize::optimization_barrier(bytes);
}

/// Zeroes memory in a way that the compiler keeps. Unoptimised, `fill` would go byte by byte.
#[inline]
pub(super) fn zero(bytes: &mut [MaybeUninit<u8>]) {
    // SAFETY: the slice is valid for writes of its own length.
    unsafe { bytes.as_mut_ptr().write_bytes(0, bytes.len()) };
    zeroize::optimization_barrier(bytes);
}
