//! How derived or unwrapped bytes become a secret key.

use cryptoki_sys::*;

use super::kinds::{check_len, is_des, kind_of, lengths, with_odd_parity};
use crate::crypto::Secret;
use crate::crypto::hash::{self, SHA1};
use crate::crypto::symmetric::block::AES_BLOCK_LEN;
use crate::error::Result;
use crate::object::Attributes;
use crate::object::key::kind::SecretKind;

/// The length that a template asks for, by `CKA_VALUE_LEN` or by a key type that has only one.
/// A template with no key type means a generic secret.
pub(crate) fn requested_len(template: &Attributes) -> Result<Option<usize>> {
    let kind = kind_of(template)?;
    let Some(len) = template.ulong(CKA_VALUE_LEN) else {
        return Ok(kind.fixed_len);
    };
    let code = match kind.fixed_len {
        Some(_) => CKR_TEMPLATE_INCONSISTENT,
        None => CKR_ATTRIBUTE_VALUE_INVALID,
    };
    check_len(kind, len as usize, code)?;
    Ok(Some(len as usize))
}

/// Where a new key's bytes come from, which decides how they are cut to length.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Source {
    /// A generator, KDF or KEM: the key is the first bytes.
    Derived,
    /// A Diffie-Hellman agreement: the key is the last bytes.
    Agreed,
    /// The key is all the bytes.
    Unwrapped,
    /// Zeros may follow the length that is asked for.
    UnwrappedBeforeZeros,
    /// Fewer than this many bytes of padding may follow the key.
    UnwrappedBeforeFilling(usize),
    /// Zeros may precede the key.
    UnwrappedAfterZeros,
}

/// The class, key type and value of the key that `template` asks for. If it gives no length, the
/// key is all of `bytes`.
pub(crate) fn material(template: &Attributes, bytes: &[u8], source: Source) -> Result<Attributes> {
    let kind = kind_of(template)?;
    let value = match source {
        Source::Derived | Source::Agreed => cut_derived(kind, template, bytes, source)?,
        _ => cut_unwrapped(kind, template, bytes, source)?.to_vec().into(),
    };
    Ok(Attributes::with_capacity(3)
        .with(CKA_CLASS, CKO_SECRET_KEY)
        .with(CKA_KEY_TYPE, kind.key_type)
        .with(CKA_VALUE, value))
}

fn cut_derived(
    kind: &SecretKind,
    template: &Attributes,
    bytes: &[u8],
    source: Source,
) -> Result<Secret> {
    let available = bytes.len();
    let len = requested_len(template)?.unwrap_or(available);
    check_len(kind, len, CKR_TEMPLATE_INCOMPLETE)?;
    ensure!(
        len <= available,
        CKR_TEMPLATE_INCONSISTENT,
        "the key needs {len} bytes, but the mechanism gives only {available}"
    );
    let start = if source == Source::Agreed { available - len } else { 0 };
    let mut value = Secret::new(bytes[start..start + len].to_vec());
    if is_des(kind.key_type) {
        value.iter_mut().for_each(|byte| *byte = with_odd_parity(*byte));
    }
    Ok(value)
}

/// Gives a DES key the odd parity that SoftHSM does not demand. It stays the same key.
pub(crate) fn correct_parity(key: &mut Attributes) {
    let is_des = key.ulong(CKA_KEY_TYPE).is_some_and(is_des);
    if let Some(value) = key.bytes(CKA_VALUE).filter(|_| is_des) {
        key.set(CKA_VALUE, Secret::new(value.iter().copied().map(with_odd_parity).collect()));
    }
}

