//! Which attributes each class of object has.

mod certificate;
mod key;
mod merged;
mod trust;

use cryptoki_sys::*;

use super::Attributes;
use super::attribute::Name;
use super::key::Complete;
use super::nss::*;
use super::rule::*;
use crate::error::{Error, Result};

/// The rules for one class and type of object.
pub struct Schema {
    pub class: CK_OBJECT_CLASS,
    /// All of them, sorted by attribute.
    pub rules: &'static [Rule],
    /// Those of the key type or certificate type.
    pub type_rules: &'static [Rule],
    /// The usage attributes that are true by default.
    pub usages: &'static [CK_ATTRIBUTE_TYPE],
    /// Runs on a new object.
    pub complete: Complete,
    /// Runs on a new object and after each change.
    pub check: fn(&Attributes) -> Result<()>,
}

impl Schema {
    /// The schema of an object that applications can make and the token can store.
    pub fn of(attributes: &Attributes) -> Result<Self> {
        Ok(match attributes.require_ulong(CKA_CLASS)? {
            CKO_DATA => Self::plain(CKO_DATA, DATA),
            CKO_CERTIFICATE => {
                certificate::schema(attributes.require_ulong(CKA_CERTIFICATE_TYPE)?)?
            }
            class @ (CKO_PUBLIC_KEY | CKO_PRIVATE_KEY | CKO_SECRET_KEY | CKO_DOMAIN_PARAMETERS) => {
                key::schema(class, attributes.require_ulong(CKA_KEY_TYPE)?)?
            }
            CKO_TRUST => Self { check: trust::check, ..Self::plain(CKO_TRUST, trust::TRUST) },
            CKO_NSS_TRUST => Self::plain(CKO_NSS_TRUST, trust::NSS_TRUST),
            CKO_NSS_CRL => Self::plain(CKO_NSS_CRL, NSS_CRL),
            CKO_NSS_SMIME => Self::plain(CKO_NSS_SMIME, NSS_SMIME),
            class => refuse!(
                CKR_ATTRIBUTE_VALUE_INVALID,
                "CKA_CLASS {class:#x} is not a class of object that can be made"
            ),
        })
    }

    pub fn profile() -> Self {
        Self::plain(CKO_PROFILE, PROFILE)
    }

    fn plain(class: CK_OBJECT_CLASS, rules: &'static [Rule]) -> Self {
        Self {
            class,
            rules: merged::rules([&[], rules, &[], STORAGE]),
            type_rules: &[],
            usages: &[],
            complete: |_| Ok(()),
            check: |_| Ok(()),
        }
    }

    pub fn holds_secret(&self) -> bool {
        matches!(self.class, CKO_PRIVATE_KEY | CKO_SECRET_KEY)
    }

    #[inline]
    pub fn find(&self, attribute: CK_ATTRIBUTE_TYPE) -> Option<&'static Rule> {
        let at = self.rules.binary_search_by_key(&attribute, |rule| rule.attribute);
        at.ok().map(|at| &self.rules[at])
    }

    /// The rule for an attribute that a template names.
    #[inline]
    pub fn rule(&self, attribute: CK_ATTRIBUTE_TYPE) -> Result<&'static Rule> {
        self.find(attribute).ok_or_else(|| foreign(attribute))
    }

    /// Refuses an attribute that has no rule.
    pub fn check_covers(&self, attributes: &Attributes) -> Result<()> {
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
static STORAGE: &[Rule] = &[
    given(CKA_CLASS, REQUIRED),
    given(CKA_UNIQUE_ID, READ_ONLY),
    flag(CKA_TOKEN, false, MODIFIABLE_ON_COPY),
    flag(CKA_PRIVATE, false, MODIFIABLE_ON_COPY),
    flag(CKA_MODIFIABLE, true, MODIFIABLE_ON_COPY),
    flag(CKA_DESTROYABLE, true, MODIFIABLE_ON_COPY),
    flag(CKA_COPYABLE, true, MODIFIABLE | STAYS_FALSE),
    empty(CKA_LABEL, MODIFIABLE),
];

static DATA: &[Rule] = &[
    empty(CKA_APPLICATION, MODIFIABLE),
    empty(CKA_OBJECT_ID, MODIFIABLE),
    empty(CKA_VALUE, MODIFIABLE),
];

static PROFILE: &[Rule] = &[given(CKA_PROFILE_ID, READ_ONLY)];

static NSS_CRL: &[Rule] = &[
    given(CKA_SUBJECT, REQUIRED),
    given(CKA_VALUE, REQUIRED | MODIFIABLE),
    empty(CKA_NSS_URL, MODIFIABLE),
    flag(CKA_NSS_KRL, false, 0),
];

static NSS_SMIME: &[Rule] = &[
    given(CKA_SUBJECT, REQUIRED),
    given(CKA_NSS_EMAIL, REQUIRED),
    empty(CKA_NSS_SMIME_TIMESTAMP, MODIFIABLE),
    empty(CKA_VALUE, MODIFIABLE),
];

/// Whether a byte string is present and not empty.
fn filled(attributes: &Attributes, attribute: CK_ATTRIBUTE_TYPE) -> bool {
    attributes.bytes(attribute).is_some_and(|bytes| !bytes.is_empty())
}

/// For the standard's enumerations, which count from zero.
fn check_at_most(
    attributes: &Attributes,
    attribute: CK_ATTRIBUTE_TYPE,
    highest: CK_ULONG,
) -> Result<()> {
    let value = attributes.ulong(attribute).unwrap_or_default();
    ensure!(value <= highest, CKR_ATTRIBUTE_VALUE_INVALID, "{} cannot be {value}", Name(attribute));
    Ok(())
}
