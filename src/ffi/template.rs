//! Reads and fills `CK_ATTRIBUTE` arrays.

use std::cell::Cell;

use cryptoki_sys::*;

use super::engines::speaks_softhsm;
use super::memory;
use crate::error::{Error, Fault, Result};
use crate::limits;
use crate::object::attribute::{self, Kind, Name};
use crate::object::{Attributes, Budget, Reading, Value};

/// Copies a template out of the caller's memory.
///
/// # Safety
/// The array, and each value that it points to, must be valid for its stated length.
pub unsafe fn read(template: *const CK_ATTRIBUTE, count: CK_ULONG) -> Result<Attributes> {
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe { read_nested(template, count, 0, &mut Budget::new()) }
}

unsafe fn read_nested(
    template: *const CK_ATTRIBUTE,
    count: CK_ULONG,
    depth: usize,
    budget: &mut Budget,
) -> Result<Attributes> {
    check_count(count)?;
    ensure!(
        depth <= limits::TEMPLATE_DEPTH,
        CKR_TEMPLATE_INCONSISTENT,
        "templates nest more than {} deep",
        limits::TEMPLATE_DEPTH
    );
    // SAFETY: the application keeps what it passes valid during the call.
    let entries = unsafe { memory::slice(template, count, "the template") }?;
    let mut attributes = Attributes::with_capacity(entries.len());
    for entry in entries {
        // To SoftHSM, the last of two values counts.
        if speaks_softhsm() {
            attributes.remove(entry.type_);
        }
        // SAFETY: the application keeps what it passes valid during the call.
        attributes.agree(entry.type_, unsafe { read_value(entry, depth, budget) }?)?;
    }
    Ok(attributes)
}

fn check_count(count: CK_ULONG) -> Result<()> {
    ensure!(
        count as usize <= limits::TEMPLATE_ATTRIBUTES,
        CKR_ARGUMENTS_BAD,
        "a template has {count} attributes; the limit is {}",
        limits::TEMPLATE_ATTRIBUTES
    );
    Ok(())
}

unsafe fn read_value(entry: &CK_ATTRIBUTE, depth: usize, budget: &mut Budget) -> Result<Value> {
    let (name, len) = (Name(entry.type_), entry.ulValueLen as usize);
    budget.spend(entry.type_, len)?;
    ensure!(
        len == 0 || !entry.pValue.is_null(),
        CKR_ATTRIBUTE_VALUE_INVALID,
        "{name} has a length but a NULL value"
    );
    if attribute::kind(entry.type_) != Some(Kind::Template) {
        // SAFETY: the application keeps what it passes valid during the call.
        let bytes = unsafe { memory::slice(entry.pValue.cast(), entry.ulValueLen, "a value") }?;
        return Value::from_native(entry.type_, bytes);
    }
    ensure!(
        len.is_multiple_of(size_of::<CK_ATTRIBUTE>()),
        CKR_ATTRIBUTE_VALUE_INVALID,
        "{name} is not a whole number of attributes"
    );
    let count = (len / size_of::<CK_ATTRIBUTE>()) as CK_ULONG;
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe { read_nested(entry.pValue.cast(), count, depth + 1, budget) }.map(Value::Template)
}

/// The entries of a template that is to be filled.
///
/// # Safety
/// The array must be valid for its stated length, and writable.
pub(crate) unsafe fn places<'a>(
    template: *mut CK_ATTRIBUTE,
    count: CK_ULONG,
) -> Result<&'a [Cell<CK_ATTRIBUTE>]> {
    check_count(count)?;
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe { memory::cells(template, count, "the template") }
}

/// Answers one entry of `C_GetAttributeValue`.
///
/// # Safety
/// The entry's buffer must be NULL, or writable for its stated length.
pub(crate) unsafe fn fill(place: &Cell<CK_ATTRIBUTE>, reading: Reading) -> Result<()> {
    let name = Name(place.get().type_);
    let fault = match reading {
        // SAFETY: the application keeps what it passes valid during the call.
        Reading::Value(value) => return unsafe { fill_entry(place, value) },
        Reading::Sensitive => refusal!(CKR_ATTRIBUTE_SENSITIVE, "{name} is secret"),
        Reading::Absent => refusal!(CKR_ATTRIBUTE_TYPE_INVALID, "the object has no {name}"),
    };
    Err(unavailable(place, fault))
}

#[inline]
unsafe fn fill_entry(place: &Cell<CK_ATTRIBUTE>, value: &Value) -> Result<()> {
    let (entry, len) = (place.get(), value.native_len());
    let mut result = Ok(());
    if !entry.pValue.is_null() {
        if (entry.ulValueLen as usize) < len {
            return Err(unavailable(place, Fault::NoRoom(len).into()));
        }
        // SAFETY: the buffer is valid for its stated length, which is at least `len`.
        unsafe {
            match value {
                Value::Template(nested) => result = fill_nested(entry.pValue.cast(), nested),
                _ => value.write_native(std::slice::from_raw_parts_mut(entry.pValue.cast(), len)),
            }
        }
    }
    place.set(CK_ATTRIBUTE { ulValueLen: len as CK_ULONG, ..entry });
    result
}

/// The token chooses the entries' types; the caller only brings the buffers.
unsafe fn fill_nested(entries: *mut CK_ATTRIBUTE, nested: &Attributes) -> Result<()> {
    // SAFETY: the application keeps what it passes valid during the call.
    let places = unsafe { memory::cells(entries, nested.len() as CK_ULONG, "a nested template") }?;
    let fill = |(place, (attribute, value)): (&Cell<CK_ATTRIBUTE>, _)| {
        place.set(CK_ATTRIBUTE { type_: attribute, ..place.get() });
        // SAFETY: the application keeps what it passes valid during the call.
        unsafe { fill_entry(place, value) }
    };
    places.iter().zip(nested.iter()).map(fill).fold(Ok(()), Result::and)
}

fn unavailable(place: &Cell<CK_ATTRIBUTE>, error: Error) -> Error {
    place.set(CK_ATTRIBUTE { ulValueLen: CK_UNAVAILABLE_INFORMATION, ..place.get() });
    error
}
