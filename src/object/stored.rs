//! An object as the token stores it.

use cryptoki_sys::*;

use super::Object;
use super::class::Schema;
use super::encoding::{read, require, write};
use super::key::rsa;
use crate::codec::{Malformed, Reader, Writer};
use crate::error::Result;
use crate::limits;

impl Object {
    /// Only for sealing the object into its row.
    pub fn encode_with_secrets(&self, writer: &mut Writer) {
        let mut all = Vec::from_iter(self.iter().chain(self.secrets.iter()));
        all.sort_unstable_by_key(|(attribute, _)| *attribute);
        write(all.into_iter(), writer);
    }

    /// Release 0.1.0 takes a DSA object for damage, and would ignore what a PSS key is bound to.
    pub(crate) fn fits_first_format(&self) -> bool {
        self.ulong(CKA_KEY_TYPE) != Some(CKK_DSA)
            && rsa::pss::binding(self).is_ok_and(|binding| binding.is_none())
    }

    /// Checks the form of the object. Its key material was checked when it was made.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        require(bytes.len() <= limits::OBJECT_BYTES, "an object is too large")?;
        let mut reader = Reader::new(bytes);
        let attributes = read(&mut reader, 0)?;
        reader.finish()?;

        let schema =
            Schema::of(&attributes).map_err(|_| Malformed("an object is of an unknown kind"))?;
        require(
            schema.check_covers(&attributes).is_ok(),
            "an object has an attribute of another class",
        )?;
        require(
            attributes.bytes(CKA_UNIQUE_ID).is_some_and(|id| !id.is_empty())
                && attributes.contains(CKA_TOKEN)
                && attributes.contains(CKA_PRIVATE)
                && (attributes.contains(CKA_SENSITIVE) || !schema.holds_secret()),
            "an object lacks an attribute that all of its class have",
        )?;
        Self::assemble(attributes, &schema)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::object::{Attributes, Origin, Policy, Value};

    fn encoded(object: &Object) -> Vec<u8> {
        let mut writer = Writer::default();
        object.encode_with_secrets(&mut writer);
        writer.finish().to_vec()
    }

    fn made(template: Attributes) -> Object {
        Object::new(template, Attributes::default(), Origin::Created, Policy::default()).unwrap()
    }

    #[test]
    fn the_manuals_example_is_what_the_token_writes() {
        let manual = include_str!("../../docs/format-objects.md");
        let listing = manual.split("```").find_map(|block| block.strip_prefix("text")).unwrap();
        let words = listing.lines().flat_map(|line| line.get(..40).unwrap_or(line).split(' '));
        let example = hex::decode(words.collect::<String>()).unwrap();

        let template = Attributes::default().with(CKA_CLASS, CKO_DATA).with(CKA_TOKEN, true);
        let mut object = made(template.with(CKA_LABEL, &b"a"[..]).with(CKA_VALUE, &b"hi"[..]));
        object.attributes.set(CKA_UNIQUE_ID, b"0123456789abcdef".repeat(2));
        assert_eq!(encoded(&object), example);
    }

    #[test]
    fn damaged_bytes_are_refused_or_mean_exactly_what_they_say() {
        let inner = Attributes::default().with(CKA_SENSITIVE, true);
        let key = made(
            Attributes::default()
                .with(CKA_CLASS, CKO_SECRET_KEY)
                .with(CKA_KEY_TYPE, CKK_AES)
                .with(CKA_VALUE, vec![7; 16])
                .with(CKA_ALLOWED_MECHANISMS, Value::Mechanisms(vec![CKM_AES_GCM]))
                .with(CKA_UNWRAP_TEMPLATE, Value::Template(inner)),
        );
        let bytes = encoded(&key);
        assert_eq!(bytes.len(), key.size());
        assert!(
            Object::decode(&bytes).unwrap().all_attributes().unwrap()
                == key.all_attributes().unwrap()
        );
        assert!(Object::decode(&[&bytes[..], &[0]].concat()).is_err());
        for at in 0..bytes.len() {
            assert!(Object::decode(&bytes[..at]).is_err());
            for bit in 0..8 {
                let mut damaged = bytes.clone();
                damaged[at] ^= 1 << bit;
                if let Ok(object) = Object::decode(&damaged) {
                    assert_eq!(encoded(&object), damaged);
                }
            }
        }
    }
}
