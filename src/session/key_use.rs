//! The only way from a handle to key material.

use cryptoki_sys::*;

use super::ObjectHandle;
use super::access::Access;
use super::caller::Caller;
use super::context_login::ContextLogin;
use super::objects::Objects;
use crate::config::Rights;
use crate::error::{Error, Result};
use crate::mechanism::{Mechanism, Purpose, tls};
use crate::object::attribute::Name;
use crate::object::{Attributes, KeyUse, Object, ObjectRef, Policy, key};

/// What a caller wants a key for.
#[derive(Clone, Copy)]
pub(crate) enum Intent<'a> {
    /// It is the mechanism's own key.
    Use(&'static Mechanism, Purpose),
    /// The parameters of a derivation name it as a further input.
    DerivationInput(&'static Mechanism),
    /// `C_DigestKey`.
    Digest,
    /// It is to leave the token, wrapped under this key.
    WrappedBy(&'a KeyUse, &'static Mechanism),
    /// `C_GetAttributeValue`, of an attribute that is secret.
    Read,
    /// `C_CopyObject` with this template, of any object.
    Copy(&'a Attributes),
}

/// The parts of a session that decide on the use of a key.
pub(crate) struct KeyAccess<'a> {
    caller: &'a Caller,
    objects: &'a mut Objects,
    context_login: &'a mut ContextLogin,
}

impl<'a> KeyAccess<'a> {
    pub(super) fn new(
        caller: &'a Caller,
        objects: &'a mut Objects,
        context_login: &'a mut ContextLogin,
    ) -> Self {
        Self { caller, objects, context_login }
    }

    pub(super) fn caller(&self) -> &'a Caller {
        self.caller
    }

    pub(super) fn objects(&mut self) -> &mut Objects {
        self.objects
    }

    /// Checks all that can forbid the use. An operation gets its context login after its start,
    /// so that alone is left to each of its calls.
    pub(super) fn authorize(&mut self, handle: ObjectHandle, intent: Intent) -> Result<KeyUse> {
        let key = KeyUse::authorized(self.check(handle, intent)?.clone());
        self.caller.with_record(|record| record.note_key(&key));
        Ok(key)
    }

    /// As [`Self::authorize`], for an operation that restarts. Returns whether the handle names the
    /// key that it has.
    pub(super) fn authorize_again(
        &mut self,
        handle: ObjectHandle,
        intent: Intent,
        earlier: &KeyUse,
    ) -> Result<bool> {
        self.check(handle, intent).map(|key| earlier.is_of(key))
    }

    fn check(&mut self, handle: ObjectHandle, intent: Intent) -> Result<&ObjectRef> {
        let is_copy = matches!(intent, Intent::Copy(_));
        let key = self.objects.get(self.caller, handle);
        let key = key.map_err(|error| if is_copy { error } else { as_key_fault(error) })?;
        self.caller.check_rights(|access| check_rights(access, key, intent))?;
        if is_copy || key.class() == CKO_DATA && takes_data(intent) {
            return Ok(key);
        }
        check_is_key(key)?;
        match intent {
            Intent::Use(mechanism, purpose) => {
                check_use(key, mechanism, purpose)?;
                self.caller.policy().check_size(key, mechanism.key_sizes.0)?;
                if key.always_authenticates() && purpose.is_single_call() && !is_harmless(mechanism)
                {
                    self.context_login.check_single_call(handle)?;
                }
                if matches!(purpose, Purpose::Wrap | Purpose::Unwrap) {
                    self.caller.policy().check_wrapping_key(key)?;
                }
            }
            Intent::DerivationInput(mechanism) => check_derivation_input(key, mechanism)?,
            Intent::Digest => check_digestible(key, self.caller.policy())?,
            Intent::WrappedBy(wrapper, _) => check_wrappable(key, wrapper)?,
            Intent::Read => {
                ensure!(!key.is_protected(), CKR_ATTRIBUTE_SENSITIVE, "the key cannot be read");
            }
            Intent::Copy(_) => {}
        }
        Ok(key)
    }

    /// Tells which key a handle names, for saved state. It gives no use of the key.
    pub(super) fn fingerprint(&mut self, handle: ObjectHandle) -> Result<&[u8; 32]> {
        let key = self.objects.get(self.caller, handle).map_err(as_key_fault)?;
        check_is_key(key)?;
        Ok(key.fingerprint())
    }
}

fn as_key_fault(error: Error) -> Error {
    error.recode(CKR_OBJECT_HANDLE_INVALID, CKR_KEY_HANDLE_INVALID)
}

