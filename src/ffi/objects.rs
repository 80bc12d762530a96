//! Object management.

use cryptoki_sys::*;

use super::{MODULE, memory, template};

entry_points! { handling_keys:
    fn C_CreateObject(
        session: CK_SESSION_HANDLE,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
        object: *mut CK_OBJECT_HANDLE,
    ) {
        let mut session = MODULE.session(session)?;
        let object = memory::cell(object, "phObject")?;
        session.create(template::read(attributes, count)?).map(|handle| object.set(handle))
    }

    fn C_CopyObject(
        session: CK_SESSION_HANDLE,
        object: CK_OBJECT_HANDLE,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
        copy: *mut CK_OBJECT_HANDLE,
    ) {
        let mut session = MODULE.session(session)?;
        let copy = memory::cell(copy, "phNewObject")?;
        session.copy(object, template::read(attributes, count)?).map(|handle| copy.set(handle))
    }
}

entry_points! {
    fn C_DestroyObject(session: CK_SESSION_HANDLE, object: CK_OBJECT_HANDLE) {
        MODULE.session(session)?.destroy(object)
    }

    fn C_GetObjectSize(session: CK_SESSION_HANDLE, object: CK_OBJECT_HANDLE, size: *mut CK_ULONG) {
        let mut session = MODULE.session(session)?;
        memory::cell(size, "pulSize")?.set(session.object(object)?.size() as CK_ULONG);
        Ok(())
    }

    fn C_GetAttributeValue(
        session: CK_SESSION_HANDLE,
        object: CK_OBJECT_HANDLE,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
    ) {
        template::fill(attributes, count, &MODULE.session(session)?.show(object)?)
    }

    fn C_SetAttributeValue(
        session: CK_SESSION_HANDLE,
        object: CK_OBJECT_HANDLE,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
    ) {
        MODULE.session(session)?.change(object, template::read(attributes, count)?)
    }

    fn C_FindObjectsInit(session: CK_SESSION_HANDLE, attributes: *mut CK_ATTRIBUTE, count: CK_ULONG) {
        let mut session = MODULE.session(session)?;
        // No object has an unknown attribute, or two values of one.
        session.start_search(match template::read(attributes, count) {
            Err(error) if error.is(CKR_ATTRIBUTE_TYPE_INVALID) => None,
            Err(error) if error.is(CKR_TEMPLATE_INCONSISTENT) => None,
            template => Some(template?),
        })
    }

    fn C_FindObjects(
        session: CK_SESSION_HANDLE,
        objects: *mut CK_OBJECT_HANDLE,
        most: CK_ULONG,
        count: *mut CK_ULONG,
    ) {
        let mut session = MODULE.session(session)?;
        let count = memory::cell(count, "pulObjectCount")?;
        let (places, mut found) = (memory::cells(objects, most, "phObject")?, 0);
        session.continue_search(places.len(), |handle| {
            places[found].set(handle);
            found += 1;
        })?;
        count.set(found as CK_ULONG);
        Ok(())
    }

    fn C_FindObjectsFinal(session: CK_SESSION_HANDLE) {
        MODULE.session(session)?.end_search()
    }
}
