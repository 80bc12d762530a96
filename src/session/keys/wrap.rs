//! Wrapping and unwrapping keys.

use cryptoki_sys::*;

use crate::crypto::Secret;
use crate::error::{Error, Fault, Result};
use crate::mechanism::{Mechanism, Output, Padding, Purpose};
use crate::object::key::{self, secret};
use crate::object::{Attributes, KeyUse, Object, Origin, Policy, drop_zero_length};
use crate::session::key_use::{Intent, KeyAccess};
use crate::session::{ObjectHandle, Wrapping};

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

pub(crate) fn wrap(
    access: &mut KeyAccess,
    wrapping: Wrapping,
    handle: ObjectHandle,
    output: &mut dyn Output,
) -> Result<()> {
    let (mechanism, wrapper) =
        wrapper(access, &wrapping, Purpose::Wrap).map_err(renamed(WRAP_CODES))?;
    let bytes = export(&access.authorize(handle, Intent::WrappedBy(&wrapper, mechanism))?)?;
    run(wrapping, mechanism, Purpose::Wrap, &wrapper, &bytes, output).map_err(renamed(WRAP_CODES))
}

pub(crate) fn unwrap(
    access: &mut KeyAccess,
    wrapping: Wrapping,
    wrapped: &[u8],
    mut template: Attributes,
) -> Result<ObjectHandle> {
    let (mechanism, wrapper) =
        wrapper(access, &wrapping, Purpose::Unwrap).map_err(renamed(UNWRAP_CODES))?;
    let caller = access.caller();
    drop_zero_length(&mut template);
    wrapper.impose(CKA_UNWRAP_TEMPLATE, &mut template)?;
    caller.check_may_hold(&template)?;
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
    let material = run(wrapping, mechanism, Purpose::Unwrap, &wrapper, wrapped, &mut bytes)
        .map_err(renamed(UNWRAP_CODES))
        .and_then(|()| import(&template, &bytes, padding, caller.policy()))
        .map_err(|error| blur(error, mechanism, &wrapper, wrapped))?;
    let key =
        caller.new_object(template, material.clone(), Origin::Unwrapped).map_err(|error| {
            // The fault is the template's only if the key is sound.
            let fault = key::check_material(&material).err().map(as_invalid_key);
            fault.map_or(error, |fault| blur(fault, mechanism, &wrapper, wrapped))
        })?;
    access.objects().add(caller, caller.as_made_by([&*wrapper], key))
}

fn wrapper(
    access: &mut KeyAccess,
    wrapping: &Wrapping,
    purpose: Purpose,
) -> Result<(&'static Mechanism, KeyUse)> {
    let (flag, _) = purpose.permissions();
    let by_message = if wrapping.associated_data.is_some() { CKF_MESSAGE_ENCRYPT } else { 0 };
    let mechanism = access.caller().mechanism(wrapping.request.id, flag | by_message)?;
    Ok((mechanism, access.authorize(wrapping.key, Intent::Use(mechanism, purpose))?))
}

/// Encrypts or decrypts a key's bytes.
fn run(
    wrapping: Wrapping,
    mechanism: &Mechanism,
    purpose: Purpose,
    key: &KeyUse,
    input: &[u8],
    output: &mut dyn Output,
) -> Result<()> {
    let (family, params) = (mechanism.family, wrapping.request.params?);
    match wrapping.associated_data {
        Some(associated_data) => {
            family.start_messages(purpose, key)?.whole(&params, associated_data, input, output)
        }
        None => family.start(purpose, key, &params)?.finish(input, output),
    }
}

/// The bytes to wrap.
fn export(key: &KeyUse) -> Result<Secret> {
    match key.key_type().and_then(key::pair_kind) {
        Some(kind) => (kind.to_pkcs8)(&key.material()?),
        None => Ok(key.value()?.to_vec().into()),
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
            Padding::Zeros => secret::Source::UnwrappedBeforeZeros,
            Padding::Trailing(block) => secret::Source::UnwrappedBeforeFilling(block),
            Padding::Leading => secret::Source::UnwrappedAfterZeros,
        };
        let material = secret::material(template, bytes, source)?;
        if policy.strict && matches!(padding, Padding::Trailing(_)) {
            // Each byte that a template could cut off can be found by trying its 256 values.
            let filling = &bytes[material.require_bytes(CKA_VALUE)?.len()..];
            ensure!(
                secret::is_zero_fill(filling),
                CKR_WRAPPED_KEY_LEN_RANGE,
                "under the strict setting only zeros may follow the key that the template asks for"
            );
        }
        return Ok(material);
    }
    let block = if let Padding::Trailing(block) = padding { block } else { 0 };
    let mut fillings = (1..bytes.len())
        .take_while(|&len| len < block || secret::is_zero_fill(&bytes[bytes.len() - len..]));
    let whole = key::from_pkcs8(bytes);
    let cut = |filling| key::from_pkcs8(&bytes[..bytes.len() - filling]).ok();
    let material = whole.or_else(|error| fillings.find_map(cut).ok_or(error));
    material.and_then(|key| policy.check_admits(&key).map(|()| key)).map_err(as_invalid_key)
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
