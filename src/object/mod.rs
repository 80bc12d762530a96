//! Objects as immutable values, and the rules for their attributes.

pub mod attribute;
mod attributes;
mod change;
mod class;
mod create;
mod demands;
mod encoding;
pub mod key;
mod key_use;
mod lineage;
mod matching;
mod native;
pub mod nss;
mod policy;
mod prepared;
mod profile;
pub(crate) mod rule;
mod source;
mod stored;
mod template;
mod usages;
mod wire;

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

pub use attributes::Value;
pub use create::Origin;
use cryptoki_sys::*;
pub(crate) use demands::drop_zero_length;
pub(crate) use key_use::{KeyUse, ObjectRef};
pub(crate) use lineage::Lineage;
pub use policy::Policy;
pub(crate) use profile::profiles;
pub(crate) use source::Source;
pub(crate) use template::Budget;

use self::rule::{IDENTIFIES, Rule, SECRET};
use self::usages::Usages;
use crate::codec::Writer;
use crate::crypto::hash::{Hasher, SHA256};
use crate::error::Result;

/// A complete, checked set of attributes. A change makes a new object.
///
/// It derefs to the attributes that are not secret. The others need a [`KeyUse`].
pub struct Object {
    attributes: Attributes,
    secrets: Attributes,
    class: CK_OBJECT_CLASS,
    key_type: Option<CK_KEY_TYPE>,
    /// The rules of the key type, which alone can mark an attribute secret or identifying.
    type_rules: &'static [Rule],
    usages: Usages,
    private: bool,
    token: bool,
    protected: bool,
    /// A secret session key that can be read, though no template has asked for that.
    readable_unasked: bool,
    always_authenticates: bool,
    limits_mechanisms: bool,
    fingerprint: OnceLock<[u8; 32]>,
    prepared: prepared::Prepared,
    lineage: Option<Arc<Lineage>>,
    sources: Vec<Source>,
}

/// What an application may learn of one attribute.
pub(crate) enum Reading<'a> {
    Value(&'a Value),
    Sensitive,
    Absent,
}

impl<'a> From<Option<&'a Value>> for Reading<'a> {
    fn from(value: Option<&'a Value>) -> Self {
        value.map_or(Self::Absent, Self::Value)
    }
}

impl Object {
    #[inline]
    pub fn class(&self) -> CK_OBJECT_CLASS {
        self.class
    }

    /// The type that the key acts as; see [`key::edwards::acting_type`].
    #[inline]
    pub fn key_type(&self) -> Option<CK_KEY_TYPE> {
        self.key_type
    }

    #[inline]
    pub(crate) fn is_private(&self) -> bool {
        self.private
    }

    #[inline]
    pub(crate) fn is_token(&self) -> bool {
        self.token
    }

    /// Whether this is a key whose secret may not be read: it is sensitive or unextractable.
    #[inline]
    pub(crate) fn is_protected(&self) -> bool {
        self.protected
    }

    /// Whether a usage attribute, such as `CKA_SIGN`, is true.
    #[inline]
    pub(crate) fn permits(&self, usage: CK_ATTRIBUTE_TYPE) -> bool {
        self.usages.contains(usage)
    }

    /// Whether `CKA_ALLOWED_MECHANISMS` is absent or lists the mechanism.
    #[inline]
    pub(crate) fn allows(&self, mechanism: CK_MECHANISM_TYPE) -> bool {
        !self.limits_mechanisms || self.mechanisms(CKA_ALLOWED_MECHANISMS).contains(&mechanism)
    }

    #[inline]
    pub(crate) fn always_authenticates(&self) -> bool {
        self.always_authenticates
    }

    /// Only a secret session key has one, and only if it is no copy of a token key.
    #[inline]
    pub(crate) fn lineage(&self) -> Option<&Lineage> {
        self.lineage.as_deref()
    }

    /// They are noted only for a client of the service, and are never stored.
    pub(crate) fn sources(&self) -> &[Source] {
        &self.sources
    }

    pub(crate) fn with_sources(self, sources: Vec<Source>) -> Self {
        Self { sources, ..self }
    }

    pub fn unique_id(&self) -> &[u8] {
        self.bytes(CKA_UNIQUE_ID).unwrap_or_default()
    }

    /// Whether the attribute is part of a key's secret, readable or not.
    pub(crate) fn is_secret(&self, attribute: CK_ATTRIBUTE_TYPE) -> bool {
        self.type_rules.iter().any(|rule| rule.attribute == attribute && rule.has(SECRET))
    }

    pub(crate) fn without_secrets(&self) -> Result<Self> {
        let (attributes, (secrets, fingerprint, prepared, sources)) =
            (self.try_clone()?, Default::default());
        Ok(Self { attributes, secrets, fingerprint, prepared, sources, lineage: None, ..*self })
    }

    /// The length of the object's encoding.
    pub fn size(&self) -> usize {
        encoding::size(self.iter().chain(self.secrets.iter()))
    }

    /// A search for the objects that this new one takes the place of. A token has one trust
    /// object per certificate and one S/MIME profile per person; NSS changes them by making more.
    pub(crate) fn supersedes(&self) -> Result<Option<Attributes>> {
        let names = match self.class {
            CKO_TRUST | nss::CKO_NSS_TRUST => [CKA_ISSUER, CKA_SERIAL_NUMBER],
            nss::CKO_NSS_SMIME => [CKA_SUBJECT, nss::CKA_NSS_EMAIL],
            _ => return Ok(None),
        };
        let mut search = Attributes::default();
        for attribute in names.into_iter().chain([CKA_CLASS, CKA_TOKEN]) {
            let Some(value) = self.get(attribute) else { return Ok(None) };
            search.set(attribute, value.try_clone()?);
        }
        Ok(Some(search))
    }

    /// Equal for all objects that hold the same key. It is a plain hash of the secret, so it
    /// leaves the token only under seal.
    pub(crate) fn fingerprint(&self) -> &[u8; 32] {
        self.fingerprint.get_or_init(|| {
            let identifying = self.type_rules.iter().filter(|rule| rule.has(IDENTIFIES));
            let mut identity = Attributes::default();
            for attribute in identifying.map(|rule| rule.attribute).chain([CKA_CLASS, CKA_KEY_TYPE])
            {
                if let Some(value) = self.any_attribute(attribute) {
                    identity.set(attribute, value.clone());
                }
            }
            let mut writer = Writer::default();
            encoding::write(identity.iter(), &mut writer);
            let mut fingerprint = [0; 32];
            // Unlike the one-part hash, this one wipes itself.
            Hasher::new(&SHA256).finish_into(writer.written(), &mut fingerprint);
            fingerprint
        })
    }

    fn any_attribute(&self, attribute: CK_ATTRIBUTE_TYPE) -> Option<&Value> {
        self.secrets.get(attribute).or_else(|| self.get(attribute))
    }

    fn all_attributes(&self) -> Result<Attributes> {
        let mut all = self.attributes.try_clone()?;
        all.merge(self.secrets.try_clone()?).map(|()| all)
    }
}

impl Deref for Object {
    type Target = Attributes;

    fn deref(&self) -> &Attributes {
        &self.attributes
    }
}

pub use attributes::Attributes;
