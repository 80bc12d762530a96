//! `C_GetAttributeValue`.

use super::*;

const UNAVAILABLE: CK_ULONG = CK_UNAVAILABLE_INFORMATION;

fn query(type_: CK_ATTRIBUTE_TYPE) -> CK_ATTRIBUTE {
    CK_ATTRIBUTE { type_, pValue: null_mut(), ulValueLen: 0 }
}

fn into<T>(type_: CK_ATTRIBUTE_TYPE, buffer: &mut [T]) -> CK_ATTRIBUTE {
    let size = size_of_val(buffer) as CK_ULONG;
    CK_ATTRIBUTE { type_, pValue: buffer.as_mut_ptr().cast(), ulValueLen: size }
}

fn read(token: Token, object: Handle, attributes: &mut [CK_ATTRIBUTE]) -> Rv {
    let count = len(attributes);
    unsafe { call!(C_GetAttributeValue(token.session.0, object, attributes.as_mut_ptr(), count)) }
}

#[test]
fn each_of_the_five_cases_leaves_the_other_attributes_filled() {
    with_token(|token| {
        let key = token.create(&aes().with(CKA_SENSITIVE, true).with(CKA_LABEL, "label"))?;
        let (mut roomy, mut short) = ([0_u8; 32], [0_u8; 4]);
        for (asked, code, length) in [
            (into(CKA_VALUE, &mut roomy), CKR_ATTRIBUTE_SENSITIVE, UNAVAILABLE),
            (query(CKA_VALUE), CKR_ATTRIBUTE_SENSITIVE, UNAVAILABLE),
            (query(CKA_MODULUS), CKR_ATTRIBUTE_TYPE_INVALID, UNAVAILABLE),
            (query(CKA_VENDOR_DEFINED), CKR_ATTRIBUTE_TYPE_INVALID, UNAVAILABLE),
            (CK_ATTRIBUTE { ulValueLen: 99, ..query(CKA_LABEL) }, CKR_OK, 5),
            (into(CKA_ID, &mut short), CKR_OK, 0),
            (into(CKA_LABEL, &mut short), CKR_BUFFER_TOO_SMALL, UNAVAILABLE),
        ] {
            let (mut label, mut class) = ([b'.'; 7], [0]);
            let mut all = [into(CKA_LABEL, &mut label), asked, into(CKA_CLASS, &mut class)];
            assert_eq!(read(token, key, &mut all).code(), code);
            let lengths = all.map(|attribute| attribute.ulValueLen);
            assert_eq!(lengths, [5, length, size_of::<CK_ULONG>() as CK_ULONG]);
            assert_eq!((&label, class), (b"label..", [CKO_SECRET_KEY]));
        }
        assert_eq!((roomy, short), ([0; 32], [0; 4]));
        read(token, key, &mut [])
    });
}

#[test]
fn an_array_attribute_is_read_in_three_steps() {
    with_token(|token| {
        let inner = template![CKA_LABEL => "inner", CKA_SIGN => true];
        token.create(&aes().with(CKA_TOKEN, true).with(CKA_WRAP_TEMPLATE, inner.clone()))?;
        let token = token.reopen();
        let key = token.find_one(&template![CKA_WRAP_TEMPLATE => inner]);
        let read_array = |array: &mut [CK_ATTRIBUTE]| {
            let mut outer = [into(CKA_WRAP_TEMPLATE, array)];
            (read(token, key, &mut outer).code(), outer[0].ulValueLen)
        };
        let two = 2 * size_of::<CK_ATTRIBUTE>() as CK_ULONG;

        let mut outer = [query(CKA_WRAP_TEMPLATE), query(CKA_UNWRAP_TEMPLATE)];
        read(token, key, &mut outer)?;
        assert_eq!(outer.map(|attribute| attribute.ulValueLen), [two, 0]);
        assert_eq!(read_array(&mut [query(UNAVAILABLE)]), (CKR_BUFFER_TOO_SMALL, UNAVAILABLE));

        let mut array = [query(UNAVAILABLE); 2];
        assert_eq!(read_array(&mut array), (CKR_OK, two));
        assert_eq!(array.map(|a| (a.type_, a.ulValueLen)), [(CKA_LABEL, 5), (CKA_SIGN, 1)]);

        let (mut label, mut sign) = ([0_u8; 5], [0_u8]);
        let mut array = [into(CKA_LABEL, &mut label[..4]), into(CKA_SIGN, &mut sign)];
        assert_eq!(read_array(&mut array).0, CKR_BUFFER_TOO_SMALL);
        assert_eq!((array[0].ulValueLen, sign), (UNAVAILABLE, [CK_TRUE]));

        // The types are ignored on the way in.
        let mut array = [into(CKA_CLASS, &mut label), into(CKA_CLASS, &mut sign)];
        assert_eq!(read_array(&mut array), (CKR_OK, two));
        assert_eq!((&label, array[0].type_), (b"inner", CKA_LABEL));
        Ok(())
    });
}

#[test]
fn templates_nest_up_to_the_limit() {
    with_token(|token| {
        let nested = |depth| {
            (0..depth).fold(labelled("core"), |inner, _| template![CKA_UNWRAP_TEMPLATE => inner])
        };
        let deepest = nested(jeton::limits::TEMPLATE_DEPTH);
        token.create(&aes().with(CKA_TOKEN, true).and(&deepest))?;
        let too_deep = nested(jeton::limits::TEMPLATE_DEPTH + 1);
        token.create(&aes().and(&too_deep)).fails(CKR_TEMPLATE_INCONSISTENT);
        token.reopen().find_one(&deepest);
        Ok(())
    });
}
