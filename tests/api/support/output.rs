//! The caller's side of the output convention.

use super::*;

const GUARD_ITEMS: usize = 16;
const GUARD: u8 = 0xa5;

/// What a call did with an output buffer.
#[derive(Debug, Clone, PartialEq)]
pub struct Attempt<T = u8> {
    pub code: CK_RV,
    /// The length that the call stored.
    pub length: usize,
    /// Empty unless there was a buffer and the call succeeded.
    pub value: Vec<T>,
}

impl<T> Outcome for Attempt<T> {
    fn code(&self) -> CK_RV {
        self.code
    }
}

/// Makes one call with `room` for its output, or as a length query, and checks for an overrun.
#[track_caller]
pub fn attempt<T: Copy + PartialEq + From<u8>>(
    room: Option<usize>,
    call: impl FnOnce(*mut T, *mut CK_ULONG) -> Rv,
) -> Attempt<T> {
    let size = room.unwrap_or(0);
    let mut value = vec![T::from(GUARD); size + GUARD_ITEMS];
    let mut length = size as CK_ULONG;
    let code = call(room.map_or(null_mut(), |_| value.as_mut_ptr()), &mut length).code();
    let length = length as usize;
    assert!(value[size..].iter().all(|&item| item == T::from(GUARD)), "the output overran");
    let written = if code == CKR_OK && room.is_some() { length } else { 0 };
    assert!(written <= size, "a buffer of {size} was said to hold {written}");
    value.truncate(written);
    Attempt { code, length, value }
}

/// Asks for the length, then calls again with exactly that room.
#[track_caller]
pub fn output<T: Copy + PartialEq + From<u8>>(
    mut call: impl FnMut(*mut T, *mut CK_ULONG) -> Rv,
) -> Rv<Vec<T>> {
    let mut room = 0;
    call(null_mut(), &mut room)?;
    match attempt(Some(room as usize), call) {
        Attempt { code: CKR_OK, value, .. } => Ok(value),
        Attempt { code, .. } => Err(code),
    }
}

/// The one value that a call stores through a pointer.
pub fn filled<T: Default>(call: impl FnOnce(*mut T) -> Rv) -> Rv<T> {
    let mut value = T::default();
    call(&mut value)?;
    Ok(value)
}
