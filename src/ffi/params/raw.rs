//! A mechanism's parameter block in the caller's memory.

use std::borrow::Cow;
use std::cell::Cell;
use std::marker::PhantomData;

use cryptoki_sys::*;

use crate::error::{Error, Result};
use crate::ffi::memory;

/// A mechanism's parameter block, still unread.
#[derive(Clone, Copy)]
pub(crate) struct Raw<'a> {
    pointer: CK_VOID_PTR,
    len: CK_ULONG,
    call: PhantomData<&'a ()>,
}

impl<'a> Raw<'a> {
    /// # Safety
    /// The block, and whatever its fields point to, must be valid for `'a`.
    #[inline]
    pub(crate) unsafe fn new(pointer: CK_VOID_PTR, len: CK_ULONG) -> Self {
        Self { pointer, len, call: PhantomData }
    }

    pub(crate) fn bytes(self) -> Result<&'a [u8]> {
        // SAFETY: `new` requires the block to be valid.
        unsafe { bytes(self.pointer.cast(), self.len, "the parameter") }
    }

    /// For a block that the token may write to.
    pub(crate) fn cells(self, name: &str) -> Result<Cow<'a, [Cell<u8>]>> {
        // SAFETY: `new` requires the block to be valid.
        unsafe { cells(self.pointer.cast(), self.len, name) }
    }

    /// Some clients pass a pointer with a length of 0 for "no parameter".
    #[inline]
    pub(crate) fn is_absent(self) -> bool {
        self.len == 0
    }

    /// Whether the block has the size of a `T`.
    pub(crate) fn holds<T>(self) -> bool {
        self.len as usize == size_of::<T>()
    }

    /// A copy of the block, which need not be aligned.
    ///
    /// # Safety
    /// Any bits must be a valid `T`, as they are for the standard's structures.
    #[inline]
    pub(crate) unsafe fn structure<T>(self) -> Result<T> {
        ensure!(
            !self.pointer.is_null(),
            CKR_MECHANISM_PARAM_INVALID,
            "the parameter must be a structure of {} bytes, not NULL",
            size_of::<T>()
        );
        ensure!(
            self.holds::<T>(),
            CKR_MECHANISM_PARAM_INVALID,
            "the parameter must be a structure of {} bytes, not of {}",
            size_of::<T>(),
            self.len
        );
        // SAFETY: the size is checked above; this function and `new` require the rest.
        Ok(unsafe { self.pointer.cast::<T>().read_unaligned() })
    }
}

/// A byte string that a field of the block points to.
///
/// # Safety
/// As for [`memory::slice`].
#[inline]
pub(crate) unsafe fn bytes<'a>(pointer: *const u8, len: CK_ULONG, name: &str) -> Result<&'a [u8]> {
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe { memory::slice(pointer, len, name) }.map_err(as_parameter_error)
}

/// A byte string that a field of the block points to, and that the token may write to.
///
/// # Safety
/// As for [`memory::cells`].
#[inline]
pub(crate) unsafe fn cells<'a>(
    pointer: *mut u8,
    len: CK_ULONG,
    name: &str,
) -> Result<Cow<'a, [Cell<u8>]>> {
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe { memory::cells(pointer, len, name) }.map(Cow::Borrowed).map_err(as_parameter_error)
}

pub(crate) fn as_parameter_error(error: Error) -> Error {
    error.recode(CKR_ARGUMENTS_BAD, CKR_MECHANISM_PARAM_INVALID)
}

#[inline]
pub(crate) fn in_bytes(bits: CK_ULONG, name: &str) -> Result<CK_ULONG> {
    ensure!(
        bits.is_multiple_of(8),
        CKR_MECHANISM_PARAM_INVALID,
        "{name} is {bits}, which is not a whole number of bytes"
    );
    Ok(bits / 8)
}
