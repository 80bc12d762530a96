//! What every wrapper over AWS-LC needs: owned pointers, and status checks.
//!
//! AWS-LC queues the causes of its failures per thread. Each check here empties that queue, so
//! that nothing builds up and no stale cause is read later.

mod allocator;
pub mod linked;

use std::ffi::c_int;
use std::ptr::NonNull;

use aws_lc_sys as sys;

use super::hash::{Algorithm, Hash};
use super::{Error, Result};
use crate::os::exit;
use crate::os::gate::{self, Visit};

/// Has the library detect the processor's features, without which it runs its slowest code.
pub fn init() {
    sys::init();
}

/// Must be held around a call that takes a lock of the library, as any use of an RSA key does. A
/// child of `fork` would wait for that lock for ever.
#[inline]
pub fn use_locks() -> Visit {
    gate::step_in()
}

/// As [`use_locks`], for a call that draws on the random generator. The library's destructor locks
/// that at exit, and a later use would hang or abort.
#[inline]
pub fn use_generator() -> Result<Visit> {
    let visit = use_locks();
    if !exit::is_under_way() {
        return Ok(visit);
    }
    exit::hold_other_threads();
    Err(Error::Failed("get random bytes, since the process is exiting"))
}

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
    EC_KEY => EC_KEY_free,
    EC_POINT => EC_POINT_free,
    ECDSA_SIG => ECDSA_SIG_free,
    EVP_AEAD_CTX => EVP_AEAD_CTX_free,
    EVP_CIPHER_CTX => EVP_CIPHER_CTX_free,
    EVP_PKEY => EVP_PKEY_free,
    EVP_PKEY_CTX => EVP_PKEY_CTX_free,
    RSA => RSA_free,
}

// Here, so that it can use the macro.
#[cfg(feature = "postgres")]
pub mod x509;

/// An AWS-LC object that is freed when dropped.
///
/// Threads may share one, so a wrapper's `&self` methods call only the functions that AWS-LC
/// documents as non-mutating; as a rule, those that take a `const` pointer.
pub struct Owned<T: Allocated>(NonNull<T>);

// SAFETY: AWS-LC's objects are not tied to the thread that made them.
unsafe impl<T: Allocated> Send for Owned<T> {}
// SAFETY: a shared reference yields only a raw pointer, whose users keep the rule above.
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
    pub unsafe fn from_input(pointer: *mut T, fault: &'static str) -> Result<Self> {
        NonNull::new(pointer).map(Self).ok_or_else(|| take_error(Error::Invalid(fault)))
    }

    #[inline]
    pub fn as_ptr(&self) -> *mut T {
        self.0.as_ptr()
    }

    /// For the functions that take ownership of their argument.
    pub fn into_raw(self) -> *mut T {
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

/// For a call that returns 1 unless the library fails to do `action`.
#[inline]
pub fn check(status: c_int, action: &'static str) -> Result<()> {
    if status == 1 { Ok(()) } else { Err(take_error(Error::Failed(action))) }
}

/// For a call that returns 1 unless its input has the given `fault`.
#[inline]
pub fn check_input(status: c_int, fault: &'static str) -> Result<()> {
    if status == 1 { Ok(()) } else { Err(take_error(Error::Invalid(fault))) }
}

/// For a call whose failure is an answer, as a verification's is.
#[inline]
pub fn succeeded(status: c_int) -> bool {
    if status != 1 {
        clear_errors();
    }
    status == 1
}

#[cold]
pub fn clear_errors() {
    // SAFETY: it touches only this thread's queue.
    unsafe { sys::ERR_clear_error() }
}

/// Empties the queue, and returns `error` unless the real cause was a lack of memory.
#[cold]
fn take_error(error: Error) -> Error {
    // SAFETY: it reads only this thread's queue.
    let first = unsafe { sys::ERR_peek_error() };
    clear_errors();
    match error {
        _ if sys::ERR_GET_REASON(first) != sys::ERR_R_MALLOC_FAILURE => error,
        Error::Failed(action) => Error::OutOfMemory(action),
        _ => Error::OutOfMemory("process the input"),
    }
}

/// Compares in a time that depends only on the lengths.
#[inline]
pub fn equal_in_constant_time(a: &[u8], b: &[u8]) -> bool {
    if a.len() != b.len() {
        return false;
    }
    // SAFETY: both hold `a.len()` bytes.
    unsafe { sys::CRYPTO_memcmp(a.as_ptr().cast(), b.as_ptr().cast(), a.len()) == 0 }
}

/// AWS-LC's static descriptor of a hash.
pub fn digest_algorithm(hash: &Hash) -> *const sys::EVP_MD {
    let get = match hash.algorithm {
        Algorithm::Md5 => sys::EVP_md5,
        Algorithm::Sha1 => sys::EVP_sha1,
        Algorithm::Sha224 => sys::EVP_sha224,
        Algorithm::Sha256 => sys::EVP_sha256,
        Algorithm::Sha384 => sys::EVP_sha384,
        Algorithm::Sha512 => sys::EVP_sha512,
        Algorithm::Sha512_224 => sys::EVP_sha512_224,
        Algorithm::Sha512_256 => sys::EVP_sha512_256,
        Algorithm::Sha3_224 => sys::EVP_sha3_224,
        Algorithm::Sha3_256 => sys::EVP_sha3_256,
        Algorithm::Sha3_384 => sys::EVP_sha3_384,
        Algorithm::Sha3_512 => sys::EVP_sha3_512,
    };
    // SAFETY: each takes nothing and returns a static value.
    unsafe { get() }
}

/// A view of `bytes` for AWS-LC's parsers. It must not outlive them.
pub(super) fn cbs(bytes: &[u8]) -> sys::CBS {
    sys::CBS { data: bytes.as_ptr(), len: bytes.len() }
}
