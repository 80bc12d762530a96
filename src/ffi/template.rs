//! Reads `CK_ATTRIBUTE` arrays.

use cryptoki_sys::*;

use super::memory;
use crate::error::Result;
use crate::limits;
use crate::object::attribute::{self, Kind, Name};
use crate::object::{Attributes, Value};

/// Copies a template out of the caller's memory.
///
/// # Safety
/// The array, and each value that it points to, must be valid for its stated length.
pub unsafe fn read(template: *const CK_ATTRIBUTE, count: CK_ULONG) -> Result<Attributes> {
    // SAFETY: the caller's promise.
    unsafe { read_nested(template, count, 0, &mut { limits::OBJECT_BYTES }) }
}

unsafe fn read_nested(
    template: *const CK_ATTRIBUTE,
    count: CK_ULONG,
    depth: usize,
    budget: &mut usize,
) -> Result<Attributes> {
    check_count(count)?;
    ensure!(
        depth <= limits::TEMPLATE_DEPTH,
        CKR_TEMPLATE_INCONSISTENT,
        "templates nest more than {} deep",
        limits::TEMPLATE_DEPTH
    );
    // SAFETY: the caller's promise.
    let entries = unsafe { memory::slice(template, count, "the template") }?;
    let mut attributes = Attributes::with_capacity(entries.len());
    for entry in entries {
        // SAFETY: the caller's promise.
        attributes.agree(entry.type_, unsafe { read_value(entry, depth, budget) }?)?;
    }
    Ok(attributes)
}

pub fn check_count(count: CK_ULONG) -> Result<()> {
    ensure!(
        count as usize <= limits::TEMPLATE_ATTRIBUTES,
        CKR_ARGUMENTS_BAD,
        "a template has {count} attributes; the limit is {}",
        limits::TEMPLATE_ATTRIBUTES
    );
    Ok(())
}

unsafe fn read_value(entry: &CK_ATTRIBUTE, depth: usize, budget: &mut usize) -> Result<Value> {
    let (name, len) = (Name(entry.type_), entry.ulValueLen as usize);
    ensure!(
        len <= limits::ATTRIBUTE_BYTES.min(*budget),
        CKR_ATTRIBUTE_VALUE_INVALID,
        "{name} has {len} bytes; the limits are {} for a value and {} for a template",
        limits::ATTRIBUTE_BYTES,
        limits::OBJECT_BYTES
    );
    *budget -= len;
    ensure!(
        len == 0 || !entry.pValue.is_null(),
        CKR_ATTRIBUTE_VALUE_INVALID,
        "{name} has a length but a NULL value"
    );
    if attribute::kind(entry.type_) != Some(Kind::Template) {
        // SAFETY: the caller's promise.
        let bytes = unsafe { memory::slice(entry.pValue.cast(), entry.ulValueLen, "a value") }?;
        return Value::from_native(entry.type_, bytes);
    }
    ensure!(
        len.is_multiple_of(size_of::<CK_ATTRIBUTE>()),
        CKR_ATTRIBUTE_VALUE_INVALID,
        "{name} is not a whole number of attributes"
    );
    let count = (len / size_of::<CK_ATTRIBUTE>()) as CK_ULONG;
    // SAFETY: the caller's promise.
    unsafe { read_nested(entry.pValue.cast(), count, depth + 1, budget) }.map(Value::Template)
}
