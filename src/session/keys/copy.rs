//! Copying objects, alone or among other changes.

use cryptoki_sys::CKR_DEVICE_MEMORY;

use crate::error::Result;
use crate::limits;
use crate::object::{Attributes, Object, Origin};
use crate::session::key_use::{Intent, KeyAccess};
use crate::session::{Changes, ObjectHandle, objects};
use crate::token::{StoredId, WriteTurn};

pub(crate) fn copy(
    access: &mut KeyAccess,
    handle: ObjectHandle,
    template: Attributes,
) -> Result<ObjectHandle> {
    let (caller, copy) = (access.caller(), copied(access, handle, template)?);
    access.objects().add(caller, copy)
}

/// Returns the created objects, and then the copies.
pub(crate) fn apply(access: &mut KeyAccess, changes: Changes) -> Result<Vec<ObjectHandle>> {
    let caller = access.caller();
    caller.check_writable()?;
    let mut turn = WriteTurn::take(caller.token())?;
    let (destroyed, new) = turn.meanwhile(|| prepare(access, changes))?;
    access.objects().commit(caller, Some(turn), &destroyed, new)
}

/// What is to be destroyed, and what is to be added.
fn prepare(access: &mut KeyAccess, changes: Changes) -> Result<(Vec<StoredId>, Vec<Object>)> {
    let caller = access.caller();
    for (template, expected) in changes.expect {
        objects::check_search_gives(caller, template, &expected)?;
    }
    let mut new = Vec::new();
    for template in changes.create {
        new.push(caller.new_object(template, Attributes::default(), Origin::Created)?);
    }
    let mut total = 0;
    for (handle, template) in changes.copy {
        let copy = copied(access, handle, template)?;
        // A short request can name one large object again and again.
        total += copy.size();
        let is_bearable = total <= limits::BUFFERED_BYTES;
        ensure!(is_bearable, CKR_DEVICE_MEMORY, "the copies are too large for one change");
        new.push(copy);
    }
    let destroyed = changes.destroy.into_iter().map(|handle| objects::to_destroy(caller, handle));
    Ok((destroyed.collect::<Result<_>>()?, new))
}

fn copied(access: &mut KeyAccess, handle: ObjectHandle, template: Attributes) -> Result<Object> {
    let (caller, original) = (access.caller(), access.authorize(handle, Intent::Copy(&template))?);
    Ok(caller.as_copy_of(&original, original.copied(template, caller.policy())?))
}
