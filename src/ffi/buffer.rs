//! The standard's convention for output: a NULL buffer asks for the length, and a short one gets
//! `CKR_BUFFER_TOO_SMALL` and the length.
//!
//! The functions here have the safety requirements of [`memory`].

use std::cell::Cell;
use std::ops::Deref;

use cryptoki_sys::*;

use super::memory;
use crate::crypto::Secret;
use crate::error::{Error, Fault, Result};
use crate::heap;
use crate::mechanism::Output;

/// A pointer and a length, as an entry point got them.
pub(crate) type Bytes = (*mut u8, CK_ULONG);
/// A buffer and the place of its length.
pub(crate) type Destination = (*mut u8, *mut CK_ULONG);

pub(crate) const NO_BYTES: Bytes = (std::ptr::null_mut(), 0);

/// Names of arguments, for the log.
pub(crate) const DATA: &str = "the data";
pub(crate) const SIGNATURE: &str = "the signature";
pub(crate) const ASSOCIATED_DATA: &str = "the associated data";

/// Input to a call that has no output buffer.
#[inline]
pub(crate) unsafe fn bytes<'a>((start, len): Bytes, name: &str) -> Result<&'a [u8]> {
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe { memory::slice(start, len, name) }
}

pub(crate) struct Buffer<'a, T = u8> {
    start: *mut T,
    capacity: usize,
    len: &'a Cell<CK_ULONG>,
}

impl<'a, T> Buffer<'a, T> {
    #[inline]
    pub(crate) unsafe fn new((start, len): (*mut T, *mut CK_ULONG)) -> Result<Self> {
        // SAFETY: the application keeps what it passes valid during the call.
        let len = unsafe { memory::cell(len, "the output's length") }?;
        ensure!(start.is_aligned(), CKR_ARGUMENTS_BAD, "the output is misaligned");
        let capacity = if start.is_null() { 0 } else { len.get() as usize };
        Ok(Self { start, capacity, len })
    }

    #[inline]
    fn items(&mut self, len: usize) -> Result<&mut [T]> {
        self.len.set(len as CK_ULONG);
        if self.start.is_null() || len > self.capacity {
            return Err(Fault::NoRoom(len).into());
        }
        // SAFETY: the buffer is valid for its capacity, and `input` keeps other slices out of it.
        Ok(unsafe { std::slice::from_raw_parts_mut(self.start, len) })
    }
}

impl<'a> Buffer<'a> {
    /// Input to the same call. It is copied if the output could overwrite it.
    #[inline]
    pub(crate) unsafe fn input(&self, (start, len): Bytes, name: &str) -> Result<Input<'a>> {
        // SAFETY: the application keeps what it passes valid during the call.
        let input = unsafe { memory::slice(start, len, name) }?;
        let end = self.start.addr().saturating_add(self.capacity);
        if start.addr() >= end || start.addr() + input.len() <= self.start.addr() {
            return Ok(Input::Borrowed(input));
        }
        copy_of(input).map(Input::Copied)
    }

    /// As [`answer`], for a call with input. It never tells a length query 0: an application would
    /// make no buffer and pass NULL again, and its input would never be taken.
    #[inline]
    pub(crate) fn answer_for(&self, input: &[u8], result: Result<()>) -> Result<()> {
        if self.is_query() && !input.is_empty() && result.as_ref().is_err_and(Error::is_no_room) {
            self.len.set(self.len.get().max(1));
        }
        answer(self.start, result)
    }
}

fn copy_of(input: &[u8]) -> Result<Secret> {
    Ok(heap::copy(input)?.into())
}

impl Output for Buffer<'_> {
    #[inline]
    fn reserve(&mut self, len: usize) -> Result<&mut [u8]> {
        self.items(len)
    }

    fn truncate(&mut self, len: usize) {
        self.len.set(self.len.get().min(len as CK_ULONG));
    }

    fn is_query(&self) -> bool {
        self.start.is_null()
    }

    fn room(&self) -> Option<usize> {
        (!self.is_query()).then_some(self.capacity)
    }
}

pub(crate) enum Input<'a> {
    Borrowed(&'a [u8]),
    Copied(Secret),
}

impl Deref for Input<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Borrowed(bytes) => bytes,
            Self::Copied(bytes) => bytes,
        }
    }
}

/// To the caller, a length query has succeeded once it has the length.
#[inline]
pub(crate) fn answer<T>(buffer: *mut T, result: Result<()>) -> Result<()> {
    match result {
        Err(error) if error.is_no_room() && buffer.is_null() => Ok(()),
        other => other,
    }
}

pub(crate) unsafe fn write_list<T: Copy>(
    list: *mut T,
    count: *mut CK_ULONG,
    items: &[T],
) -> Result<()> {
    // SAFETY: the application keeps what it passes valid during the call.
    let mut buffer = unsafe { Buffer::new((list, count)) }?;
    answer(list, buffer.items(items.len()).map(|place| place.copy_from_slice(items)))
}
