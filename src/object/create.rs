//! Makes an object from a caller's template and what a mechanism contributes.

use std::sync::OnceLock;

use cryptoki_sys::*;

use super::attribute::{self, Kind, Name};
use super::class::Schema;
use super::key::{edwards, forms, rsa};
use super::prepared::Prepared;
use super::rule::{self, *};
use super::usages::Usages;
use super::{Attributes, Lineage, Object, Policy, Value, attributes, encoding};
use crate::crypto::random;
use crate::error::Result;
use crate::{codec, limits};

/// The most that are set before all the others: six usages, and `CKA_EXTRACTABLE`.
const EARLY_DEFAULTS: usize = 7;

/// How a new object comes to be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    Created,
    Generated(CK_MECHANISM_TYPE),
    Unwrapped,
    /// By either side of a key encapsulation.
    Decapsulated,
    /// The flags are those of the keys that it is derived from.
    Derived {
        always_sensitive: bool,
        never_extractable: bool,
    },
    /// From another token, with its history: attributes such as `CKA_LOCAL` are taken as given.
    Migrated,
}

impl Object {
    /// `template` is the caller's, and is held to the rules. `material` is the mechanism's.
    pub fn new(
        mut template: Attributes,
        mut material: Attributes,
        origin: Origin,
        policy: Policy,
    ) -> Result<Self> {
        template.reserve(template.len() + material.len() + EARLY_DEFAULTS);
        edwards::take_asked_type(&mut material, &template);
        forms::adopt(&mut template, &material)?;
        for attribute in [CKA_CLASS, CKA_KEY_TYPE] {
            if let Some(value) = material.ulong(attribute) {
                template.agree(attribute, value)?;
            }
        }
        let schema = Schema::of(&template)?;
        if schema.class == CKO_DATA && matches!(origin, Origin::Derived { .. }) {
            // It told the mechanism how much to derive; a data object has no such attribute.
            template.remove(CKA_VALUE_LEN);
        }
        if template.get(CKA_ALLOWED_MECHANISMS).is_some_and(|list| list.native_len() == 0) {
            // SoftHSM means "all" by it, and some applications "none".
            ensure!(
                origin == Origin::Migrated,
                CKR_ATTRIBUTE_VALUE_INVALID,
                "CKA_ALLOWED_MECHANISMS is empty; leave it out to allow every mechanism"
            );
            template.remove(CKA_ALLOWED_MECHANISMS);
        }
        if origin != Origin::Migrated {
            check_template(&template, &material, &schema, origin, policy)?;
        }
        let claim = Claim::take(&mut template, &schema);
        let is_bare = origin != Origin::Migrated && !decides_reading(&template);

        let mut attributes = template;
        attributes.merge(material)?;
        // The curve may decide it, and may have come with the material.
        let schema = Schema::of(&attributes)?;
        if matches!(origin, Origin::Created | Origin::Migrated) {
            check_required(&attributes, &schema)?;
        }
        policy.default_usages(&mut attributes, &schema);
        if schema.holds_secret() {
            let extractable = extractable_by_default(&attributes, &schema, origin, policy);
            attributes.set_default(CKA_EXTRACTABLE, extractable);
        }
        add_defaults(&mut attributes, &schema);
        let readable_unasked = is_bare && hide_if_stored(&mut attributes);
        if let Some(info) = claim.as_ref().and_then(|claim| claim.for_pss(&attributes)) {
            attributes.set_default(CKA_PUBLIC_KEY_INFO, info);
        }
        complete(&mut attributes, &schema, origin)?;
        policy.check_admits(&attributes)?;
        // Another token may have computed it in another way.
        if let Some(claim) = claim.filter(|_| origin != Origin::Migrated) {
            claim.settle(&mut attributes)?;
        }
        if origin != Origin::Migrated || !attributes.contains(CKA_UNIQUE_ID) {
            attributes.set(CKA_UNIQUE_ID, unique_id()?);
        }

        // Whatever its source, an attribute outside the schema would make the object unreadable.
        schema.check_covers(&attributes)?;
        (schema.check)(&attributes)?;
        let mut object = Self::assemble(attributes, &schema)?;
        object.readable_unasked = readable_unasked;
        policy.check_new(&object)?;
        Ok(object)
    }

