//! The caller's memory, checked as far as a pointer and a length allow.
//!
//! Every function here requires that a pointer which passes the checks is valid for its length
//! and for the lifetime chosen, as the standard requires of applications.

use std::cell::Cell;

use cryptoki_sys::*;

use crate::error::Result;
use crate::limits;

/// Checks that `count` items at `pointer` could exist, and returns the count.
#[inline]
pub fn check<T>(pointer: *const T, count: CK_ULONG, name: &str) -> Result<usize> {
    ensure!(!pointer.is_null(), CKR_ARGUMENTS_BAD, "{name} is NULL");
    ensure!(pointer.is_aligned(), CKR_ARGUMENTS_BAD, "{name} is misaligned");
    let count = count as usize;
    ensure!(
        count <= limits::INPUT_BYTES / size_of::<T>()
            && pointer.addr().checked_add(count * size_of::<T>()).is_some(),
        CKR_ARGUMENTS_BAD,
        "{name} has a length of {count}; one call takes at most {} bytes",
        limits::INPUT_BYTES
    );
    Ok(count)
}

/// An input array. With no items the pointer may be anything.
///
/// # Safety
/// See the module's documentation.
#[inline]
pub unsafe fn slice<'a, T>(pointer: *const T, count: CK_ULONG, name: &str) -> Result<&'a [T]> {
    if count == 0 {
        return Ok(&[]);
    }
    let count = check(pointer, count, name)?;
    // SAFETY: checked above, and valid by the caller's promise.
    Ok(unsafe { std::slice::from_raw_parts(pointer, count) })
}

/// An array that the token may write to. Cells allow it to overlap other arguments.
///
/// # Safety
/// See the module's documentation.
#[inline]
pub unsafe fn cells<'a, T>(pointer: *mut T, count: CK_ULONG, name: &str) -> Result<&'a [Cell<T>]> {
    // SAFETY: `Cell<T>` has the layout of `T`; the caller promises the rest.
    unsafe { slice(pointer.cast(), count, name) }
}

/// One value that the token may write to.
///
/// # Safety
/// See the module's documentation.
#[inline]
pub unsafe fn cell<'a, T>(pointer: *mut T, name: &str) -> Result<&'a Cell<T>> {
    // SAFETY: the caller's promise.
    Ok(&unsafe { cells(pointer, 1, name) }?[0])
}
