//! Attributes and objects for `serde`, in the encoding of stored objects.

use cryptoki_sys::*;
use serde::de::Error as _;
use serde::ser::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::class::Schema;
use super::{Attributes, Budget, Object, encoding};
use crate::codec::{Reader, Writer};
use crate::error::Result;
use crate::limits;

impl Serialize for Attributes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut writer = Writer::default();
        encoding::write(self.iter(), &mut writer);
        serializer.serialize_bytes(writer.try_written().map_err(S::Error::custom)?)
    }
}

impl<'de> Deserialize<'de> for Attributes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        decode(<&[u8]>::deserialize(deserializer)?).map_err(D::Error::custom)
    }
}

fn decode(bytes: &[u8]) -> Result<Attributes> {
    // A template's limit counts only its values.
    encoding::require(bytes.len() <= 2 * limits::OBJECT_BYTES, "a template is too large")?;
    let mut reader = Reader::new(bytes);
    let attributes = encoding::read(&mut reader, 0)?;
    reader.finish()?;
    attributes.check_values(&mut Budget::new()).map(|()| attributes)
}

impl Object {
    /// From the attributes that [`Object::without_secrets`] has left.
    pub(crate) fn described_by(attributes: Attributes) -> Result<Self> {
        let is_profile = attributes.ulong(CKA_CLASS) == Some(CKO_PROFILE);
        let schema = if is_profile { Schema::profile() } else { Schema::of(&attributes)? };
        Self::assemble(attributes, &schema)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::object::Value;

    fn round_trip(template: &Attributes) -> Result<Attributes> {
        let mut writer = Writer::default();
        encoding::write(template.iter(), &mut writer);
        decode(&writer.finish())
    }

    #[test]
    fn a_date_is_checked_at_any_depth() {
        let nested = |date: &[u8]| {
            let inner = Attributes::default().with(CKA_START_DATE, date);
            Attributes::default().with(CKA_UNWRAP_TEMPLATE, Value::Template(inner))
        };
        assert!(round_trip(&nested(b"20260101")).unwrap() == nested(b"20260101"));
        assert!(round_trip(&nested(b"2026")).is_err_and(|it| it.is(CKR_ATTRIBUTE_VALUE_INVALID)));
    }

    #[test]
    fn values_are_limited_each_and_together() {
        let list = Value::Mechanisms(vec![0; limits::ATTRIBUTE_BYTES / size_of::<CK_ULONG>() + 1]);
        let long = Attributes::default().with(CKA_ALLOWED_MECHANISMS, list);
        let largest = || vec![0; limits::ATTRIBUTE_BYTES];
        let full = Attributes::default().with(CKA_VALUE, largest()).with(CKA_ID, largest());
        assert!(round_trip(&full).is_ok());
        for template in [long, full.with(CKA_TOKEN, true)] {
            assert!(round_trip(&template).is_err_and(|it| it.is(CKR_ATTRIBUTE_VALUE_INVALID)));
        }
    }
}
