//! A key keeps each value in one form, but applications give it in several. Whatever compares a
//! template with a key does so here, so that the values which made a key also find it.

use cryptoki_sys::*;

use super::{ec, edwards};
use crate::crypto::der::trim_zeros;
use crate::error::Result;
use crate::object::{Attributes, Value};

/// Whether two values of an attribute mean the same for `key`, which supplies the type and curve.
#[inline]
pub(crate) fn is_same(
    key: &Attributes,
    attribute: CK_ATTRIBUTE_TYPE,
    one: &Value,
    other: &Value,
) -> bool {
    one == other
        || matches!((one, other), (Value::Bytes(one), Value::Bytes(other))
            if is_respelled(key, attribute, one, other))
}

fn is_respelled(key: &Attributes, attribute: CK_ATTRIBUTE_TYPE, one: &[u8], other: &[u8]) -> bool {
    let is_same_number = || trim_zeros(one) == trim_zeros(other);
    match attribute {
        CKA_MODULUS | CKA_PUBLIC_EXPONENT | CKA_PRIVATE_EXPONENT | CKA_PRIME_1 | CKA_PRIME_2
        | CKA_EXPONENT_1 | CKA_EXPONENT_2 | CKA_COEFFICIENT | CKA_PRIME | CKA_SUBPRIME
        | CKA_BASE => is_same_number(),
        CKA_VALUE => {
            matches!(key.ulong(CKA_KEY_TYPE), Some(CKK_EC | CKK_DH | CKK_DSA)) && is_same_number()
        }
        CKA_EC_PARAMS => edwards::repair_params(one) == edwards::repair_params(other),
        CKA_EC_POINT => {
            let plain = |point| match key.ulong(CKA_KEY_TYPE)? {
                CKK_EC => ec::plain_point(key, point),
                _ => edwards::plain_point(key, point),
            };
            plain(one).is_some_and(|one| Some(one) == plain(other))
        }
        _ => false,
    }
}

/// Where a template repeats one of the `known` values in another form, gives it the known form.
pub(crate) fn adopt(template: &mut Attributes, known: &Attributes) -> Result<()> {
    for (attribute, value) in known.iter() {
        if template.get(attribute).is_some_and(|it| is_same(known, attribute, it, value)) {
            template.set(attribute, value.try_clone()?);
        }
    }
    Ok(())
}
