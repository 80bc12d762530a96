//! Pointers that own an AWS-LC object.

use std::ptr::NonNull;

use aws_lc_sys as sys;

use super::status::take_error;
use crate::crypto::{Error, Result};

/// A type that AWS-LC allocates. Its allocator wipes memory on freeing it.
pub trait Allocated {
    const FREE: unsafe extern "C" fn(*mut Self);
}

macro_rules! allocated {
    ($($type:ident => $free:ident,)+) => {
        $(impl Allocated for sys::$type {
            const FREE: unsafe extern "C" fn(*mut Self) = sys::$free;
        })+
    };
}

allocated! {
    BIGNUM => BN_free,
    BN_CTX => BN_CTX_free,
    BN_GENCB => BN_GENCB_free,
    DH => DH_free,
    DSA => DSA_free,
    DSA_SIG => DSA_SIG_free,
    EC_GROUP => EC_GROUP_free,
    EC_KEY => EC_KEY_free,
    EC_POINT => EC_POINT_free,
    ECDSA_SIG => ECDSA_SIG_free,
    EVP_AEAD_CTX => EVP_AEAD_CTX_free,
    EVP_CIPHER_CTX => EVP_CIPHER_CTX_free,
    EVP_MD_CTX => EVP_MD_CTX_free,
    EVP_PKEY => EVP_PKEY_free,
    EVP_PKEY_CTX => EVP_PKEY_CTX_free,
    GENERAL_NAMES => GENERAL_NAMES_free,
    OPENSSL_STACK => OPENSSL_sk_free,
    RSA => RSA_free,
    X509 => X509_free,
    X509_CRL => X509_CRL_free,
    X509_STORE => X509_STORE_free,
    X509_STORE_CTX => X509_STORE_CTX_free,
}

/// An AWS-LC object that is freed when dropped.
///
/// Threads may share one, so a wrapper's `&self` methods call only the functions that AWS-LC
/// documents as non-mutating; as a rule, those that take a `const` pointer.
pub struct Owned<T: Allocated>(NonNull<T>);

// SAFETY: AWS-LC's objects are not tied to the thread that made them.
unsafe impl<T: Allocated> Send for Owned<T> {}
// SAFETY: a shared reference yields only a raw pointer, and the wrappers do not mutate through it.
unsafe impl<T: Allocated> Sync for Owned<T> {}

impl<T: Allocated> Owned<T> {
    /// Takes what a constructor returned. Null means that the library failed to do `action`.
    ///
    /// # Safety
    /// The pointer must be null, or a valid object that nothing else will free.
    #[inline]
    pub unsafe fn new(pointer: *mut T, action: &'static str) -> Result<Self> {
        NonNull::new(pointer).map(Self).ok_or_else(|| take_error(Error::Failed(action)))
    }

    /// Takes what a parser returned. Null means that the input has the given `fault`.
    ///
    /// # Safety
    /// As for [`Owned::new`].
    #[inline]
    pub(crate) unsafe fn from_input(pointer: *mut T, fault: &'static str) -> Result<Self> {
        NonNull::new(pointer).map(Self).ok_or_else(|| take_error(Error::Invalid(fault)))
    }

    #[inline]
    pub fn as_ptr(&self) -> *mut T {
        self.0.as_ptr()
    }

    /// For the functions that take ownership of their argument.
    pub(crate) fn into_raw(self) -> *mut T {
        std::mem::ManuallyDrop::new(self).as_ptr()
    }
}

impl<T: Allocated> Drop for Owned<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the object is valid and ours alone to free.
        unsafe { T::FREE(self.as_ptr()) }
    }
}
