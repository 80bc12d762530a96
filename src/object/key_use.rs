//! Holding an object, and holding a key with leave to use it.

use std::ops::Deref;
use std::sync::Arc;

use cryptoki_sys::*;

use super::{Attributes, Object, Value};
use crate::error::Result;

/// A key that has passed the checks for one purpose. A mechanism cannot start without one.
#[derive(Clone)]
pub struct KeyUse(ObjectRef);

impl KeyUse {
    /// Only `session::key_use` calls this, after its checks. `tests/structure` keeps it so.
    pub fn authorized(key: ObjectRef) -> Self {
        Self(key)
    }

    /// Any attribute, secret or not.
    pub fn attribute(&self, attribute: CK_ATTRIBUTE_TYPE) -> Option<&Value> {
        self.0.get(attribute)
    }

    /// The bytes of `CKA_VALUE`.
    pub fn value(&self) -> Result<&[u8]> {
        self.0.require_bytes(CKA_VALUE)
    }

    /// A copy of all attributes, the secret ones included.
    pub fn material(&self) -> Result<Attributes> {
        self.0.try_clone()
    }
}

impl Deref for KeyUse {
    type Target = Object;

    fn deref(&self) -> &Object {
        &self.0
    }
}

/// One session's hold on an object. Cloning it counts a reference of that session's own, so
/// threads that share a key do not fight over a cache line.
#[derive(Clone)]
pub struct ObjectRef(Arc<OwnCacheLine>);

#[repr(align(64))]
struct OwnCacheLine(Arc<Object>);

impl ObjectRef {
    pub fn new(object: Arc<Object>) -> Self {
        Self(Arc::new(OwnCacheLine(object)))
    }
}

impl Deref for ObjectRef {
    type Target = Object;

    fn deref(&self) -> &Object {
        &self.0.0
    }
}