    /// Takes attributes that have passed the rules, and notes the answers that every call needs.
    pub(super) fn assemble(mut attributes: Attributes, schema: &Schema) -> Result<Self> {
        ensure!(
            encoding::size(attributes.iter()) <= limits::OBJECT_BYTES,
            CKR_ATTRIBUTE_VALUE_INVALID,
            "the object would be larger than the limit of {} bytes",
            limits::OBJECT_BYTES
        );
        let mut secrets = Attributes::default();
        for rule in schema.type_rules.iter().filter(|rule| rule.has(SECRET)) {
            attributes
                .remove(rule.attribute)
                .into_iter()
                .for_each(|it| secrets.set(rule.attribute, it));
        }
        let hidden = attributes.is(CKA_SENSITIVE) || !attributes.is(CKA_EXTRACTABLE);
        let token = attributes.is(CKA_TOKEN);
        Ok(Self {
            class: schema.class,
            key_type: edwards::acting_type(&attributes),
            type_rules: schema.type_rules,
            usages: Usages::of(&attributes),
            private: attributes.is(CKA_PRIVATE),
            token,
            protected: schema.holds_secret() && hidden,
            readable_unasked: false,
            always_authenticates: attributes.is(CKA_ALWAYS_AUTHENTICATE),
            limits_mechanisms: !attributes.mechanisms(CKA_ALLOWED_MECHANISMS).is_empty(),
            fingerprint: OnceLock::new(),
            prepared: Prepared::default(),
            lineage: (schema.class == CKO_SECRET_KEY && !token).then(|| Lineage::new().into()),
            sources: Vec::new(),
            attributes,
            secrets,
        })
    }
}

fn check_template(
    template: &Attributes,
    material: &Attributes,
    schema: &Schema,
    origin: Origin,
    policy: Policy,
) -> Result<()> {
    let (forbidden, made) = match origin {
        Origin::Created | Origin::Migrated => (NOT_ON_CREATE, "created"),
        Origin::Generated(_) => (NOT_ON_GENERATE, "generated"),
        Origin::Unwrapped => (NOT_ON_UNWRAP, "unwrapped"),
        Origin::Decapsulated => (NOT_ON_UNWRAP, "encapsulated"),
        Origin::Derived { .. } => (NOT_ON_UNWRAP, "derived"),
    };
    for (attribute, value) in template.iter() {
        let (rule, name) = (schema.rule(attribute)?, Name(attribute));
        ensure!(!rule.is_read_only(), CKR_ATTRIBUTE_READ_ONLY, "only the token sets {name}");
        // Clients repeat public values, such as the curve. Comparing a secret would test a guess.
        let repeated = || !rule.has(SECRET) && material.get(attribute) == Some(value);
        ensure!(
            !rule.has(forbidden) || repeated(),
            CKR_TEMPLATE_INCONSISTENT,
            "{name} cannot be given for an object that is {made}"
        );
        policy.check_authority(rule, value)?;
    }
    Ok(())
}

fn check_required(attributes: &Attributes, schema: &Schema) -> Result<()> {
    match schema
        .rules
        .iter()
        .find(|rule| rule.has(REQUIRED) && !attributes.contains(rule.attribute))
    {
        Some(rule) => Err(attributes::missing(rule.attribute)),
        None => Ok(()),
    }
}

/// The standard says so of unwrapped keys. Java and NSS count on it for their working keys.
fn extractable_by_default(
    attributes: &Attributes,
    schema: &Schema,
    origin: Origin,
    policy: Policy,
) -> bool {
    let working_key = schema.class == CKO_SECRET_KEY
        && !attributes.is(CKA_TOKEN)
        && !attributes.is(CKA_SENSITIVE);
    matches!(origin, Origin::Unwrapped | Origin::Decapsulated) || working_key && !policy.strict
}

pub(super) fn decides_reading(template: &Attributes) -> bool {
    template.contains(CKA_SENSITIVE) || template.contains(CKA_EXTRACTABLE)
}

/// For a key that nobody has asked to read: on the token it becomes sensitive, and stays as
/// extractable as it is. Returns whether it can still be read.
pub(super) fn hide_if_stored(key: &mut Attributes) -> bool {
    let is_readable = key.is(CKA_EXTRACTABLE) && !key.is(CKA_SENSITIVE);
    if is_readable && key.is(CKA_TOKEN) {
        key.set(CKA_SENSITIVE, true);
        return false;
    }
    is_readable
}

pub(super) fn add_defaults(attributes: &mut Attributes, schema: &Schema) {
    let defaults = schema.rules.iter().filter_map(|rule| {
        let value = match rule.default {
            rule::Default::None => return None,
            rule::Default::Bool(flag) => flag.into(),
            rule::Default::Ulong(number) => number.into(),
            rule::Default::Empty => match attribute::kind(rule.attribute) {
                Some(Kind::Template) => Value::Template(Attributes::default()),
                _ => Vec::new().into(),
            },
        };
        Some((rule.attribute, value))
    });
    attributes.set_defaults(defaults, schema.rules.len());
}

