//! The objects that a session has just used. With them at hand, a call touches nothing that another
//! thread writes. The session drops them all whenever an object or the login may have changed.

use std::sync::Arc;

use crate::error::Result;
use crate::object::{Object, ObjectRef};
use crate::session::ObjectHandle;

const PLACES: usize = 8;
/// A session keeps only one object that is larger than this.
const LARGE_BYTES: usize = 64 << 10;

/// Each handle has one place, which it shares with others. A session that uses no object pays for
/// no places.
#[derive(Default)]
pub(super) struct Recent(Option<Box<[Place; PLACES]>>);

type Place = Option<(ObjectHandle, ObjectRef)>;

impl Recent {
    #[inline]
    pub(super) fn get_or_load(
        &mut self,
        handle: ObjectHandle,
        load: impl FnOnce() -> Result<Arc<Object>>,
    ) -> Result<&ObjectRef> {
        let (places, at) = (self.0.get_or_insert_default(), handle.0 as usize % PLACES);
        if places[at].as_ref().is_none_or(|(kept, _)| *kept != handle) {
            let object = ObjectRef::new(load()?);
            if object.size() > LARGE_BYTES {
                for place in places.iter_mut() {
                    place.take_if(|(_, kept)| kept.size() > LARGE_BYTES);
                }
            }
            places[at] = Some((handle, object));
        }
        Ok(&places[at].as_ref().expect("it has just been kept").1)
    }
}
