//! What mechanisms that make keys are given, and what they hand back.

use std::cell::Cell;

use cryptoki_sys::*;

use super::params::Params;
use crate::error::Result;
use crate::object::{Attributes, KeyUse};

/// Called now and then during slow work; `false` cancels it. The application's own code may run.
pub type Progress<'a> = &'a mut dyn FnMut() -> bool;

/// The material of a new pair, without class or key type.
pub struct PairMaterial {
    pub public: Attributes,
    pub private: Attributes,
}

/// The input of `C_DeriveKey`.
pub struct Derivation<'a, 'call> {
    pub base: &'a KeyUse,
    pub params: &'a Params<'a>,
    /// The caller's template, joined with the base key's `CKA_DERIVE_TEMPLATE`.
    pub template: &'a Attributes,
    /// Finds a further secret key that the parameters name, and checks that it may be used.
    /// The derived objects inherit from it as from the base key.
    pub other_key: &'call mut dyn FnMut(CK_OBJECT_HANDLE) -> Result<KeyUse>,
}

/// The objects that a derivation makes; they are stored together or not at all.
pub struct Derived<'a> {
    /// What the mechanism contributes to the template: class, key type and value.
    pub material: Attributes,
    pub additional: Vec<AdditionalKey<'a>>,
}

impl From<Attributes> for Derived<'_> {
    fn from(material: Attributes) -> Self {
        Self { material, additional: Vec::new() }
    }
}

/// A key that a mechanism's parameters ask for, beside the main one.
pub struct AdditionalKey<'a> {
    pub template: Attributes,
    pub material: Attributes,
    pub handle: &'a Cell<CK_OBJECT_HANDLE>,
}

/// How a derived object's protection follows from that of the keys it came from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Inheritance {
    /// The template decides. The history flags hold only if they hold for the base key too.
    OneWay,
    /// The result is a plain hash of its source, for which it can stand in: HMAC replaces a key
    /// that is longer than a block by its hash. Under the strict setting it is as protected as
    /// the source; otherwise it is one-way.
    Hashed,
    /// The result gives away bytes of its sources, so it is as sensitive and unextractable as
    /// they are. The strict setting refuses it on protected keys.
    Revealing,
    /// The result is public, and inherits nothing.
    Public,
}

/// What surrounds a key that a mechanism has unwrapped.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Padding {
    None,
    /// Fewer than this many bytes of filling follow it.
    Trailing(usize),
    /// Zeros precede it.
    Leading,
}
