//! Answers `C_GetAttributeValue`.

use cryptoki_sys::*;

use super::ObjectHandle;
use super::key_use::{Intent, KeyAccess};
use super::record::named;
use crate::error::Result;
use crate::object::Reading;
use crate::object::key::edwards::raw_point;
use crate::os::Wipe;

/// Calls `answer` once for each of the `wanted` attributes, in order.
pub(crate) fn read_attributes(
    access: &mut KeyAccess,
    handle: ObjectHandle,
    wanted: &[CK_ATTRIBUTE_TYPE],
    answer: &mut dyn FnMut(Reading),
) -> Result<()> {
    let caller = access.caller();
    if wanted.is_empty() {
        return access.objects().get(caller, handle).map(drop);
    }
    let mut is_recorded = false;
    for &attribute in wanted {
        let object = access.objects().get(caller, handle)?;
        if object.is_secret(attribute) {
            let unrecorded = (caller.is_audited() && !is_recorded).then(|| named(object));
            let key = access.authorize(handle, Intent::Read);
            if unrecorded.is_some() {
                let mut event = caller.event("C_GetAttributeValue");
                (event.key, is_recorded) = (unrecorded, true);
                match &key {
                    Ok(_) => event.record(None)?,
                    Err(error) => event.report(Some(error)),
                }
            }
            match key {
                Ok(key) => Wipe::Shallow.after(|| answer(key.attribute(attribute).into())),
                Err(error) if error.is(CKR_ATTRIBUTE_SENSITIVE) => answer(Reading::Sensitive),
                Err(error) => return Err(error),
            }
        } else if attribute == CKA_EC_POINT && caller.slot().config().raw_edwards_points {
            answer(raw_point(object).map(Into::into).as_ref().or(object.get(attribute)).into());
        } else {
            answer(object.get(attribute).into());
        }
    }
    Ok(())
}
