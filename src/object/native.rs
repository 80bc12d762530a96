//! The form of attribute values in an application's memory.

use cryptoki_sys::*;

use super::Value;
use super::attribute::{self, Kind, Name};
use crate::error::Result;
use crate::heap;

const ULONG_BYTES: usize = size_of::<CK_ULONG>();

impl Value {
    /// Reads any value but a template, which holds pointers.
    pub(crate) fn from_native(attribute: CK_ATTRIBUTE_TYPE, bytes: &[u8]) -> Result<Self> {
        let name = Name(attribute);
        let Some(kind) = attribute::kind(attribute) else {
            refuse!(CKR_ATTRIBUTE_TYPE_INVALID, "{name} is unknown");
        };
        let value = match (kind, bytes, bytes.as_chunks::<ULONG_BYTES>()) {
            (Kind::Bool, [flag], _) => Self::Bool(*flag != CK_FALSE),
            (Kind::Ulong, _, ([number], [])) => Self::Ulong(CK_ULONG::from_ne_bytes(*number)),
            (Kind::Mechanisms, _, (list, [])) => {
                let mut mechanisms = heap::with_capacity(list.len())?;
                mechanisms.extend(list.iter().copied().map(CK_ULONG::from_ne_bytes));
                Self::Mechanisms(mechanisms)
            }
            (Kind::Bytes, ..) => heap::copy(bytes)?.into(),
            (Kind::Date, ..) if is_date(bytes) => bytes.into(),
            _ => refuse!(
                CKR_ATTRIBUTE_VALUE_INVALID,
                "{name} has a malformed value of {} bytes",
                bytes.len()
            ),
        };
        Ok(value)
    }

    /// For a value that did not come from [`Value::from_native`].
    pub(super) fn check_date(&self, attribute: CK_ATTRIBUTE_TYPE) -> Result<()> {
        match (attribute::kind(attribute), self) {
            (Some(Kind::Date), Self::Bytes(bytes)) => Self::from_native(attribute, bytes).map(drop),
            _ => Ok(()),
        }
    }

    /// The length that an application sees.
    pub(crate) fn native_len(&self) -> usize {
        match self {
            Self::Bool(_) => size_of::<CK_BBOOL>(),
            Self::Ulong(_) => ULONG_BYTES,
            Self::Bytes(bytes) => bytes.len(),
            Self::Mechanisms(list) => list.len() * ULONG_BYTES,
            Self::Template(template) => template.len() * size_of::<CK_ATTRIBUTE>(),
        }
    }

    /// With the values in a template, which [`Value::native_len`] leaves out.
    pub(crate) fn total_len(&self) -> usize {
        let Self::Template(template) = self else { return self.native_len() };
        self.native_len() + template.iter().map(|(_, value)| value.total_len()).sum::<usize>()
    }

    /// Writes any value but a template into a buffer of [`Value::native_len`] bytes.
    pub(crate) fn write_native(&self, buffer: &mut [u8]) {
        match self {
            Self::Bool(flag) => buffer[0] = CK_BBOOL::from(*flag),
            Self::Ulong(number) => buffer.copy_from_slice(&number.to_ne_bytes()),
            Self::Bytes(bytes) => buffer.copy_from_slice(bytes),
            Self::Mechanisms(list) => {
                for (place, mechanism) in buffer.as_chunks_mut().0.iter_mut().zip(list) {
                    *place = mechanism.to_ne_bytes();
                }
            }
            Self::Template(_) => unreachable!("a template is written attribute by attribute"),
        }
    }
}

/// Older applications write "no date" as eight zero bytes.
fn is_date(bytes: &[u8]) -> bool {
    bytes.is_empty() || bytes == [0; 8] || bytes.len() == 8 && bytes.iter().all(u8::is_ascii_digit)
}
