//! Turns one of SoftHSM's objects into one of Jeton's.

use cryptoki_sys::*;

use super::master_key::Key;
use super::object_file::{self, Records, Stored};
use crate::cli::failure::{Failure, Result, quoted};
use crate::object::attribute::{self, Kind, Name};
use crate::object::key::edwards::Curve;
use crate::object::{Attributes, Object, Origin, Policy, Value};

/// SoftHSM leaves these zero, or rounds them, for some imported keys.
const SIZES: [CK_ATTRIBUTE_TYPE; 4] =
    [CKA_MODULUS_BITS, CKA_PRIME_BITS, CKA_VALUE_BITS, CKA_VALUE_LEN];

pub struct Translated {
    pub(crate) object: Object,
    /// The attributes whose value is not what it was, such as a check value computed anew.
    pub(crate) changed: Vec<CK_ATTRIBUTE_TYPE>,
}

/// `None` for a file that SoftHSM made but never filled.
pub fn translate(file: &[u8], key: &Key, policy: Policy) -> Result<Option<Translated>> {
    let records = object_file::parse(file)?;
    if records.is_empty() {
        return Ok(None);
    }
    let key = matches!(records.get(&CKA_PRIVATE), Some(Stored::Bool(true))).then_some(key);
    let label = records.get(&CKA_LABEL).and_then(|label| read_value(CKA_LABEL, label, key).ok());
    let named = |failure: Failure| match &label {
        Some(Value::Bytes(label)) => failure.about(quoted(label)),
        _ => failure,
    };
    read_attributes(&records, key)
        .and_then(|original| build(&original, policy))
        .map(Some)
        .map_err(named)
}

fn build(original: &Attributes, policy: Policy) -> Result<Translated> {
    let mut attributes = original.clone().with(CKA_TOKEN, true);
    for size in SIZES {
        attributes.remove(size);
    }
    // SoftHSM files X25519 and X448 keys under the Edwards type.
    let params = original.bytes(CKA_EC_PARAMS).unwrap_or_default();
    if original.ulong(CKA_KEY_TYPE) == Some(CKK_EC_EDWARDS)
        && Curve::from_params(CKK_EC_MONTGOMERY, params).is_ok()
    {
        attributes.set(CKA_KEY_TYPE, CKK_EC_MONTGOMERY);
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
    let damaged = || failure!(Input, "{} is damaged", Name(attribute));
    let Some(kind) = attribute::kind(attribute) else {
        return Err(failure!(Input, "{} is not supported", Name(attribute)));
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
