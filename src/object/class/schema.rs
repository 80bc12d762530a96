//! The rules of one class and type of object, and what the classes share.

use cryptoki_sys::*;

use super::merged;
use crate::error::{Error, Result};
use crate::object::Attributes;
use crate::object::attribute::Name;
use crate::object::key::Complete;
use crate::object::rule::*;

/// The rules for one class and type of object.
pub(crate) struct Schema {
    pub(crate) class: CK_OBJECT_CLASS,
    /// All of them, sorted by attribute.
    pub(crate) rules: &'static [Rule],
    /// Those of the key type or certificate type.
    pub(crate) type_rules: &'static [Rule],
    /// The usage attributes that are true by default.
    pub(crate) usages: &'static [CK_ATTRIBUTE_TYPE],
    /// Runs on a new object.
    pub(crate) complete: Complete,
    /// Runs on a new object and after each change.
    pub(crate) check: fn(&Attributes) -> Result<()>,
}

impl Schema {
    pub(super) fn plain(class: CK_OBJECT_CLASS, rules: &'static [Rule]) -> Self {
        Self {
            class,
            rules: merged::rules([&[], rules, &[], STORAGE]),
            type_rules: &[],
            usages: &[],
            complete: |_| Ok(()),
            check: |_| Ok(()),
        }
    }

    pub(crate) fn holds_secret(&self) -> bool {
        matches!(self.class, CKO_PRIVATE_KEY | CKO_SECRET_KEY)
    }

    #[inline]
    pub(crate) fn find(&self, attribute: CK_ATTRIBUTE_TYPE) -> Option<&'static Rule> {
        let at = self.rules.binary_search_by_key(&attribute, |rule| rule.attribute);
        at.ok().map(|at| &self.rules[at])
    }

    /// The rule for an attribute that a template names.
    #[inline]
    pub(crate) fn rule(&self, attribute: CK_ATTRIBUTE_TYPE) -> Result<&'static Rule> {
        self.find(attribute).ok_or_else(|| foreign(attribute))
    }

    /// Refuses an attribute that has no rule.
    pub(crate) fn check_covers(&self, attributes: &Attributes) -> Result<()> {
        // Both are sorted.
        let mut rules = self.rules.iter();
        let mut types = attributes.iter().map(|(attribute, _)| attribute);
        let stranger = types.find(|attribute| !rules.any(|rule| rule.attribute == *attribute));
        stranger.map_or(Ok(()), |attribute| Err(foreign(attribute)))
    }
}

fn foreign(attribute: CK_ATTRIBUTE_TYPE) -> Error {
    let name = Name(attribute);
    refusal!(
        CKR_TEMPLATE_INCONSISTENT,
        "{name} does not belong to an object of this class and type"
    )
}

/// Every object has these.
pub(crate) static STORAGE: &[Rule] = &[
    given(CKA_CLASS, REQUIRED),
    given(CKA_UNIQUE_ID, READ_ONLY),
    flag(CKA_TOKEN, false, MODIFIABLE_ON_COPY),
    flag(CKA_PRIVATE, false, MODIFIABLE_ON_COPY),
    flag(CKA_MODIFIABLE, true, MODIFIABLE_ON_COPY),
    flag(CKA_DESTROYABLE, true, MODIFIABLE_ON_COPY),
    flag(CKA_COPYABLE, true, MODIFIABLE | STAYS_FALSE),
    empty(CKA_LABEL, MODIFIABLE),
];

/// Whether a byte string is present and not empty.
pub(crate) fn filled(attributes: &Attributes, attribute: CK_ATTRIBUTE_TYPE) -> bool {
    attributes.bytes(attribute).is_some_and(|bytes| !bytes.is_empty())
}

/// For the standard's enumerations, which count from zero.
pub(crate) fn check_at_most(
    attributes: &Attributes,
    attribute: CK_ATTRIBUTE_TYPE,
    highest: CK_ULONG,
) -> Result<()> {
    let value = attributes.ulong(attribute).unwrap_or_default();
    ensure!(value <= highest, CKR_ATTRIBUTE_VALUE_INVALID, "{} cannot be {value}", Name(attribute));
    Ok(())
}
