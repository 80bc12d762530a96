//! The caller's memory, checked as far as a pointer and a length allow.
//!
//! Every function here requires that a pointer which passes the checks is valid for its length
//! and for the lifetime chosen, as the standard requires of applications.

use std::cell::Cell;

use cryptoki_sys::*;

use crate::error::{Error, Result};
use crate::limits;

/// Checks that `count` items at `pointer` could exist, and returns the count.
#[inline]
pub(crate) fn check<T>(pointer: *const T, count: CK_ULONG, name: &str) -> Result<usize> {
    let count = count as usize;
    let is_possible = !pointer.is_null()
        && pointer.is_aligned()
        && count <= limits::INPUT_BYTES / size_of::<T>()
        && pointer.addr().checked_add(count * size_of::<T>()).is_some();
    if is_possible { Ok(count) } else { Err(impossible(pointer, count, name)) }
}

#[cold]
fn impossible<T>(pointer: *const T, count: usize, name: &str) -> Error {
    match pointer {
        _ if pointer.is_null() => refusal!(CKR_ARGUMENTS_BAD, "{name} is NULL"),
        _ if !pointer.is_aligned() => refusal!(CKR_ARGUMENTS_BAD, "{name} is misaligned"),
        _ => refusal!(
            CKR_ARGUMENTS_BAD,
            "{name} has a length of {count}; one call takes at most {} bytes",
            limits::INPUT_BYTES
        ),
    }
}

/// An input array. With no items the pointer may be anything.
///
/// # Safety
/// See the module's documentation.
#[inline]
pub(crate) unsafe fn slice<'a, T>(
    pointer: *const T,
    count: CK_ULONG,
    name: &str,
) -> Result<&'a [T]> {
    if count == 0 {
        return Ok(&[]);
    }
    let count = check(pointer, count, name)?;
    // SAFETY: it has passed the checks, so this function requires it to be valid.
    Ok(unsafe { std::slice::from_raw_parts(pointer, count) })
}

/// An array that the token may write to. Cells allow it to overlap other arguments.
///
/// # Safety
/// See the module's documentation.
#[inline]
pub(crate) unsafe fn cells<'a, T>(
    pointer: *mut T,
    count: CK_ULONG,
    name: &str,
) -> Result<&'a [Cell<T>]> {
    // SAFETY: `Cell<T>` has the layout of `T`, and this function requires the rest.
    unsafe { slice(pointer.cast(), count, name) }
}

/// One value that the token may write to.
///
/// # Safety
/// See the module's documentation.
#[inline]
pub(crate) unsafe fn cell<'a, T>(pointer: *mut T, name: &str) -> Result<&'a Cell<T>> {
    // SAFETY: the application keeps what it passes valid during the call.
    Ok(&unsafe { cells(pointer, 1, name) }?[0])
}

/// An output array that no other argument of the call can overlap.
///
/// # Safety
/// See the module's documentation.
#[inline]
pub(crate) unsafe fn slice_mut<'a, T>(
    pointer: *mut T,
    count: CK_ULONG,
    name: &str,
) -> Result<&'a mut [T]> {
    if count == 0 {
        return Ok(&mut []);
    }
    let count = check(pointer, count, name)?;
    // SAFETY: it has passed the checks, so this function requires it to be valid.
    Ok(unsafe { std::slice::from_raw_parts_mut(pointer, count) })
}

/// A PIN. NULL asks for the protected authentication path.
///
/// # Safety
/// See the module's documentation.
pub(crate) unsafe fn pin<'a>(pointer: *const u8, len: CK_ULONG) -> Result<Option<&'a [u8]>> {
    // SAFETY: the application keeps what it passes valid during the call.
    (!pointer.is_null()).then(|| unsafe { slice(pointer, len, "the PIN") }).transpose()
}

/// Text that ends at a NUL or after `most` bytes.
///
/// # Safety
/// The pointer must be valid up to that end.
pub(crate) unsafe fn text<'a>(pointer: *const u8, most: usize, name: &str) -> Result<&'a [u8]> {
    check(pointer, most as CK_ULONG, name)?;
    // SAFETY: the text is valid up to its NUL, and nothing after that is read.
    unsafe {
        let len = (0..most).find(|at| pointer.add(*at).read() == 0).unwrap_or(most);
        Ok(std::slice::from_raw_parts(pointer, len))
    }
}
