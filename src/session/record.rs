//! The audit record of a call that makes, changes or uses objects, which grows as the call goes on.

use std::collections::HashSet;

use cryptoki_sys::*;

use crate::audit::{Event, Named};
use crate::error::{Error, Result};
use crate::object::Object;

pub(super) struct CallRecord {
    event: Event,
    /// Whether a private or secret key is involved.
    uses_secret: bool,
    /// The unique IDs of the objects that the event names as keys.
    noted: HashSet<Vec<u8>>,
    stage: Stage,
}

#[derive(PartialEq)]
enum Stage {
    Unwritten,
    /// A change to the token has been announced.
    Begun,
    Written,
}

impl CallRecord {
    pub(super) fn new(event: Event) -> Self {
        Self { event, uses_secret: false, noted: HashSet::new(), stage: Stage::Unwritten }
    }

    /// The first is the call's own key.
    pub(super) fn note_key(&mut self, key: &Object) {
        self.uses_secret |= is_secret(key);
        self.note_object(key);
    }

    /// For one that is changed or destroyed, which is no use of it.
    pub(super) fn note_object(&mut self, object: &Object) {
        match self.event.key {
            _ if !self.noted.insert(object.unique_id().into()) => {}
            None => self.event.key = Some(named(object)),
            Some(_) => self.event.other_keys.push(named(object)),
        }
    }

    /// Comes before objects are added or destroyed. A session object cannot fail to be added, and
    /// could be found at once, so the whole call is recorded here.
    pub(super) fn before_commit(&mut self, destroyed: Vec<Named>, new: &[Object]) -> Result<()> {
        if self.stage == Stage::Unwritten {
            self.stage = Stage::Written;
        }
        self.event.created.extend(new.iter().map(named));
        if !destroyed.is_empty() || new.iter().any(|object| object.is_token()) {
            self.event.destroyed.extend(destroyed);
            return self.event.announce().map(|()| self.stage = Stage::Begun);
        }
        if self.uses_secret { self.event.record(None) } else { Ok(()) }
    }

    /// If this fails, the call must give nothing away.
    pub(super) fn finish(mut self, failure: Option<&Error>) -> Result<()> {
        match (self.stage, failure) {
            (Stage::Begun, _) => self.event.report(failure),
            (Stage::Written, _) => {}
            (Stage::Unwritten, Some(error)) if error.is_no_room() => {}
            // Even the way in which it fails, as for bad padding, is something that the key tells.
            (Stage::Unwritten, _) if self.uses_secret => return self.event.record(failure),
            (Stage::Unwritten, Some(_)) => self.event.report(failure),
            (Stage::Unwritten, None) => {}
        }
        Ok(())
    }
}

pub(super) fn is_secret(object: &Object) -> bool {
    matches!(object.class(), CKO_PRIVATE_KEY | CKO_SECRET_KEY)
}

pub(super) fn named(object: &Object) -> Named {
    Named::new(object.bytes(CKA_LABEL).unwrap_or_default(), object.unique_id())
}