/// Records the key's history, checks its material and adds the computed attributes.
fn complete(attributes: &mut Attributes, schema: &Schema, origin: Origin) -> Result<()> {
    let inherited = match origin {
        Origin::Generated(mechanism) => {
            attributes.set(CKA_LOCAL, true);
            attributes.set(CKA_KEY_GEN_MECHANISM, mechanism);
            Some((true, true))
        }
        Origin::Derived { always_sensitive, never_extractable } => {
            Some((always_sensitive, never_extractable))
        }
        _ => None,
    };
    if let Some((always_sensitive, never_extractable)) = inherited
        && schema.holds_secret()
    {
        let (sensitive, extractable) =
            (attributes.is(CKA_SENSITIVE), attributes.is(CKA_EXTRACTABLE));
        attributes.set(CKA_ALWAYS_SENSITIVE, always_sensitive && sensitive);
        attributes.set(CKA_NEVER_EXTRACTABLE, never_extractable && !extractable);
    }
    if origin == Origin::Migrated && attributes.is(CKA_LOCAL) {
        // Local to another token: it gets the checks of an imported key.
        attributes.set(CKA_LOCAL, false);
        (schema.complete)(attributes)?;
        attributes.set(CKA_LOCAL, true);
        return Ok(());
    }
    (schema.complete)(attributes)
}

pub(super) fn unique_id() -> Result<Value> {
    Ok(codec::hex(&random::array::<16>()?).into_bytes().into())
}

/// A caller's value for the attribute that the token computes from the rest of the object.
pub(super) struct Claim {
    attribute: CK_ATTRIBUTE_TYPE,
    value: Value,
}

impl Claim {
    pub(crate) fn take(template: &mut Attributes, schema: &Schema) -> Option<Self> {
        let attribute = match schema.class {
            CKO_SECRET_KEY | CKO_CERTIFICATE => CKA_CHECK_VALUE,
            CKO_PUBLIC_KEY | CKO_PRIVATE_KEY => CKA_PUBLIC_KEY_INFO,
            _ => return None,
        };
        template.remove(attribute).map(|value| Self { attribute, value })
    }

    /// No other attribute says that an RSA key is for PSS alone.
    fn for_pss(&self, key: &Attributes) -> Option<&[u8]> {
        let Value::Bytes(info) = &self.value else { return None };
        let is_rsa = key.ulong(CKA_KEY_TYPE) == Some(CKK_RSA);
        (is_rsa && rsa::pss::algorithm(info).is_some()).then_some(info)
    }

    /// An empty check value withholds the real one; any other claim must be right.
    pub(crate) fn settle(self, attributes: &mut Attributes) -> Result<()> {
        let Self { attribute, value } = self;
        if value.native_len() == 0 {
            if attribute == CKA_CHECK_VALUE {
                attributes.set(attribute, value);
            }
            return Ok(());
        }
        ensure!(
            attributes.get(attribute).is_none_or(|own| *own == value),
            CKR_ATTRIBUTE_VALUE_INVALID,
            "{} does not match the rest of the object",
            Name(attribute)
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn aes(value: u8, history: Attributes, origin: Origin) -> Result<Object> {
        let template = history.with(CKA_CLASS, CKO_SECRET_KEY).with(CKA_KEY_TYPE, CKK_AES);
        let template = template.with(CKA_VALUE, vec![value; 16]);
        Object::new(template, Attributes::default(), origin, Policy::default())
    }

    #[test]
    fn an_object_does_not_deref_to_its_secret_even_if_that_is_readable() {
        let key =
            aes(1, Attributes::default().with(CKA_EXTRACTABLE, true), Origin::Created).unwrap();
        assert!(!key.is_protected() && key.equals_even_if_secret(CKA_VALUE, &vec![1; 16].into()));
        assert!(key.iter().all(|(attribute, _)| attribute != CKA_VALUE));
    }

    #[test]
    fn a_migrated_key_keeps_its_history_and_its_fingerprint() {
        let history = Attributes::default()
            .with(CKA_LOCAL, true)
            .with(CKA_KEY_GEN_MECHANISM, CKM_AES_KEY_GEN)
            .with(CKA_SENSITIVE, true)
            .with(CKA_ALWAYS_SENSITIVE, true)
            .with(CKA_TRUSTED, true);
        let migrated = aes(1, history.clone(), Origin::Migrated).unwrap();
        assert!(migrated.matches(&history));

        let [same, other] = [1, 2].map(|value| aes(value, Attributes::default(), Origin::Created));
        assert_eq!(migrated.fingerprint(), same.unwrap().fingerprint());
        assert_ne!(migrated.fingerprint(), other.unwrap().fingerprint());
        assert!(aes(1, history.with(CKA_MODULUS, vec![1]), Origin::Migrated).is_err());
    }
}
