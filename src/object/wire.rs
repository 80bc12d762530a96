//! Attributes and objects for `serde`, in the encoding of stored objects.

use cryptoki_sys::*;
use serde::de::Error as _;
use serde::ser::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::class::Schema;
use super::{Attributes, Object, encoding};
use crate::codec::{Reader, Writer};
use crate::error::Result;
use crate::limits;

impl Serialize for Attributes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut writer = Writer::default();
        encoding::write(self.iter(), &mut writer);
        serializer.serialize_bytes(&writer.try_written().map_err(S::Error::custom)?)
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
    Ok(reader.finish().map(|()| attributes)?)
}

impl Object {
    /// From the attributes that [`Object::without_secrets`] has left.
    pub(crate) fn described_by(attributes: Attributes) -> Result<Self> {
        let is_profile = attributes.ulong(CKA_CLASS) == Some(CKO_PROFILE);
        let schema = if is_profile { Schema::profile() } else { Schema::of(&attributes)? };
        Self::assemble(attributes, &schema)
    }
}
