//! SoftHSM's `.object` files: a counter, then records of attribute type, kind and value.

use std::collections::BTreeMap;

use cryptoki_sys::*;

use crate::codec::{Malformed, Reader};

pub(crate) type Records<'a> = BTreeMap<CK_ATTRIBUTE_TYPE, Stored<'a>>;

pub(crate) enum Stored<'a> {
    Bool(bool),
    Number(CK_ULONG),
    Bytes(&'a [u8]),
    Map(Records<'a>),
    Mechanisms(Vec<CK_MECHANISM_TYPE>),
}

/// No records at all mean that the object was never written.
pub(crate) fn parse(file: &[u8]) -> Result<Records<'_>, Malformed> {
    let mut reader = Reader::new(file);
    if !reader.is_empty() {
        let _generation = reader.u64()?;
    }
    read_records(reader, true)
}

fn read_records(mut reader: Reader<'_>, is_outermost: bool) -> Result<Records<'_>, Malformed> {
    let mut records = Records::new();
    while !reader.is_empty() {
        let (attribute, kind) = (native(reader.array()?), reader.u64()?);
        let value = match kind {
            1 => Stored::Bool(reader.u8()? != 0),
            2 => Stored::Number(native(reader.array()?)),
            3 => Stored::Bytes(read_items(&mut reader, 1)?),
            4 if is_outermost => {
                Stored::Map(read_records(Reader::new(read_items(&mut reader, 1)?), false)?)
            }
            5 => {
                let (list, _) = read_items(&mut reader, 8)?.as_chunks();
                Stored::Mechanisms(list.iter().copied().map(native).collect())
            }
            _ => return Err(Malformed("a record is of an unknown kind")),
        };
        records.insert(attribute, value);
    }
    Ok(records)
}

fn native(number: [u8; 8]) -> CK_ULONG {
    u64::from_be_bytes(number) as CK_ULONG
}

/// A count, then that many items of `size` bytes.
fn read_items<'a>(reader: &mut Reader<'a>, size: usize) -> Result<&'a [u8], Malformed> {
    let count = usize::try_from(reader.u64()?).unwrap_or(usize::MAX);
    reader.raw(count.saturating_mul(size))
}
