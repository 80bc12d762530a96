//! Objects as immutable values, and the rules for their attributes.

pub mod attribute;
mod attributes;
pub mod key;
pub mod nss;
mod prepared;
pub mod rule;
mod value;

use std::any::Any;
use std::ops::Deref;
use std::sync::Arc;

pub use attributes::Attributes;
use cryptoki_sys::*;
pub use value::Value;

use crate::error::Result;

/// A complete, checked set of attributes. A change makes a new object.
pub struct Object {
    attributes: Attributes,
    class: CK_OBJECT_CLASS,
    key_type: Option<CK_KEY_TYPE>,
    prepared: prepared::Prepared,
}

impl Object {
    #[inline]
    pub fn class(&self) -> CK_OBJECT_CLASS {
        self.class
    }

    #[inline]
    pub fn key_type(&self) -> Option<CK_KEY_TYPE> {
        self.key_type
    }

    /// The key in a form that is ready for use, built at the first call and then shared by all
    /// threads. `variant` tells forms of one type apart, such as HMAC keys for different hashes.
    /// `T` must wipe itself when dropped.
    #[inline]
    pub fn prepared<T: Any + Send + Sync>(
        &self,
        variant: u32,
        build: impl FnOnce(&Attributes) -> Result<T>,
    ) -> Result<&T> {
        self.prepared.get_or_build(variant, || build(&self.attributes))
    }
}

impl Deref for Object {
    type Target = Attributes;

    fn deref(&self) -> &Attributes {
        &self.attributes
    }
}

/// One session's hold on an object. Cloning it counts a reference of that session's own, so
/// threads that share a key do not fight over a cache line.
#[derive(Clone)]
pub struct Key(Arc<Held>);

/// Aligned so that two sessions' counts never share a line.
#[repr(align(64))]
struct Held(Arc<Object>);

impl Key {
    pub fn new(object: Arc<Object>) -> Self {
        Self(Arc::new(Held(object)))
    }
}

impl Deref for Key {
    type Target = Object;

    #[inline]
    fn deref(&self) -> &Object {
        &self.0.0
    }
}
