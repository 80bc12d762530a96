//! Secret keys: their types, and how bytes become one.

use cryptoki_sys::*;

use super::SecretKind;
use crate::crypto::hash::{self, Hasher, SHA1};
use crate::crypto::symmetric::Direction;
use crate::crypto::symmetric::block::{Aes, Block, BlockCipher};
use crate::crypto::{self, Secret};
use crate::error::Result;
use crate::limits;
use crate::object::rule::{MATERIAL, REQUIRED, Rule, SECRET, given};
use crate::object::{Attributes, Object};

/// The standard forbids `CKA_VALUE_LEN` on import and has none for DES, but `pkcs11-tool` sends
/// it and Java reads it.
static RULES: &[Rule] = &[given(CKA_VALUE, REQUIRED | MATERIAL | SECRET), given(CKA_VALUE_LEN, 0)];

const MAC: &[CK_ATTRIBUTE_TYPE] = &[CKA_SIGN, CKA_VERIFY];
const CIPHER: &[CK_ATTRIBUTE_TYPE] = &[CKA_ENCRYPT, CKA_DECRYPT];
const BLOCK_CIPHER: &[CK_ATTRIBUTE_TYPE] =
    &[CKA_ENCRYPT, CKA_DECRYPT, CKA_SIGN, CKA_VERIFY, CKA_WRAP, CKA_UNWRAP];
const GENERIC: &[CK_ATTRIBUTE_TYPE] = &[CKA_SIGN, CKA_VERIFY, CKA_DERIVE];

pub static KINDS: &[SecretKind] = &[
    kind(CKK_GENERIC_SECRET, "generic secret", GENERIC),
    kind(CKK_AES, "AES", BLOCK_CIPHER),
    kind(CKK_AES_XTS, "AES-XTS", CIPHER),
    kind(CKK_CHACHA20, "ChaCha20", CIPHER),
    kind(CKK_POLY1305, "Poly1305", MAC),
    kind(CKK_HKDF, "HKDF", &[CKA_DERIVE]),
    kind(CKK_DES, "DES", BLOCK_CIPHER),
    kind(CKK_DES2, "DES2", BLOCK_CIPHER),
    kind(CKK_DES3, "DES3", BLOCK_CIPHER),
    kind(CKK_MD5_HMAC, "HMAC-MD5", MAC),
    kind(CKK_SHA_1_HMAC, "HMAC-SHA-1", MAC),
    kind(CKK_SHA224_HMAC, "HMAC-SHA-224", MAC),
    kind(CKK_SHA256_HMAC, "HMAC-SHA-256", MAC),
    kind(CKK_SHA384_HMAC, "HMAC-SHA-384", MAC),
    kind(CKK_SHA512_HMAC, "HMAC-SHA-512", MAC),
    kind(CKK_SHA512_224_HMAC, "HMAC-SHA-512/224", MAC),
    kind(CKK_SHA512_256_HMAC, "HMAC-SHA-512/256", MAC),
    kind(CKK_SHA3_224_HMAC, "HMAC-SHA3-224", MAC),
    kind(CKK_SHA3_256_HMAC, "HMAC-SHA3-256", MAC),
    kind(CKK_SHA3_384_HMAC, "HMAC-SHA3-384", MAC),
    kind(CKK_SHA3_512_HMAC, "HMAC-SHA3-512", MAC),
];

const fn kind(
    key_type: CK_KEY_TYPE,
    name: &'static str,
    usages: &'static [CK_ATTRIBUTE_TYPE],
) -> SecretKind {
    let fixed_len = match lengths(key_type) {
        Some([only]) => Some(*only),
        _ => None,
    };
    SecretKind { key_type, name, rules: RULES, usages, fixed_len, complete }
}

/// `None` where any length will do.
const fn lengths(key_type: CK_KEY_TYPE) -> Option<&'static [usize]> {
    match key_type {
        CKK_AES => Some(&[16, 24, 32]),
        CKK_AES_XTS => Some(&[32, 64]),
        CKK_CHACHA20 | CKK_POLY1305 => Some(&[32]),
        CKK_DES => Some(&[8]),
        CKK_DES2 => Some(&[16]),
        CKK_DES3 => Some(&[24]),
        _ => None,
    }
}

fn is_des(key_type: CK_KEY_TYPE) -> bool {
    matches!(key_type, CKK_DES | CKK_DES2 | CKK_DES3)
}

/// Whether a key cut from the hash of `base` can be used without giving that hash away. A short key
/// can be guessed from its output, as can the parts of a DES key, and two Poly1305 tags spell out
/// theirs. The rest of the hash would then follow byte by byte.
pub fn conceals_hash_of(key: &Attributes, base: &Attributes) -> bool {
    let len = |key: &Attributes| key.bytes(CKA_VALUE).map_or(0, <[u8]>::len);
    // No hash has a shorter block, and only past its block can it stand in for the key.
    let least_len = if len(base) > SHA1.block_len { 16 } else { 8 };
    let is_weak = |key_type| is_des(key_type) || key_type == CKK_POLY1305;
    len(key) >= least_len && !key.ulong(CKA_KEY_TYPE).is_some_and(is_weak)
}

fn kind_of(attributes: &Attributes) -> Result<&'static SecretKind> {
    let key_type = attributes.ulong(CKA_KEY_TYPE).unwrap_or(CKK_GENERIC_SECRET);
    super::secret_kind(key_type).ok_or_else(|| {
        refusal!(CKR_TEMPLATE_INCONSISTENT, "CKA_KEY_TYPE {key_type:#x} is no type of secret key")
    })
}

