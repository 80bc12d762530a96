//! What mechanisms that make keys are given, and what they hand back.

use std::cell::Cell;

use cryptoki_sys::*;

use super::params::Params;
use crate::crypto::Secret;
use crate::error::Result;
use crate::object::{Attributes, KeyUse};

/// Called now and then during slow work; `false` cancels it. The application's own code may run.
pub(crate) type Progress<'a> = &'a mut dyn FnMut() -> bool;

/// The material of a new pair, without class or key type.
pub(crate) struct PairMaterial {
    pub(crate) public: Attributes,
    pub(crate) private: Attributes,
}

/// The input of `C_DeriveKey`.
pub(crate) struct Derivation<'a, 'call> {
    pub(crate) base: &'a KeyUse,
    pub(crate) params: &'a Params<'a>,
    /// The caller's template, joined with the base key's `CKA_DERIVE_TEMPLATE`.
    pub(crate) template: &'a Attributes,
    /// What limits all that comes of a protected base key, if anything does. No template binds
    /// output that is not an object.
    pub(crate) restricted_by: Option<&'static str>,
    /// Finds a further secret key that the parameters name, and checks that it may be used.
    /// The derived objects inherit from it as from the base key.
    pub(crate) other_key: &'call mut dyn FnMut(CK_OBJECT_HANDLE) -> Result<KeyUse>,
}

impl Derivation<'_, '_> {
    /// Refuses something that could reveal a secret, if the base key is restricted.
    pub(crate) fn forbid_if(&self, is_asked: bool, what: &str) -> Result<()> {
        match self.restricted_by.filter(|_| is_asked) {
            Some(rule) => refuse!(CKR_KEY_FUNCTION_NOT_PERMITTED, "{rule} forbids {what}"),
            None => Ok(()),
        }
    }
}

/// The objects that a derivation makes; they are stored together or not at all.
#[derive(Default)]
pub(crate) struct Derived<'a> {
    /// What the mechanism contributes to the template: class, key type and value. `None` if
    /// there is no main key.
    pub(crate) material: Option<Attributes>,
    pub(crate) additional: Vec<AdditionalKey<'a>>,
    /// Places in the parameters, and what they receive once the objects are stored.
    pub(crate) outputs: Vec<(&'a [Cell<u8>], Secret)>,
}

impl From<Attributes> for Derived<'_> {
    fn from(material: Attributes) -> Self {
        Self { material: Some(material), ..Self::default() }
    }
}

/// A key that a mechanism's parameters ask for, beside the main one.
pub(crate) struct AdditionalKey<'a> {
    pub(crate) template: Attributes,
    pub(crate) material: Attributes,
    pub(crate) handle: &'a Cell<CK_OBJECT_HANDLE>,
}

/// How a derived object's protection follows from that of the keys it came from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Inheritance {
    /// The template decides. The history flags hold only if they hold for the base key too.
    OneWay,
    /// The result is a plain hash of its source, for which it can stand in: HMAC replaces a key
    /// that is longer than a block by its hash, and a TLS master secret gives the same keys as its
    /// source. Under the strict setting it is as protected as the source; otherwise it is one-way.
    Hashed,
    /// The result is as sensitive and unextractable as its source, or more so. The strict setting
    /// guards it like a hash.
    AtLeast,
    /// The same, but the template cannot ask for any other protection than the source's.
    Identical,
    /// The result gives away bytes of its sources, so it is as sensitive and unextractable as
    /// they are. The strict setting refuses it on protected keys.
    Revealing,
    /// The result is public, and inherits nothing.
    Public,
}

/// What surrounds a key that a mechanism has unwrapped.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Padding {
    None,
    /// Zeros may follow it. Only for a mechanism whose output cannot be altered unnoticed: else
    /// whoever alters the last byte until it passes for a zero has learnt that byte.
    Zeros,
    /// Fewer than this many bytes of filling follow it.
    Trailing(usize),
    /// Zeros precede it.
    Leading,
}
