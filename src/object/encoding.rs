//! An object as bytes, the same on every platform. `docs/format-objects.md` describes it.

use cryptoki_sys::*;

use super::attribute::{self, Kind};
use super::class::Schema;
use super::{Attributes, Object, Value};
use crate::codec::{Malformed, Reader, Writer};
use crate::error::Result;
use crate::{heap, limits};

const BOOL: u8 = 1;
const ULONG: u8 = 2;
const BYTES: u8 = 3;
const MECHANISMS: u8 = 4;
const TEMPLATE: u8 = 5;

impl Object {
    pub fn encode(&self, writer: &mut Writer) {
        write(self, writer);
    }

    /// Checks the form of the object. Its key material was checked when it was made.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        require(bytes.len() <= limits::OBJECT_BYTES, "an object is too large")?;
        let mut reader = Reader::new(bytes);
        let attributes = read(&mut reader, 0)?;
        reader.finish()?;

        let schema = Schema::of(&attributes)
            .map_err(|_| Malformed("an object is of an unknown class or type"))?;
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

/// The number of bytes that [`write`] gives.
pub fn size(attributes: &Attributes) -> usize {
    let mut total = 4;
    for (_, value) in attributes.iter() {
        total += 5 + match value {
            Value::Bool(_) => 1,
            Value::Ulong(_) => 8,
            Value::Bytes(bytes) => 4 + bytes.len(),
            Value::Mechanisms(list) => 4 + 8 * list.len(),
            Value::Template(template) => size(template),
        };
    }
    total
}

pub fn write(attributes: &Attributes, writer: &mut Writer) {
    writer.size(attributes.len());
    for (attribute, value) in attributes.iter() {
        writer.u32(u32::try_from(attribute).expect("every known attribute type has 32 bits"));
        match value {
            Value::Bool(flag) => {
                writer.u8(BOOL);
                writer.bool(*flag);
            }
            Value::Ulong(number) => {
                writer.u8(ULONG);
                write_ulong(*number, writer);
            }
            Value::Bytes(bytes) => {
                writer.u8(BYTES);
                writer.bytes(bytes);
            }
            Value::Mechanisms(list) => {
                writer.u8(MECHANISMS);
                writer.size(list.len());
                list.iter().for_each(|mechanism| write_ulong(*mechanism, writer));
            }
            Value::Template(template) => {
                writer.u8(TEMPLATE);
                write(template, writer);
            }
        }
    }
}

fn read(reader: &mut Reader, depth: usize) -> Result<Attributes> {
    require(depth <= limits::TEMPLATE_DEPTH, "templates nest too deep")?;
    let count = reader.size()?;
    require(count <= limits::TEMPLATE_ATTRIBUTES, "there are too many attributes")?;
    let mut attributes = Attributes::with_capacity(count);
    let mut previous = None;
    for _ in 0..count {
        let attribute = CK_ATTRIBUTE_TYPE::from(reader.u32()?);
        require(previous < Some(attribute), "attributes are out of order")?;
        previous = Some(attribute);
        let kind = attribute::kind(attribute).ok_or(Malformed("an attribute is unknown"))?;
        attributes.set(attribute, read_value(reader, kind, depth)?);
    }
    Ok(attributes)
}

fn read_value(reader: &mut Reader, kind: Kind, depth: usize) -> Result<Value> {
    Ok(match (reader.u8()?, kind) {
        (BOOL, Kind::Bool) => reader.bool()?.into(),
        (ULONG, Kind::Ulong) => read_ulong(reader)?.into(),
        (BYTES, Kind::Bytes | Kind::Date) => {
            let bytes = reader.bytes()?;
            require(bytes.len() <= limits::ATTRIBUTE_BYTES, "an attribute is too large")?;
            heap::copy(bytes)?.into()
        }
        (MECHANISMS, Kind::Mechanisms) => {
            let count = reader.size()?;
            let mut encoded = Reader::new(reader.raw(count.saturating_mul(size_of::<u64>()))?);
            let mut list = heap::with_capacity(count)?;
            for _ in 0..count {
                list.push(read_ulong(&mut encoded)?);
            }
            Value::Mechanisms(list)
        }
        (TEMPLATE, Kind::Template) => Value::Template(read(reader, depth + 1)?),
        _ => return Err(Malformed("an attribute has the wrong kind of value").into()),
    })
}

/// `CK_UNAVAILABLE_INFORMATION` is all ones, however wide a `CK_ULONG` is.
fn write_ulong(number: CK_ULONG, writer: &mut Writer) {
    #[allow(clippy::useless_conversion, reason = "CK_ULONG has 32 bits on some platforms")]
    writer.u64(if number == CK_UNAVAILABLE_INFORMATION { u64::MAX } else { number.into() });
}

fn read_ulong(reader: &mut Reader) -> Result<CK_ULONG, Malformed> {
    match reader.u64()? {
        u64::MAX => Ok(CK_UNAVAILABLE_INFORMATION),
        number => CK_ULONG::try_from(number).map_err(|_| Malformed("a number is too large")),
    }
}

fn require(condition: bool, fault: &'static str) -> Result<(), Malformed> {
    if condition { Ok(()) } else { Err(Malformed(fault)) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::object::{Origin, Policy};

    fn encoded(object: &Object) -> Vec<u8> {
        let mut writer = Writer::default();
        object.encode(&mut writer);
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
        assert!(*Object::decode(&bytes).unwrap() == *key);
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