fn check_len(kind: &SecretKind, len: usize, code: CK_RV) -> Result<()> {
    let (name, most) = (kind.name, limits::SECRET_KEY_BYTES);
    match lengths(kind.key_type) {
        Some(valid) => {
            ensure!(valid.contains(&len), code, "{name} keys have {valid:?} bytes, not {len}")
        }
        None => {
            ensure!(
                (1..=most).contains(&len),
                code,
                "{name} keys have 1 to {most} bytes, not {len}"
            )
        }
    }
    Ok(())
}

fn complete(key: &mut Attributes) -> Result<()> {
    let kind = kind_of(key)?;
    let value = key.require_bytes(CKA_VALUE)?;
    let len = value.len();
    check_len(kind, len, CKR_ATTRIBUTE_VALUE_INVALID)?;
    ensure!(
        !is_des(kind.key_type) || value.iter().all(|byte| *byte == with_odd_parity(*byte)),
        CKR_ATTRIBUTE_VALUE_INVALID,
        "each byte of a DES key must have odd parity"
    );
    let computed = check_value(kind.key_type, value)?;
    match key.bytes(CKA_CHECK_VALUE) {
        None => key.set(CKA_CHECK_VALUE, computed),
        // An empty value is the standard's way to ask for none.
        Some(given) => ensure!(
            given.is_empty() || given == computed,
            CKR_ATTRIBUTE_VALUE_INVALID,
            "CKA_CHECK_VALUE does not match the key"
        ),
    }
    key.agree(CKA_VALUE_LEN, len as CK_ULONG)
}

fn check_value(key_type: CK_KEY_TYPE, value: &[u8]) -> Result<Vec<u8>> {
    const LEN: usize = 3;
    if key_type != CKK_AES && !is_des(key_type) {
        return Ok(Hasher::new(&SHA1).finish(value)[..LEN].to_vec());
    }
    let mut block = Block::default();
    new_block_cipher(key_type, value)?.ecb(Direction::Encrypt, &mut block);
    let check_value = block[..LEN].to_vec();
    // The whole block is the key of GCM's authenticator.
    crypto::wipe(&mut block);
    Ok(check_value)
}

fn with_odd_parity(byte: u8) -> u8 {
    byte ^ u8::from(byte.count_ones().is_multiple_of(2))
}

fn new_block_cipher(key_type: CK_KEY_TYPE, value: &[u8]) -> crypto::Result<BlockCipher> {
    if is_des(key_type) { BlockCipher::des(value) } else { BlockCipher::aes(value) }
}

/// The schedule of an AES or DES key.
#[inline]
pub fn block_cipher(key: &Object) -> Result<&BlockCipher> {
    key.prepared(0, |key| {
        Ok(new_block_cipher(key.require_ulong(CKA_KEY_TYPE)?, key.require_bytes(CKA_VALUE)?)?)
    })
}

/// The schedule of an AES key, for the modes that no other cipher has.
#[inline]
pub fn aes(key: &Object) -> Result<&Aes> {
    match block_cipher(key)? {
        BlockCipher::Aes(aes) => Ok(aes),
        BlockCipher::Des(_) => refuse!(CKR_KEY_TYPE_INCONSISTENT, "the mechanism needs an AES key"),
    }
}

/// The length that a template asks for, by `CKA_VALUE_LEN` or by a key type that has only one.
/// A template with no key type means a generic secret.
pub fn requested_len(template: &Attributes) -> Result<Option<usize>> {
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
pub enum Source {
    /// A generator, KDF or KEM: the key is the first bytes.
    Derived,
    /// A Diffie-Hellman agreement: the key is the last bytes.
    Agreed,
    /// The key is all the bytes.
    Unwrapped,
    /// Fewer than this many bytes of filling may follow the key.
    UnwrappedBeforeFilling(usize),
    /// Zeros may precede the key.
    UnwrappedAfterZeros,
}

/// The class, key type and value of the key that `template` asks for. If it gives no length, the
/// key is all of `bytes`.
pub fn material(template: &Attributes, bytes: &[u8], source: Source) -> Result<Attributes> {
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
            !seems_filled(kind.key_type, bytes, block),
            CKR_TEMPLATE_INCOMPLETE,
            "CKA_VALUE_LEN is missing, and the key ends in zeros that may be the mechanism's filling"
        );
    }
    match (source, available.checked_sub(len)) {
        (_, Some(0)) => Ok(bytes),
        (Source::UnwrappedBeforeFilling(block), Some(extra)) if extra < block => Ok(&bytes[..len]),
        // Looking at the zeros would tell the caller about a raw RSA plaintext.
        (Source::UnwrappedAfterZeros, Some(extra)) => Ok(&bytes[extra..]),
        _ => refuse!(
            CKR_WRAPPED_KEY_LEN_RANGE,
            "the template asks for {len} bytes, but the wrapped key has {available}"
        ),
    }
}

/// Whether `bytes` look like a shorter key with filling, and would be a different key if kept whole.
fn seems_filled(key_type: CK_KEY_TYPE, bytes: &[u8], block: usize) -> bool {
    /// A random key may end in fewer.
    const TELLING_ZEROS: usize = 8;
    let Some((key, tail)) = bytes.split_last_chunk::<TELLING_ZEROS>() else { return false };
    let filling_matters = match lengths(key_type) {
        Some(valid) => valid.contains(&key.len()),
        // HMAC fills a key up to its block with zeros, so that far the filled key works.
        None => bytes.len() > hmac_block_len(key_type),
    };
    TELLING_ZEROS < block && filling_matters && u64::from_ne_bytes(*tail) == 0
}

/// For a type that goes with any hash, the longest.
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
