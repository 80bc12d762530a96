//! From a handle to the object that it names for this caller.

use std::sync::{Arc, LazyLock};

use cryptoki_sys::*;
use parking_lot::Mutex;

use crate::error::{Error, Result};
use crate::object::{self, Object};
use crate::session::ObjectHandle;
use crate::session::caller::Caller;
use crate::session::slot::{Handles, Target};

/// Every token has them, under the handles from 1 up.
pub(super) static PROFILES: LazyLock<Vec<Arc<Object>>> = LazyLock::new(|| {
    object::profiles().expect("the profiles are fixed").into_iter().map(Arc::new).collect()
});

pub(crate) fn is_profile(handle: ObjectHandle) -> bool {
    (1..=PROFILES.len()).contains(&(handle.0 as usize))
}

pub(super) fn load(caller: &Caller, handle: ObjectHandle) -> Result<Arc<Object>> {
    load_target(caller, handle, &resolve(caller, handle)?.1)
}

/// An object to which the caller has no right is as if it were not there.
fn load_target(caller: &Caller, handle: ObjectHandle, target: &Target) -> Result<Arc<Object>> {
    let object = match target {
        Target::InMemory(object) => object.clone(),
        Target::Stored(stored) => caller.token_objects().load(*stored)?,
    };
    let is_visible = caller.access().is_none_or(|access| access.sees(&object));
    if is_visible { Ok(object) } else { Err(no_object(handle)) }
}

/// What the handle names, and the table that has it.
pub(super) fn resolve(caller: &Caller, handle: ObjectHandle) -> Result<(&Mutex<Handles>, Target)> {
    let profile = || {
        let profile = PROFILES.get((handle.0 as usize).checked_sub(1)?)?;
        Some((caller.slot().public_handles(), Target::InMemory(profile.clone())))
    };
    caller
        .handle_tables()
        .find_map(|table| Some((table, table.lock().resolve(handle)?)))
        .or_else(profile)
        .ok_or_else(|| no_object(handle))
}

/// An object that has gone outranks a session that may not write.
pub(super) fn resolve_for_writing(
    caller: &Caller,
    handle: ObjectHandle,
) -> Result<(&Mutex<Handles>, Target)> {
    let resolved = resolve(caller, handle)?;
    if load_target(caller, handle, &resolved.1)?.is_token() {
        caller.check_writable()?;
    }
    Ok(resolved)
}

/// Now and then, forgets the handles of objects that others have destroyed. A failure only puts
/// that off.
pub(super) fn sweep_handles(caller: &Caller) {
    for table in caller.handle_tables().filter(|table| table.lock().is_due_for_sweep()) {
        if let Ok((rows, last_id)) = caller.token_objects().rows() {
            table.lock().sweep(&rows, last_id);
        }
    }
}

#[cold]
pub(super) fn no_object(handle: ObjectHandle) -> Error {
    refusal!(CKR_OBJECT_HANDLE_INVALID, "the session has no object {handle}")
}
