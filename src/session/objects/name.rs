//! A name for a token object that holds in every process, as its handle does not.

use serde::{Deserialize, Serialize};

use super::resolve::resolve;
use crate::error::Result;
use crate::session::ObjectHandle;
use crate::session::caller::Caller;
use crate::session::slot::Target;
use crate::token::StoredId;

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct ObjectName {
    stored: StoredId,
    pub(crate) is_private: bool,
}

impl ObjectName {
    pub(crate) fn of(caller: &Caller, handle: ObjectHandle) -> Option<Self> {
        let (table, Target::Stored(stored)) = resolve(caller, handle).ok()? else { return None };
        Some(Self { stored, is_private: !std::ptr::eq(table, caller.slot().public_handles()) })
    }

    pub(crate) fn locate(self, caller: &Caller) -> Result<ObjectHandle> {
        let object = caller.token_objects().load(self.stored)?;
        Ok(caller.handles_for(&object).lock().of_stored(self.stored))
    }
}
