//! Holding an object, and holding a key with leave to use it.

use std::any::Any;
use std::ops::Deref;
use std::sync::Arc;

use cryptoki_sys::*;

use super::{Attributes, Object, Value};
use crate::error::Result;

/// A key that has passed the checks for one purpose. A mechanism cannot start without one, and
/// only its methods give the key's secret attributes.
#[derive(Clone)]
pub(crate) struct KeyUse(ObjectRef);

impl KeyUse {
    /// Only `session::key_use` calls this, after its checks. `tests/structure` keeps it so.
    pub(crate) fn authorized(key: ObjectRef) -> Self {
        Self(key)
    }

    pub(crate) fn is_of(&self, key: &ObjectRef) -> bool {
        Arc::ptr_eq(&self.0.0, &key.0)
    }

    /// Any attribute, secret or not.
    pub(crate) fn attribute(&self, attribute: CK_ATTRIBUTE_TYPE) -> Option<&Value> {
        self.any_attribute(attribute)
    }

    /// The bytes of `CKA_VALUE`.
    pub(crate) fn value(&self) -> Result<&[u8]> {
        self.0.secrets.bytes(CKA_VALUE).map_or_else(|| self.require_bytes(CKA_VALUE), Ok)
    }

    /// A copy of all attributes, the secret ones included.
    pub(crate) fn material(&self) -> Result<Attributes> {
        self.all_attributes()
    }

    /// The key in a form that is ready for use, built at the first call and then shared by all
    /// threads. `variant` tells forms of one type apart, such as HMAC keys for different hashes.
    /// `T` must wipe itself when dropped.
    #[inline]
    pub(crate) fn prepared<T: Any + Send + Sync>(
        &self,
        variant: u32,
        build: impl FnOnce() -> Result<T>,
    ) -> Result<&T> {
        self.0.prepared.get_or_build(variant, build)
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
pub(crate) struct ObjectRef(Arc<OwnCacheLine>);

#[repr(align(64))]
struct OwnCacheLine(Arc<Object>);

impl ObjectRef {
    pub(crate) fn new(object: Arc<Object>) -> Self {
        Self(Arc::new(OwnCacheLine(object)))
    }
}

impl Deref for ObjectRef {
    type Target = Object;

    fn deref(&self) -> &Object {
        &self.0.0
    }
}