fn check_rights(access: &Access, key: &Object, intent: Intent) -> Result<()> {
    match intent {
        Intent::Use(mechanism, _) if is_harmless(mechanism) => Ok(()),
        Intent::Use(mechanism, purpose) => access.check_use(key, mechanism, purpose),
        Intent::DerivationInput(mechanism) => access.check_use(key, mechanism, Purpose::Derive),
        Intent::WrappedBy(wrapper, mechanism) => access.check_wrapping(key, wrapper, mechanism),
        // A key's hash can stand in for it.
        Intent::Digest => access.check(key, Rights::EVERY_USE, CKR_KEY_INDIGESTIBLE),
        Intent::Read => access.check(key, Rights::EVERY_USE, CKR_ATTRIBUTE_SENSITIVE),
        Intent::Copy(template) => access.check_copy(key, template),
    }
}

fn check_is_key(object: &Object) -> Result<()> {
    ensure!(object.key_type().is_some(), CKR_KEY_HANDLE_INVALID, "the object is not a key");
    Ok(())
}

/// HKDF also starts from a data object.
fn takes_data(intent: Intent) -> bool {
    matches!(intent, Intent::Use(mechanism, _) if matches!(mechanism.id, CKM_HKDF_DERIVE | CKM_HKDF_DATA))
}

/// Finding a key's public half needs no right to use the key.
fn is_harmless(mechanism: &Mechanism) -> bool {
    mechanism.id == CKM_PUB_KEY_FROM_PRIV_KEY
}

fn check_use(key: &Object, mechanism: &Mechanism, purpose: Purpose) -> Result<()> {
    let half = if purpose.is_public() { CKO_PUBLIC_KEY } else { CKO_PRIVATE_KEY };
    let types = mechanism.key_types;
    ensure!(
        (key.class() == CKO_SECRET_KEY || key.class() == half)
            && key.key_type().is_some_and(|key_type| types.is_empty() || types.contains(&key_type)),
        CKR_KEY_TYPE_INCONSISTENT,
        "{} cannot {purpose:?} with a key of this class and type",
        mechanism.name
    );
    let (_, usage) = purpose.permissions();
    ensure!(
        key.permits(usage) || is_harmless(mechanism),
        CKR_KEY_FUNCTION_NOT_PERMITTED,
        "the key's {} is false",
        Name(usage)
    );
    check_allowed(key, mechanism)
}

fn check_allowed(key: &Object, mechanism: &Mechanism) -> Result<()> {
    ensure!(
        key.allows(mechanism.id),
        CKR_MECHANISM_INVALID,
        "{} is not among the key's CKA_ALLOWED_MECHANISMS",
        mechanism.name
    );
    Ok(())
}

fn check_derivation_input(key: &Object, mechanism: &Mechanism) -> Result<()> {
    ensure!(
        key.class() == CKO_SECRET_KEY,
        CKR_KEY_TYPE_INCONSISTENT,
        "the key in the parameters is not a secret key"
    );
    ensure!(
        key.permits(CKA_DERIVE),
        CKR_KEY_FUNCTION_NOT_PERMITTED,
        "CKA_DERIVE is false for the key in the parameters"
    );
    check_allowed(key, mechanism)
}

fn check_digestible(key: &Object, policy: Policy) -> Result<()> {
    ensure!(
        key.class() == CKO_SECRET_KEY,
        CKR_KEY_INDIGESTIBLE,
        "only a secret key can be digested"
    );
    ensure!(
        !(policy.strict && key.is_protected()),
        CKR_KEY_INDIGESTIBLE,
        "the strict setting forbids digesting a key that cannot be read"
    );
    ensure!(
        !(key.is_protected() && tls::is_confined(key)),
        CKR_KEY_INDIGESTIBLE,
        "the digest of a secret of TLS can stand in for that secret"
    );
    Ok(())
}

fn check_wrappable(key: &Object, wrapper: &Object) -> Result<()> {
    let is_of_pair = key.key_type().and_then(key::pair_kind).is_some();
    ensure!(
        key.class() == CKO_SECRET_KEY || key.class() == CKO_PRIVATE_KEY && is_of_pair,
        CKR_KEY_NOT_WRAPPABLE,
        "only secret and private keys can be wrapped"
    );
    ensure!(key.is(CKA_EXTRACTABLE), CKR_KEY_UNEXTRACTABLE, "the key's CKA_EXTRACTABLE is false");
    ensure!(
        !key.is(CKA_WRAP_WITH_TRUSTED) || wrapper.is(CKA_TRUSTED),
        CKR_KEY_NOT_WRAPPABLE,
        "the key has CKA_WRAP_WITH_TRUSTED, and the wrapping key lacks CKA_TRUSTED"
    );
    ensure!(
        wrapper.template(CKA_WRAP_TEMPLATE).is_none_or(|template| key.matches(template)),
        CKR_KEY_HANDLE_INVALID,
        "the key does not match the wrapping key's CKA_WRAP_TEMPLATE"
    );
    Ok(())
}
