//! Comparing an object with a template.

use cryptoki_sys::*;

use super::key::forms;
use super::{Attributes, Object, Value};

impl Object {
    /// Whether each attribute of the template can be read here, and means the same.
    pub(crate) fn matches(&self, template: &Attributes) -> bool {
        template.iter().all(|(attribute, wanted)| self.reads_as(attribute, wanted))
    }

    /// Whether the attribute has this value, even if it is secret and protected. No application may
    /// ask that, since it would test a guess.
    pub(crate) fn equals_even_if_secret(
        &self,
        attribute: CK_ATTRIBUTE_TYPE,
        value: &Value,
    ) -> bool {
        self.any_attribute(attribute) == Some(value)
    }

    pub(super) fn reads_as(&self, attribute: CK_ATTRIBUTE_TYPE, wanted: &Value) -> bool {
        let is_wanted = |own| forms::is_same(self, attribute, own, wanted);
        !(self.protected && self.is_secret(attribute))
            && self.any_attribute(attribute).is_some_and(is_wanted)
    }
}
