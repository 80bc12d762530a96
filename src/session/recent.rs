//! What a session has just used. With it at hand, a call touches nothing that another thread
//! writes. The session drops it whole whenever an object or the login may have changed.

use cryptoki_sys::*;

use super::{Kind, Running};
use crate::object::Key;

const OBJECTS: usize = 8;
/// A session keeps only one object that is larger than this.
const LARGE_BYTES: usize = 64 << 10;

#[derive(Default)]
pub struct Recent {
    objects: [Option<(CK_OBJECT_HANDLE, Key)>; OBJECTS],
    /// A finished operation. Starting a like one in its place saves as much as a short MAC
    /// costs. Objects never change, so the checks of its key still hold.
    spare: Option<Box<Running>>,
}

impl Recent {
    #[inline]
    pub fn object(&self, handle: CK_OBJECT_HANDLE) -> Option<&Key> {
        let (recent, key) = self.objects[handle as usize % OBJECTS].as_ref()?;
        (*recent == handle).then_some(key)
    }

    pub fn keep_object(&mut self, handle: CK_OBJECT_HANDLE, key: Key) {
        if key.size() > LARGE_BYTES {
            self.objects
                .iter_mut()
                .for_each(|kept| drop(kept.take_if(|(_, it)| it.size() > LARGE_BYTES)));
        }
        self.objects[handle as usize % OBJECTS] = Some((handle, key));
    }

    #[inline]
    pub fn take_spare(
        &mut self,
        kind: Kind,
        mechanism: CK_MECHANISM_TYPE,
        key: CK_OBJECT_HANDLE,
    ) -> Option<Box<Running>> {
        let spare = self.spare.as_ref()?;
        let is_alike = spare.kind == kind
            && spare.mechanism.id == mechanism
            && spare
                .key
                .as_ref()
                .is_none_or(|own| self.object(key).is_some_and(|key| key.is_same(own)));
        self.spare.take_if(|_| is_alike)
    }

    /// Takes an operation that has succeeded.
    #[inline(always)]
    pub fn keep_spare(&mut self, mut finished: Box<Running>) {
        // A key that is no longer here may have been destroyed, and must not linger.
        let is_here = |key| self.objects.iter().flatten().any(|(_, recent)| recent.is_same(key));
        if finished.retire() && finished.key.as_ref().is_none_or(is_here) {
            self.spare = Some(finished);
        }
    }
}
