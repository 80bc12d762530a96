//! Templates from fuzz data, and the reading of attributes.

use std::sync::LazyLock;

use jeton::object::attribute::{Kind, kind};

use crate::input::Input;
use crate::support::*;

/// The attribute types that Jeton knows, the standard's and NSS's.
static KNOWN: LazyLock<Vec<CK_ATTRIBUTE_TYPE>> = LazyLock::new(|| {
    let bases = [0, CKF_ARRAY_ATTRIBUTE, 0xce53_4350, 0xce53_6350];
    let types = bases.into_iter().flat_map(|base| base..base + 0x800);
    types.filter(|type_| kind(*type_).is_some()).collect()
});

/// Mostly the valid template, but with any attributes added, changed or taken out.
pub fn edited(valid: Template, input: &mut Input) -> Template {
    edited_at(0, valid, input)
}

fn edited_at(depth: usize, mut template: Template, input: &mut Input) -> Template {
    for _ in 0..input.byte() % 8 {
        let (choice, at) = (input.byte(), usize::from(input.byte()) % template.0.len().max(1));
        match (choice, template.0.get_mut(at)) {
            (..0x20, Some(_)) => drop(template.0.remove(at)),
            (..0x60, Some((_, Value::Bytes(bytes)))) => *bytes = input.spoil(bytes.clone()),
            _ => {
                let type_ = any_type(input);
                let value = any_value(depth, type_, input);
                // The rest of the choices give a duplicate.
                if choice < 0xf0 {
                    template = template.without(type_);
                }
                template.0.push((type_, value));
            }
        }
    }
    template
}

pub fn any_type(input: &mut Input) -> CK_ATTRIBUTE_TYPE {
    input.number(&KNOWN)
}

fn any_value(depth: usize, type_: CK_ATTRIBUTE_TYPE, input: &mut Input) -> Value {
    match kind(type_) {
        // Arbitrary bytes would be wild pointers here.
        Some(Kind::Template) if depth > jeton::limits::TEMPLATE_DEPTH => template![].into(),
        Some(Kind::Template) => edited_at(depth + 1, template![], input).into(),
        _ if input.rarely() => input.bytes(&[0, 1, 8]).into(),
        Some(Kind::Bool) => input.flag().into(),
        Some(Kind::Ulong) => input.number(&[16, 32, 0, 1, 2, 3, 4, CKK_AES, 1024]).into(),
        Some(Kind::Mechanisms) => Value::numbers(&[input.number(&[CKM_AES_GCM]), CKM_ECDSA]),
        Some(Kind::Date) => input.spoil(b"20240229".into()).into(),
        Some(Kind::Bytes) | None => input.bytes(&[32, 0, 3, 16, 20]).into(),
    }
}

/// Reads an attribute, and checks that it could be shown.
pub fn inspect(session: Session, object: Handle, type_: CK_ATTRIBUTE_TYPE) -> Rv {
    if kind(type_) == Some(Kind::Template) {
        return read_template(session, object, type_);
    }
    session.get(object, type_)?;
    let is = |flag| session.get_bool(object, flag) == Ok(true);
    if is(CKA_PRIVATE) {
        assert!(matches!(session.state(), CKS_RO_USER_FUNCTIONS | CKS_RW_USER_FUNCTIONS));
    }
    if matches!(type_, CKA_VALUE | CKA_PRIVATE_EXPONENT | CKA_PRIME_1 | CKA_SEED)
        && matches!(session.get_ulong(object, CKA_CLASS), Ok(CKO_PRIVATE_KEY | CKO_SECRET_KEY))
    {
        assert!(is(CKA_EXTRACTABLE) && !is(CKA_SENSITIVE), "a protected key was read");
    }
    Ok(())
}

pub fn inspect_all(session: Session, object: Handle) {
    for type_ in KNOWN.iter() {
        let _ = inspect(session, object, *type_);
    }
}

/// Asks for the number of entries, then for their sizes, then for their values.
fn read_template(session: Session, object: Handle, type_: CK_ATTRIBUTE_TYPE) -> Rv {
    let mut outer = CK_ATTRIBUTE { type_, ..Default::default() };
    let get = |outer: &mut CK_ATTRIBUTE| unsafe {
        call!(C_GetAttributeValue(session.0, object, outer, 1))
    };
    get(&mut outer)?;
    let count = outer.ulValueLen as usize / size_of::<CK_ATTRIBUTE>();
    let (mut memory, mut entries) = (Memory::default(), vec![CK_ATTRIBUTE::default(); count]);
    outer.pValue = entries.as_mut_ptr().cast();
    get(&mut outer)?;
    for entry in &mut entries {
        entry.pValue = memory.slice(&vec![0_u8; entry.ulValueLen as usize]).cast();
    }
    outer.pValue = entries.as_mut_ptr().cast();
    get(&mut outer)
}

/// Valid objects that are no keys, or that have attributes of the rarer kinds.
pub fn other_classes() -> [Template; 4] {
    let names = template![CKA_ISSUER => "issuer", CKA_SERIAL_NUMBER => [2, 1, 1]];
    let certificate = template![
        CKA_CLASS => CKO_CERTIFICATE, CKA_CERTIFICATE_TYPE => CKC_X_509, CKA_SUBJECT => "subject",
        CKA_VALUE => "certificate", CKA_START_DATE => "20240229",
    ];
    let restricted = secret_key(CKK_AES, &[7; 16])
        .with(CKA_ALLOWED_MECHANISMS, Value::numbers(&[CKM_AES_ECB, CKM_AES_KEY_WRAP]))
        .with(CKA_UNWRAP_TEMPLATE, template![CKA_SENSITIVE => true]);
    let trust = template![CKA_CLASS => CKO_TRUST, CKA_HASH_OF_CERTIFICATE => [1; 20]];
    [data_object("data"), certificate.and(&names), trust.and(&names), restricted]
}
