//! Turns one of SoftHSM's objects into one of Jeton's.

use cryptoki_sys::*;

use super::master_key::Key;
use super::object_file::{self, Records, Stored};
use crate::error::{Error, Result};
use crate::object::attribute::{self, Kind, Name};
use crate::object::key::edwards::Curve;
use crate::object::key::secret;
use crate::object::{Attributes, Object, Origin, Policy, Value};
use crate::text;

/// SoftHSM leaves these zero, or rounds them, for some imported keys.
const SIZES: [CK_ATTRIBUTE_TYPE; 4] =
    [CKA_MODULUS_BITS, CKA_PRIME_BITS, CKA_VALUE_BITS, CKA_VALUE_LEN];

pub struct Translated {
    pub(crate) object: Object,
    /// The attributes whose value is not what it was, such as a check value computed anew.
    pub(crate) changed: Vec<CK_ATTRIBUTE_TYPE>,
}

/// Who is to use the object.
#[derive(Clone, Copy)]
pub enum Target<'a> {
    Jeton,
    /// It keeps what SoftHSM has of its own, and gets a unique ID that every process agrees on.
    DropIn {
        unique_id: &'a str,
    },
}

/// `None` for a file that SoftHSM made but never filled, and for a private object without `key`.
pub fn translate(
    file: &[u8],
    key: Option<&Key>,
    policy: Policy,
    target: Target,
) -> Result<Option<Translated>> {
    let records = object_file::parse(file)?;
    let is_private = matches!(records.get(&CKA_PRIVATE), Some(Stored::Bool(true)));
    if records.is_empty() || is_private && key.is_none() {
        return Ok(None);
    }
    let key = key.filter(|_| is_private);
    let label = records.get(&CKA_LABEL).and_then(|label| read_value(CKA_LABEL, label, key).ok());
    let named = |error: Error| match &label {
        Some(Value::Bytes(it)) => refusal!(CKR_DATA_INVALID, "'{}': {error}", text::escape(it)),
        _ => error,
    };
    let original = read_attributes(&records, key).map_err(named)?;
    (!is_shell(&original)).then(|| build(&original, policy, target).map_err(named)).transpose()
}

/// SoftHSM leaves a key or certificate with no content behind when it refuses a template.
fn is_shell(object: &Attributes) -> bool {
    let content = [CKA_VALUE, CKA_MODULUS, CKA_PRIVATE_EXPONENT, CKA_EC_POINT, CKA_PRIME, CKA_URL];
    object.ulong(CKA_CLASS).is_some_and(|class| class != CKO_DATA)
        && content.into_iter().all(|it| object.bytes(it).is_none_or(<[u8]>::is_empty))
}

fn build(original: &Attributes, policy: Policy, target: Target) -> Result<Translated> {
    let mut attributes = original.clone().with(CKA_TOKEN, true);
    attributes.remove(CKA_UNIQUE_ID);
    for size in SIZES {
        attributes.remove(size);
    }
    // SoftHSM files X25519 and X448 keys under the Edwards type.
    let params = original.bytes(CKA_EC_PARAMS).unwrap_or_default();
    let is_montgomery = original.ulong(CKA_KEY_TYPE) == Some(CKK_EC_EDWARDS)
        && Curve::from_params(CKK_EC_MONTGOMERY, params).is_ok();
    match target {
        Target::Jeton if is_montgomery => attributes.set(CKA_KEY_TYPE, CKK_EC_MONTGOMERY),
        Target::Jeton => {}
        Target::DropIn { unique_id } => {
            attributes.set(CKA_UNIQUE_ID, unique_id.as_bytes());
            secret::correct_parity(&mut attributes);
        }
    }
    let object = Object::new(attributes, Attributes::default(), Origin::Migrated, policy)?;
    let was_unset = |attribute, value: &Value| {
        value.native_len() == 0 || SIZES.contains(&attribute) && *value == Value::Ulong(0)
    };
    let changed = original
        .iter()
        .filter(|&(attribute, value)| {
            !was_unset(attribute, value) && !object.equals_even_if_secret(attribute, value)
        })
        .map(|(attribute, _)| attribute)
        .collect();
    Ok(Translated { object, changed })
}

fn read_attributes(records: &Records, key: Option<&Key>) -> Result<Attributes> {
    let mut attributes = Attributes::default();
    for (&attribute, stored) in records {
        // Every object carries all the attributes of its class, used or not.
        if attribute::kind(attribute).is_some() || !matches!(stored, Stored::Bytes([])) {
            attributes.set(attribute, read_value(attribute, stored, key)?);
        }
    }
    Ok(attributes)
}

/// `key` is given where byte strings are encrypted.
fn read_value(attribute: CK_ATTRIBUTE_TYPE, stored: &Stored, key: Option<&Key>) -> Result<Value> {
    let damaged = || refusal!(CKR_DATA_INVALID, "{} is damaged", Name(attribute));
    let Some(kind) = attribute::kind(attribute) else {
        return Err(refusal!(CKR_DATA_INVALID, "{} is not supported", Name(attribute)));
    };
    Ok(match (stored, kind, key) {
        (Stored::Bool(flag), Kind::Bool, _) => Value::Bool(*flag),
        // As a 32-bit SoftHSM writes it.
        (Stored::Number(0xffff_ffff), Kind::Ulong, _) => CK_UNAVAILABLE_INFORMATION.into(),
        (Stored::Number(number), Kind::Ulong, _) => Value::Ulong(*number),
        (Stored::Map(records), Kind::Template, _) => {
            Value::Template(read_attributes(records, None)?)
        }
        (Stored::Mechanisms(list), Kind::Mechanisms, _) => Value::Mechanisms(list.clone()),
        // Even in a private object, an unset value and most dates are in the clear.
        (Stored::Bytes(bytes), _, Some(key))
            if !(bytes.is_empty() || kind == Kind::Date && bytes.len() == 8) =>
        {
            Value::from_native(attribute, &key.decrypt(bytes).ok_or_else(damaged)?)?
        }
        (Stored::Bytes(bytes), ..) => Value::from_native(attribute, bytes)?,
        _ => return Err(damaged()),
    })
}
