//! Object management.

use super::*;

impl Session {
    pub fn create(self, template: &Template) -> Rv<Handle> {
        let raw = template.raw();
        filled(|new| unsafe { call!(C_CreateObject(self.0, raw.pointer, raw.count, new)) })
    }

    pub fn copy(self, object: Handle, changes: &Template) -> Rv<Handle> {
        let raw = changes.raw();
        filled(|new| unsafe { call!(C_CopyObject(self.0, object, raw.pointer, raw.count, new)) })
    }

    pub fn destroy(self, object: Handle) -> Rv {
        unsafe { call!(C_DestroyObject(self.0, object)) }
    }

    pub fn size(self, object: Handle) -> Rv<CK_ULONG> {
        filled(|size| unsafe { call!(C_GetObjectSize(self.0, object, size)) })
    }

    pub fn set(self, object: Handle, changes: &Template) -> Rv {
        let raw = changes.raw();
        unsafe { call!(C_SetAttributeValue(self.0, object, raw.pointer, raw.count)) }
    }

    /// The value of an attribute that is not a template.
    pub fn get(self, object: Handle, type_: CK_ATTRIBUTE_TYPE) -> Rv<Vec<u8>> {
        output(|value: *mut u8, size| unsafe {
            let mut attribute = CK_ATTRIBUTE { type_, pValue: value.cast(), ulValueLen: *size };
            let result = call!(C_GetAttributeValue(self.0, object, &mut attribute, 1));
            *size = attribute.ulValueLen;
            result
        })
    }

    pub fn get_bool(self, object: Handle, type_: CK_ATTRIBUTE_TYPE) -> Rv<bool> {
        match self.get(object, type_)?[..] {
            [CK_FALSE] => Ok(false),
            [CK_TRUE] => Ok(true),
            ref other => panic!("{other:?} is not a CK_BBOOL"),
        }
    }

    pub fn get_ulong(self, object: Handle, type_: CK_ATTRIBUTE_TYPE) -> Rv<CK_ULONG> {
        Ok(CK_ULONG::from_ne_bytes(self.get(object, type_)?.try_into().expect("a CK_ULONG")))
    }

    pub fn find_init(self, template: &Template) -> Rv {
        let raw = template.raw();
        unsafe { call!(C_FindObjectsInit(self.0, raw.pointer, raw.count)) }
    }

    pub fn find_next(self, most: usize) -> Rv<Vec<Handle>> {
        let found = attempt(Some(most), |handles, count| unsafe {
            call!(C_FindObjects(self.0, handles, most as CK_ULONG, count))
        });
        if found.code == CKR_OK { Ok(found.value) } else { Err(found.code) }
    }

    pub fn find_final(self) -> Rv {
        unsafe { call!(C_FindObjectsFinal(self.0)) }
    }

    /// A whole search.
    pub fn find(self, template: &Template) -> Rv<Vec<Handle>> {
        self.find_init(template)?;
        let mut found = Vec::new();
        while let batch = self.find_next(64)?
            && !batch.is_empty()
        {
            found.extend(batch);
        }
        self.find_final()?;
        Ok(found)
    }

    #[track_caller]
    pub fn find_one(self, template: &Template) -> Handle {
        let found = self.find(template).unwrap();
        assert_eq!(found.len(), 1, "objects that match {template:?}");
        found[0]
    }
}