fn cut_unwrapped<'a>(
    kind: &SecretKind,
    template: &Attributes,
    bytes: &'a [u8],
    source: Source,
) -> Result<&'a [u8]> {
    let available = bytes.len();
    let requested = template.ulong(CKA_VALUE_LEN).map(|len| len as usize).or(kind.fixed_len);
    ensure!(
        requested.is_some() || source != Source::UnwrappedAfterZeros,
        CKR_TEMPLATE_INCOMPLETE,
        "CKA_VALUE_LEN is missing, and the mechanism does not keep the key's length"
    );
    let len = requested.unwrap_or(available);
    check_len(kind, len, CKR_WRAPPED_KEY_LEN_RANGE)?;
    if let (None, Source::UnwrappedBeforeFilling(block)) = (requested, source) {
        ensure!(
            !looks_zero_padded(kind.key_type, bytes, block),
            CKR_TEMPLATE_INCOMPLETE,
            "CKA_VALUE_LEN is missing, and the key ends in zeros that may be the mechanism's filling"
        );
    }
    match (source, available.checked_sub(len)) {
        (_, Some(0)) => Ok(bytes),
        (Source::UnwrappedBeforeFilling(block), Some(extra)) if extra < block => Ok(&bytes[..len]),
        (Source::UnwrappedBeforeZeros, Some(_)) if is_zero_fill(&bytes[len..]) => Ok(&bytes[..len]),
        // Looking at the zeros would tell the caller about a raw RSA plaintext.
        (Source::UnwrappedAfterZeros, Some(extra)) => Ok(&bytes[extra..]),
        _ => refuse!(
            CKR_WRAPPED_KEY_LEN_RANGE,
            "the template asks for {len} bytes, but the wrapped key has {available}"
        ),
    }
}

/// Whether this is what another token may have put after a key before it wrapped it. SoftHSM fills
/// up a block even for a mechanism that pads.
pub(crate) fn is_zero_fill(filling: &[u8]) -> bool {
    filling.len() < AES_BLOCK_LEN && filling.iter().fold(0, |bits, byte| bits | byte) == 0
}

/// Whether `bytes` look like a shorter key with padding, and would be another key if kept whole.
fn looks_zero_padded(key_type: CK_KEY_TYPE, bytes: &[u8], block: usize) -> bool {
    /// A random key may end in fewer zeros by chance.
    const MIN_PADDING: usize = 8;
    let Some((key, tail)) = bytes.split_last_chunk::<MIN_PADDING>() else { return false };
    let padding_matters = match lengths(key_type) {
        Some(valid) => valid.contains(&key.len()),
        // HMAC pads a key to its block with zeros, so up to that length padding changes nothing.
        None => bytes.len() > hmac_block_len(key_type),
    };
    MIN_PADDING < block && padding_matters && u64::from_ne_bytes(*tail) == 0
}

/// A type that goes with any hash gets the longest block.
fn hmac_block_len(key_type: CK_KEY_TYPE) -> usize {
    match key_type {
        CKK_MD5_HMAC | CKK_SHA_1_HMAC | CKK_SHA224_HMAC | CKK_SHA256_HMAC => hash::SHA256.block_len,
        CKK_SHA384_HMAC | CKK_SHA512_HMAC | CKK_SHA512_224_HMAC | CKK_SHA512_256_HMAC => {
            hash::SHA512.block_len
        }
        CKK_SHA3_256_HMAC => hash::SHA3_256.block_len,
        CKK_SHA3_384_HMAC => hash::SHA3_384.block_len,
        CKK_SHA3_512_HMAC => hash::SHA3_512.block_len,
        _ => hash::SHA3_224.block_len,
    }
}

/// Whether a key cut from the hash of another can be used without giving that hash away. A short key
/// can be guessed from its output, as can the parts of a DES key, and two Poly1305 tags spell out
/// theirs. The rest of the hash would then follow byte by byte.
pub(crate) fn conceals_hash_of(key: &Attributes, base_len: usize) -> bool {
    let len = key.bytes(CKA_VALUE).map_or(0, <[u8]>::len);
    // HMAC replaces a key that is longer than a block with its hash, so that hash is as good as
    // the key. No hash has a shorter block than SHA-1.
    let least_len = if base_len > SHA1.block_len { 16 } else { 8 };
    let is_weak = |key_type| is_des(key_type) || key_type == CKK_POLY1305;
    len >= least_len && !key.ulong(CKA_KEY_TYPE).is_some_and(is_weak)
}
