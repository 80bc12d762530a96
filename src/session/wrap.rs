//! Wrapping and unwrapping keys.

use cryptoki_sys::*;

use super::{Parameters, Request, Session};
use crate::crypto::Secret;
use crate::error::{Error, Fault, Result};
use crate::mechanism::{Mechanism, Output, Padding, Purpose};
use crate::object::key::{self, secret};
use crate::object::{Attributes, Key, Object, Origin, Policy};

/// How a key is to be wrapped or unwrapped.
pub struct Wrapping<'a, P> {
    pub request: Request<P>,
    pub key: CK_OBJECT_HANDLE,
    /// Present, if only empty, in the authenticated calls.
    pub associated_data: Option<&'a [u8]>,
}

type Renaming = [(CK_RV, CK_RV)];

const WRAP_CODES: &Renaming = &[
    (CKR_KEY_HANDLE_INVALID, CKR_WRAPPING_KEY_HANDLE_INVALID),
    (CKR_KEY_TYPE_INCONSISTENT, CKR_WRAPPING_KEY_TYPE_INCONSISTENT),
    (CKR_KEY_SIZE_RANGE, CKR_WRAPPING_KEY_SIZE_RANGE),
    (CKR_DATA_LEN_RANGE, CKR_KEY_SIZE_RANGE),
    (CKR_DATA_INVALID, CKR_KEY_NOT_WRAPPABLE),
];

const UNWRAP_CODES: &Renaming = &[
    (CKR_KEY_HANDLE_INVALID, CKR_UNWRAPPING_KEY_HANDLE_INVALID),
    (CKR_KEY_TYPE_INCONSISTENT, CKR_UNWRAPPING_KEY_TYPE_INCONSISTENT),
    (CKR_KEY_SIZE_RANGE, CKR_UNWRAPPING_KEY_SIZE_RANGE),
    (CKR_ENCRYPTED_DATA_LEN_RANGE, CKR_WRAPPED_KEY_LEN_RANGE),
    (CKR_ENCRYPTED_DATA_INVALID, CKR_WRAPPED_KEY_INVALID),
    (CKR_AEAD_DECRYPT_FAILED, CKR_WRAPPED_KEY_INVALID),
];

fn renamed(codes: &Renaming) -> impl Fn(Error) -> Error {
    |error| match codes.iter().find(|(from, _)| error.is(*from)) {
        Some((from, to)) => error.recode(*from, *to),
        None => error,
    }
}

impl Session {
    pub fn wrap<'a>(
        &mut self,
        wrapping: Wrapping<impl Parameters<'a>>,
        handle: CK_OBJECT_HANDLE,
        output: &mut dyn Output,
    ) -> Result<()> {
        let (mechanism, wrapper) =
            self.wrapper(&wrapping, Purpose::Wrap).map_err(renamed(WRAP_CODES))?;
        let bytes = export(self.key(handle)?, &wrapper)?;
        wrapping
            .run(mechanism, Purpose::Wrap, &wrapper, &bytes, output)
            .map_err(renamed(WRAP_CODES))
    }

    pub fn unwrap<'a>(
        &mut self,
        wrapping: Wrapping<impl Parameters<'a>>,
        wrapped: &[u8],
        mut template: Attributes,
    ) -> Result<CK_OBJECT_HANDLE> {
        let (mechanism, wrapper) =
            self.wrapper(&wrapping, Purpose::Unwrap).map_err(renamed(UNWRAP_CODES))?;
        impose(&wrapper, CKA_UNWRAP_TEMPLATE, &mut template)?;
        self.check_may_hold(&template)?;
        // The standard demands the class only of `C_CreateObject`; here the key type implies it.
        let is_pair = template.ulong(CKA_KEY_TYPE).and_then(key::pair_kind).is_some();
        template.set_default(CKA_CLASS, if is_pair { CKO_PRIVATE_KEY } else { CKO_SECRET_KEY });
        let class = template.require_ulong(CKA_CLASS)?;
        ensure!(
            class == CKO_SECRET_KEY || class == CKO_PRIVATE_KEY,
            CKR_TEMPLATE_INCONSISTENT,
            "only secret and private keys can be unwrapped"
        );
        ensure!(
            wrapped.len() <= crate::limits::WRAPPED_KEY_BYTES,
            CKR_WRAPPED_KEY_LEN_RANGE,
            "no wrapped key has {} bytes",
            wrapped.len()
        );
        let mut bytes = Secret::default();
        let padding = mechanism.family.unwrap_padding();
        let material = wrapping
            .run(mechanism, Purpose::Unwrap, &wrapper, wrapped, &mut bytes)
            .map_err(renamed(UNWRAP_CODES))
            .and_then(|()| import(&template, &bytes, padding, self.policy()))
            .map_err(|error| blur(error, mechanism, &wrapper, wrapped))?;
        let key =
            self.new_object(template, material.clone(), Origin::Unwrapped).map_err(|error| {
                // The fault is the template's only if the key is sound.
                let fault = key::check_material(&material).err().map(as_invalid_key);
                fault.map_or(error, |fault| blur(fault, mechanism, &wrapper, wrapped))
            })?;
        self.add(key)
    }

    fn wrapper<'a>(
        &mut self,
        wrapping: &Wrapping<impl Parameters<'a>>,
        purpose: Purpose,
    ) -> Result<(&'static Mechanism, Key)> {
        let (flag, _) = purpose.permissions();
        let by_message = if wrapping.associated_data.is_some() { CKF_MESSAGE_ENCRYPT } else { 0 };
        let mechanism = self.slot.mechanisms.find(wrapping.request.id, flag | by_message)?;
        let key = self.key_for_one_use(wrapping.key, mechanism, purpose)?;
        self.policy().check_wrapping_key(&key)?;
        Ok((mechanism, key))
    }
}

