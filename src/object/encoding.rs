//! Attributes as bytes, the same on every platform. `docs/format-objects.md` describes it.

use cryptoki_sys::*;

use super::attribute::{self, Kind};
use super::{Attributes, Value};
use crate::codec::{Malformed, Reader, Writer};
use crate::error::Result;
use crate::{heap, limits};

const BOOL: u8 = 1;
const ULONG: u8 = 2;
const BYTES: u8 = 3;
const MECHANISMS: u8 = 4;
const TEMPLATE: u8 = 5;

type Entry<'a> = (CK_ATTRIBUTE_TYPE, &'a Value);

/// The number of bytes that [`write`] gives.
pub(crate) fn size<'a>(attributes: impl Iterator<Item = Entry<'a>>) -> usize {
    let mut total = 4;
    for (_, value) in attributes {
        total += 5 + match value {
            Value::Bool(_) => 1,
            Value::Ulong(_) => 8,
            Value::Bytes(bytes) => 4 + bytes.len(),
            Value::Mechanisms(list) => 4 + 8 * list.len(),
            Value::Template(template) => size(template.iter()),
        };
    }
    total
}

/// The attributes come in rising order.
pub(crate) fn write<'a>(attributes: impl ExactSizeIterator<Item = Entry<'a>>, writer: &mut Writer) {
    writer.size(attributes.len());
    for (attribute, value) in attributes {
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
                write(template.iter(), writer);
            }
        }
    }
}

pub(crate) fn read(reader: &mut Reader, depth: usize) -> Result<Attributes> {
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

pub(crate) fn require(condition: bool, fault: &'static str) -> Result<(), Malformed> {
    if condition { Ok(()) } else { Err(Malformed(fault)) }
}
