//! Reads mechanism parameters into typed values.

mod cipher;
mod context;
mod derive;
mod public_key;

use std::cell::Cell;
use std::marker::PhantomData;

use cryptoki_sys::*;

use super::memory;
use crate::error::{Error, Result};
use crate::mechanism::params::cipher::Params::Aead;
use crate::mechanism::params::{Layout, Params};
use crate::session::{Parameters, Request};

/// A mechanism's parameter block, still unread.
#[derive(Clone, Copy)]
pub struct Raw<'a> {
    pointer: CK_VOID_PTR,
    len: CK_ULONG,
    call: PhantomData<&'a ()>,
}

impl<'a> Raw<'a> {
    /// # Safety
    /// The block, and whatever its fields point to, must be valid for `'a`.
    #[inline]
    pub unsafe fn new(pointer: CK_VOID_PTR, len: CK_ULONG) -> Self {
        Self { pointer, len, call: PhantomData }
    }

    #[inline(always)]
    pub fn read(self, layout: Layout) -> Result<Params<'a>> {
        // Each arm builds the result in place: copying what has just been written stalls.
        match layout {
            Layout::None => {
                ensure!(self.is_absent(), CKR_MECHANISM_PARAM_INVALID, "it takes no parameter");
                Ok(Params::None)
            }
            Layout::Bytes => {
                // SAFETY: the promise made to `new`.
                unsafe { bytes(self.pointer.cast(), self.len, "the parameter") }.map(Params::Bytes)
            }
            // SAFETY: any bits are a `CK_ULONG`.
            Layout::Ulong => unsafe { self.structure() }.map(Params::Ulong),
            Layout::Cipher(layout) if cipher::is_plain_gcm(layout, self) => {
                Ok(Params::Cipher(Aead(cipher::gcm(self)?)))
            }
            Layout::Cipher(layout) => cipher::read(layout, self).map(Params::Cipher),
            Layout::Context(layout) => context::read(layout, self).map(Params::Context),
            Layout::Derive(layout) => derive::read(layout, self).map(Params::Derive),
            Layout::PublicKey(layout) => public_key::read(layout, self).map(Params::PublicKey),
        }
    }

    /// Some clients pass a pointer with a length of 0 for "no parameter".
    #[inline]
    pub fn is_absent(self) -> bool {
        self.len == 0
    }

    /// Whether the block has the size of a `T`.
    fn holds<T>(self) -> bool {
        self.len as usize == size_of::<T>()
    }

    /// A copy of the block, which need not be aligned.
    ///
    /// # Safety
    /// Any bits must be a valid `T`, as they are for the standard's structures.
    #[inline(always)]
    unsafe fn structure<T>(self) -> Result<T> {
        ensure!(
            self.holds::<T>() && !self.pointer.is_null(),
            CKR_MECHANISM_PARAM_INVALID,
            "the parameter must be a structure of {} bytes, not NULL or of {}",
            size_of::<T>(),
            self.len
        );
        // SAFETY: the size is checked above; the rest is promised here and to `new`.
        Ok(unsafe { self.pointer.cast::<T>().read_unaligned() })
    }
}

impl<'a> Parameters<'a> for Raw<'a> {
    #[inline]
    fn is_absent(&self) -> bool {
        Raw::is_absent(*self)
    }

    #[inline(always)]
    fn read(self, layout: Layout) -> Result<Params<'a>> {
        Raw::read(self, layout)
    }
}

/// A `CK_MECHANISM`, with its parameters still unread.
///
/// # Safety
/// As for [`Raw::new`], and for the structure itself.
#[inline]
pub unsafe fn mechanism<'a>(pointer: *mut CK_MECHANISM) -> Result<Request<Raw<'a>>> {
    // SAFETY: the caller's promise.
    let mechanism = unsafe { memory::cell(pointer, "the mechanism") }?.get();
    // SAFETY: the caller's promise.
    let params = unsafe { Raw::new(mechanism.pParameter, mechanism.ulParameterLen) };
    Ok(Request { id: mechanism.mechanism, params })
}

/// A byte string that a field of the block points to.
///
/// # Safety
/// As for [`memory::slice`].
#[inline(always)]
unsafe fn bytes<'a>(pointer: *const u8, len: CK_ULONG, name: &str) -> Result<&'a [u8]> {
    // SAFETY: the caller's promise.
    unsafe { memory::slice(pointer, len, name) }.map_err(as_parameter_error)
}

/// A byte string that a field of the block points to, and that the token may write to.
///
/// # Safety
/// As for [`memory::cells`].
#[inline(always)]
unsafe fn cells<'a>(pointer: *mut u8, len: CK_ULONG, name: &str) -> Result<&'a [Cell<u8>]> {
    // SAFETY: the caller's promise.
    unsafe { memory::cells(pointer, len, name) }.map_err(as_parameter_error)
}

fn as_parameter_error(error: Error) -> Error {
    error.recode(CKR_ARGUMENTS_BAD, CKR_MECHANISM_PARAM_INVALID)
}
