//! Object management.

use cryptoki_sys::*;

use super::barrier::read;
use super::engines::speaks_softhsm;
use super::{engine, memory, template};
use crate::engine::{ObjectHandle, SessionHandle};

entry_points! {
    fn C_CreateObject(
        session: SessionHandle,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
        object: *mut CK_OBJECT_HANDLE,
    ) {
        let object = read(session, || memory::cell(object, "phObject"))?;
        let template = read(session, || template::read(attributes, count))?;
        engine().create_object(session, template).map(|handle| object.set(handle.0))
    }

    fn C_CopyObject(
        session: SessionHandle,
        object: ObjectHandle,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
        copy: *mut CK_OBJECT_HANDLE,
    ) {
        let copy = read(session, || memory::cell(copy, "phNewObject"))?;
        let template = read(session, || template::read(attributes, count))?;
        engine().copy_object(session, object, template).map(|handle| copy.set(handle.0))
    }

    fn C_DestroyObject(session: SessionHandle, object: ObjectHandle) {
        engine().destroy_object(session, object)
    }

    fn C_GetObjectSize(session: SessionHandle, object: ObjectHandle, size: *mut CK_ULONG) {
        let size = read(session, || memory::cell(size, "pulSize"))?;
        engine().object_size(session, object).map(|bytes| size.set(bytes as CK_ULONG))
    }

    fn C_GetAttributeValue(
        session: SessionHandle,
        object: ObjectHandle,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
    ) {
        let given = template::places(attributes, count);
        // A bad session or object outranks a bad template, though not to SoftHSM.
        let given = if speaks_softhsm() { Ok(given?) } else { given };
        let places = given.as_deref().unwrap_or_default();
        let wanted = Vec::from_iter(places.iter().map(|place| place.get().type_));
        // Every entry is dealt with, and the first fault is returned.
        let (mut unfilled, mut fault) = (places.iter(), None);
        engine().read_attributes(session, object, &wanted, &mut |reading| {
            let filled = unfilled.next().map(|place| template::fill(place, reading));
            fault = fault.take().or(filled.and_then(Result::err));
        })?;
        given.and(fault.map_or(Ok(()), Err))
    }

    fn C_SetAttributeValue(
        session: SessionHandle,
        object: ObjectHandle,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
    ) {
        let template = read(session, || template::read(attributes, count))?;
        engine().set_attributes(session, object, template)
    }

    fn C_FindObjectsInit(session: SessionHandle, attributes: *mut CK_ATTRIBUTE, count: CK_ULONG) {
        // No object has an unknown attribute, or two values of one.
        let template = read(session, || match template::read(attributes, count) {
            Err(error) if error.is(CKR_ATTRIBUTE_TYPE_INVALID) => Ok(None),
            Err(error) if error.is(CKR_TEMPLATE_INCONSISTENT) => Ok(None),
            template => template.map(Some),
        })?;
        engine().start_search(session, template)
    }

    fn C_FindObjects(
        session: SessionHandle,
        objects: *mut CK_OBJECT_HANDLE,
        most: CK_ULONG,
        count: *mut CK_ULONG,
    ) {
        let count = read(session, || memory::cell(count, "pulObjectCount"))?;
        let places = read(session, || memory::cells(objects, most, "phObject"))?;
        let mut found = 0;
        engine().continue_search(session, places.len(), &mut |handle| {
            places[found].set(handle.0);
            found += 1;
        })?;
        count.set(found as CK_ULONG);
        Ok(())
    }

    fn C_FindObjectsFinal(session: SessionHandle) {
        engine().end_search(session)
    }
}