impl<'a, P: Parameters<'a>> Wrapping<'_, P> {
    fn run(
        self,
        mechanism: &Mechanism,
        purpose: Purpose,
        key: &Key,
        input: &[u8],
        output: &mut dyn Output,
    ) -> Result<()> {
        let family = mechanism.family;
        match self.associated_data {
            Some(associated_data) => {
                let params = self.request.params.read(mechanism.message_layout)?;
                family.start_messages(purpose, key)?.whole(&params, associated_data, input, output)
            }
            None => {
                let params = self.request.params.read(mechanism.layout)?;
                family.start(purpose, key, &params)?.finish(input, output)
            }
        }
    }
}

/// Adds the attributes that a key demands of the keys it makes.
pub(super) fn impose(
    key: &Object,
    demands: CK_ATTRIBUTE_TYPE,
    template: &mut Attributes,
) -> Result<()> {
    key.template(demands).map_or(Ok(()), |demanded| template.merge(demanded.try_clone()?))
}

/// The bytes to wrap, if `wrapper` may have them.
fn export(key: &Object, wrapper: &Object) -> Result<Secret> {
    let private =
        key.key_type().and_then(key::pair_kind).filter(|_| key.class() == CKO_PRIVATE_KEY);
    ensure!(
        private.is_some() || key.class() == CKO_SECRET_KEY,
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
    match private {
        Some(kind) => (kind.to_pkcs8)(key),
        None => Ok(key.require_bytes(CKA_VALUE)?.to_vec().into()),
    }
}

/// The material of the key in unwrapped bytes.
fn import(
    template: &Attributes,
    bytes: &[u8],
    padding: Padding,
    policy: Policy,
) -> Result<Attributes> {
    if template.ulong(CKA_CLASS) == Some(CKO_SECRET_KEY) {
        let source = match padding {
            Padding::None => secret::Source::Unwrapped,
            Padding::Trailing(block) => secret::Source::UnwrappedBeforeFilling(block),
            Padding::Leading => secret::Source::UnwrappedAfterZeros,
        };
        let material = secret::material(template, bytes, source)?;
        if policy.strict && matches!(padding, Padding::Trailing(_)) {
            // Each byte that a template could cut off can be found by trying its 256 values.
            let filling = &bytes[material.require_bytes(CKA_VALUE)?.len()..];
            ensure!(
                filling.iter().fold(0, |bits, byte| bits | byte) == 0,
                CKR_WRAPPED_KEY_LEN_RANGE,
                "under the strict setting only zeros may follow the key that the template asks for"
            );
        }
        return Ok(material);
    }
    let mut fillings = match padding {
        Padding::Trailing(block) => 1..block.min(bytes.len()),
        _ => 0..0,
    };
    let whole = key::from_pkcs8(bytes);
    let cut = |filling| key::from_pkcs8(&bytes[..bytes.len() - filling]).ok();
    whole.or_else(|error| fillings.find_map(cut).ok_or_else(|| as_invalid_key(error)))
}

fn as_invalid_key(error: Error) -> Error {
    match *error.fault() {
        Fault::Refused { code, .. } => error.recode(code, CKR_WRAPPED_KEY_INVALID),
        _ => error,
    }
}

/// With PKCS #1 v1.5, telling bad padding from a key of the wrong length sharpens the oracle.
fn blur(error: Error, mechanism: &Mechanism, wrapper: &Object, wrapped: &[u8]) -> Error {
    let was_decrypted = mechanism.id == CKM_RSA_PKCS
        && wrapper.bytes(CKA_MODULUS).is_some_and(|modulus| modulus.len() == wrapped.len());
    if was_decrypted && (error.is(CKR_WRAPPED_KEY_INVALID) || error.is(CKR_WRAPPED_KEY_LEN_RANGE)) {
        return refusal!(CKR_WRAPPED_KEY_INVALID, "the wrapped key is not one that fits");
    }
    error
}
