//! What an application may put in a template, whichever way it arrives.

use cryptoki_sys::*;

use super::attribute::Name;
use super::{Attributes, Value};
use crate::error::Result;
use crate::limits;

/// The bytes that a template's values may still take, as an application would lay them out.
pub(crate) struct Budget(usize);

impl Budget {
    pub(crate) fn new() -> Self {
        Self(limits::OBJECT_BYTES)
    }

    pub(crate) fn spend(&mut self, attribute: CK_ATTRIBUTE_TYPE, len: usize) -> Result<()> {
        ensure!(
            len <= limits::ATTRIBUTE_BYTES.min(self.0),
            CKR_ATTRIBUTE_VALUE_INVALID,
            "{} has {len} bytes; the limits are {} for a value and {} for a template",
            Name(attribute),
            limits::ATTRIBUTE_BYTES,
            limits::OBJECT_BYTES
        );
        self.0 -= len;
        Ok(())
    }
}

impl Attributes {
    /// What reading them from C would have checked, and decoding them has not.
    pub(super) fn check_values(&self, budget: &mut Budget) -> Result<()> {
        self.iter().try_for_each(|(attribute, value)| {
            budget.spend(attribute, value.native_len())?;
            match value {
                Value::Template(nested) => nested.check_values(budget),
                _ => value.check_date(attribute),
            }
        })
    }
}
