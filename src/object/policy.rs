//! What a key may be used for, and the limits that the strict setting puts on that.

use cryptoki_sys::*;

use super::attribute::Name;
use super::class::Schema;
use super::key::{ec, rsa};
use super::rule::{Rule, SO_ONLY};
use super::usages::USAGES;
use super::{Attributes, Object, Value};
use crate::error::Result;
use crate::limits;

/// What the rules need to know of the configuration and of the caller.
#[derive(Clone, Copy, Debug, Default)]
pub struct Policy {
    pub strict: bool,
    /// Whether RSA keys and curves below the usual sizes are taken.
    pub legacy: bool,
    pub security_officer: bool,
}

impl Policy {
    /// Turns on the key type's default usages that the template does not mention. Under the
    /// strict setting a key wraps only if asked to, and then has no other use by default.
    pub(super) fn default_usages(self, attributes: &mut Attributes, schema: &Schema) {
        let wraps = attributes.is(CKA_WRAP) || attributes.is(CKA_UNWRAP);
        for &usage in schema.usages {
            let withheld = self.strict && (wraps || matches!(usage, CKA_WRAP | CKA_UNWRAP));
            if !withheld && schema.find(usage).is_some() {
                attributes.set_default(usage, true);
            }
        }
    }

    /// Whether this caller may give the attribute this value.
    pub(super) fn check_authority(self, rule: &Rule, value: &Value) -> Result<()> {
        ensure!(
            !rule.has(SO_ONLY) || self.security_officer || *value == Value::Bool(false),
            CKR_ATTRIBUTE_READ_ONLY,
            "only the SO can set {}",
            Name(rule.attribute)
        );
        Ok(())
    }

    /// Checks the type and size of a key that is coming into the token.
    pub(crate) fn check_admits(self, key: &Attributes) -> Result<()> {
        let key_type = key.ulong(CKA_KEY_TYPE);
        ensure!(
            self.legacy || key_type != Some(CKK_DSA),
            CKR_ATTRIBUTE_VALUE_INVALID,
            "DSA keys are not supported without the setting legacy_mechanisms"
        );
        match legacy_bits(key_type, key) {
            Some(bits) if !self.legacy && key_type == Some(CKK_RSA) => refuse!(
                CKR_ATTRIBUTE_VALUE_INVALID,
                "without the setting legacy_mechanisms an RSA modulus has at least {} bits, not {bits}",
                limits::RSA_BITS.start()
            ),
            Some(bits) if !self.legacy => refuse!(
                CKR_CURVE_NOT_SUPPORTED,
                "a curve of {bits} bits needs the setting legacy_mechanisms"
            ),
            _ => Ok(()),
        }
    }

    /// Checks a key against a mechanism's least size: the token may hold it from a time when the
    /// configuration was another.
    #[inline]
    pub(crate) fn check_size(self, key: &Object, least: CK_ULONG) -> Result<()> {
        let Some(bits) = legacy_bits(key.key_type, key) else { return Ok(()) };
        ensure!(
            self.legacy,
            CKR_KEY_SIZE_RANGE,
            "a key of {bits} bits needs the setting legacy_mechanisms"
        );
        ensure!(
            bits as CK_ULONG >= least,
            CKR_KEY_SIZE_RANGE,
            "the mechanism needs a key of {least} bits or more, not {bits}"
        );
        Ok(())
    }

    /// Checks a key that is being made or copied.
    pub(super) fn check_new(self, key: &Object) -> Result<()> {
        if !self.strict || !matches!(key.class, CKO_PRIVATE_KEY | CKO_SECRET_KEY) {
            return Ok(());
        }
        ensure!(
            key.private || !key.token,
            CKR_TEMPLATE_INCONSISTENT,
            "under the strict setting a private or secret token key needs CKA_PRIVATE"
        );
        ensure!(
            !mixes_wrapping(key),
            CKR_TEMPLATE_INCONSISTENT,
            "under the strict setting a key with CKA_WRAP or CKA_UNWRAP has no other use"
        );
        Ok(())
    }

    /// Checks the two halves of a pair together, when the token makes the public one.
    pub(crate) fn check_pair(self, public: &Object, private: &Object) -> Result<()> {
        let openers = USAGES.into_iter().filter(|usage| *usage != CKA_UNWRAP);
        let clashes = openers.map(|usage| (CKA_WRAP, usage)).chain([(CKA_ENCRYPT, CKA_UNWRAP)]);
        for (outward, inward) in clashes {
            ensure!(
                !(self.strict && public.permits(outward) && private.permits(inward)),
                CKR_TEMPLATE_INCONSISTENT,
                "under the strict setting a key pair cannot have both {} and {}",
                Name(outward),
                Name(inward)
            );
        }
        Ok(())
    }

    /// Checks a key that is about to wrap or unwrap: it may be older than the strict setting.
    pub(crate) fn check_wrapping_key(self, key: &Object) -> Result<()> {
        ensure!(
            !(self.strict && mixes_wrapping(key)),
            CKR_KEY_FUNCTION_NOT_PERMITTED,
            "under the strict setting a key with other uses cannot wrap or unwrap"
        );
        Ok(())
    }

    /// Refuses a change or copy that gives a key a new use, where that would undo a protection:
    /// a key could otherwise wrap first and decrypt later.
    pub(super) fn check_gains(self, before: &Object, after: &Object) -> Result<()> {
        let gained = |usage: &CK_ATTRIBUTE_TYPE| after.permits(*usage) && !before.permits(*usage);
        let Some(usage) = USAGES.into_iter().find(gained).map(Name) else { return Ok(()) };
        ensure!(
            !self.strict,
            CKR_ATTRIBUTE_READ_ONLY,
            "under the strict setting {usage} cannot be turned on later"
        );
        ensure!(
            self.security_officer || !before.is(CKA_TRUSTED),
            CKR_ATTRIBUTE_READ_ONLY,
            "only the SO can turn on {usage} for a trusted key"
        );
        Ok(())
    }
}

/// The size of a key that only the setting `legacy_mechanisms` admits.
#[inline]
fn legacy_bits(key_type: Option<CK_KEY_TYPE>, key: &Attributes) -> Option<usize> {
    let (bits, usual) = match key_type? {
        CKK_RSA => (rsa::modulus_bits(key)?, limits::RSA_BITS),
        CKK_EC => (ec::curve(key).ok()?.bits, limits::CURVE_BITS),
        _ => return None,
    };
    (bits < *usual.start()).then_some(bits)
}

/// Any other use of a wrapping key can open or forge wrapped keys: encryption, a MAC and derivation
/// all give away the cipher's output, which undoes a counter mode. A raw RSA signature and a
/// decapsulation decrypt, and ECDH yields the key of an ECDH wrap.
fn mixes_wrapping(key: &Object) -> bool {
    key.class != CKO_PUBLIC_KEY && key.usages.mixes_wrapping()
}
