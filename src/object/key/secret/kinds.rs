//! The types of secret key, and the checks on a new one.

use cryptoki_sys::*;

use crate::crypto::hash::{Hasher, SHA1};
use crate::crypto::symmetric::Direction;
use crate::crypto::symmetric::block::{Block, BlockCipher};
use crate::error::Result;
use crate::object::Attributes;
use crate::object::key::kind::SecretKind;
use crate::object::rule::{MATERIAL, REQUIRED, Rule, SECRET, given};
use crate::{crypto, limits};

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
pub(super) const fn lengths(key_type: CK_KEY_TYPE) -> Option<&'static [usize]> {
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

pub(super) fn is_des(key_type: CK_KEY_TYPE) -> bool {
    matches!(key_type, CKK_DES | CKK_DES2 | CKK_DES3)
}

pub fn secret_kind(key_type: CK_KEY_TYPE) -> Option<&'static SecretKind> {
    KINDS.iter().find(|kind| kind.key_type == key_type)
}

pub(super) fn kind_of(attributes: &Attributes) -> Result<&'static SecretKind> {
    let key_type = attributes.ulong(CKA_KEY_TYPE).unwrap_or(CKK_GENERIC_SECRET);
    secret_kind(key_type).ok_or_else(|| {
        refusal!(CKR_TEMPLATE_INCONSISTENT, "CKA_KEY_TYPE {key_type:#x} is no type of secret key")
    })
}

pub(super) fn check_len(kind: &SecretKind, len: usize, code: CK_RV) -> Result<()> {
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

pub(super) fn with_odd_parity(byte: u8) -> u8 {
    byte ^ u8::from(byte.count_ones().is_multiple_of(2))
}

pub(super) fn new_block_cipher(key_type: CK_KEY_TYPE, value: &[u8]) -> crypto::Result<BlockCipher> {
    if is_des(key_type) { BlockCipher::des(value) } else { BlockCipher::aes(value) }
}
