//! Private keys under a password: PKCS #8, and OpenSSL's traditional PEM encryption.
//!
//! Each function gives `None` if the password is wrong.

use std::ffi::CStr;
use std::num::NonZeroU32;

use ring::pbkdf2;

use super::cipher::decrypt_cbc_padded;
use super::pkcs12_kdf::{Password, Pkcs12Kdf, Purpose};
use crate::crypto::aws_lc::legacy_cipher::{LegacyCipher, PemCipher};
use crate::crypto::der::{OCTET_STRING, OID, Reader, SEQUENCE};
use crate::crypto::hash::SHA1;
use crate::crypto::symmetric::block::BlockCipher;
use crate::crypto::{Error, Result, Secret, kdf};
use crate::limits;

const MALFORMED: Error = Error::Invalid("its encrypted part is malformed");
const UNSUPPORTED: Error =
    Error::Invalid("it uses an unsupported kind of encryption; encrypt it anew with AES");
const TOO_COSTLY: &str = "its password hash is beyond the limit on cost";

// Object identifiers from RFC 8018, RFC 7914 and RFC 7292.
const PBES2: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x05\x0d";
const PBKDF2: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x05\x0c";
const SCRYPT: &[u8] = b"\x2b\x06\x01\x04\x01\xda\x47\x04\x0b";
const PKCS12_SCHEMES: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x0c\x01";

/// The `PrivateKeyInfo` in an `EncryptedPrivateKeyInfo`.
pub(crate) fn open_pkcs8(encrypted: &[u8], password: Password) -> Result<Option<Secret>> {
    let mut fields = Reader::sequence(encrypted).ok_or(MALFORMED)?;
    let parts = fields.element(SEQUENCE).zip(fields.element(OCTET_STRING));
    let (algorithm, ciphertext) = parts.ok_or(MALFORMED)?;
    Ok(decrypt(algorithm, ciphertext, password)?.filter(is_sequence))
}

/// `algorithm` is the contents of an `AlgorithmIdentifier`.
pub(super) fn decrypt(
    algorithm: &[u8],
    ciphertext: &[u8],
    password: Password,
) -> Result<Option<Secret>> {
    let mut fields = Reader::new(algorithm);
    let (scheme, parameters) =
        fields.element(OID).zip(fields.element(SEQUENCE)).ok_or(MALFORMED)?;
    let mut parameters = Reader::new(parameters);
    if scheme == PBES2 {
        return decrypt_pbes2(parameters, ciphertext, password.unwrap_or_default());
    }
    let cipher = match scheme.strip_prefix(PKCS12_SCHEMES) {
        Some([1]) => LegacyCipher::rc4_128(),
        Some([3]) => LegacyCipher::triple_des_cbc(),
        Some([6]) => LegacyCipher::rc2_40_cbc(),
        _ => return Err(UNSUPPORTED),
    };
    let (salt, rounds) = (parameters.element(OCTET_STRING), rounds(&mut parameters)?);
    let salt = salt.filter(|_| parameters.is_empty() && fields.is_empty());
    let Some(kdf) = salt.and_then(|salt| Pkcs12Kdf::new(&SHA1, password, salt, rounds)) else {
        return Ok(None);
    };
    let key = kdf.derive(Purpose::Key, cipher.key_len());
    cipher.decrypt(&key, &kdf.derive(Purpose::Iv, cipher.iv_len()), ciphertext)
}

/// AWS-LC's own lacks scrypt and SHA-512, and refuses the parameters as NSS writes them. The
/// `pkcs5` crate refuses a salt of more than 32 bytes.
fn decrypt_pbes2(
    mut parameters: Reader,
    ciphertext: &[u8],
    password: &CStr,
) -> Result<Option<Secret>> {
    let (kdf, mut kdf_parameters) = algorithm(&mut parameters)?;
    let kdf_parameters = Reader::new(kdf_parameters.element(SEQUENCE).ok_or(MALFORMED)?);
    let (cipher, mut iv) = algorithm(&mut parameters)?;
    let (with_key, key_len): (fn(&[u8]) -> _, _) = match cipher {
        b"\x60\x86\x48\x01\x65\x03\x04\x01\x02" => (BlockCipher::aes, 16),
        b"\x60\x86\x48\x01\x65\x03\x04\x01\x16" => (BlockCipher::aes, 24),
        b"\x60\x86\x48\x01\x65\x03\x04\x01\x2a" => (BlockCipher::aes, 32),
        b"\x2a\x86\x48\x86\xf7\x0d\x03\x07" => (BlockCipher::des, 24),
        _ => return Err(UNSUPPORTED),
    };
    let iv = iv.element(OCTET_STRING).ok_or(MALFORMED)?;

    let mut key = Secret::new(vec![0; key_len]);
    match kdf {
        PBKDF2 => derive_by_pbkdf2(kdf_parameters, password.to_bytes(), &mut key)?,
        SCRYPT => derive_by_scrypt(kdf_parameters, password.to_bytes(), &mut key)?,
        _ => return Err(UNSUPPORTED),
    }
    decrypt_cbc_padded(&with_key(&key)?, iv, ciphertext)
}

/// The DER in a PEM block, given the value of the block's `DEK-Info` header.
pub(crate) fn open_pem(
    dek_info: &str,
    encrypted: &[u8],
    password: &CStr,
) -> Result<Option<Secret>> {
    if !dek_info.contains(',') || dek_info.contains('\0') {
        return Err(MALFORMED);
    }
    let cipher = PemCipher::parse(dek_info).ok_or(UNSUPPORTED)?;
    Ok(cipher.decrypt(encrypted, password)?.filter(is_sequence))
}

/// One wrong password in 256 yields good padding by chance.
pub(super) fn is_sequence(plaintext: &Secret) -> bool {
    Reader::sequence(plaintext).is_some()
}

/// An `AlgorithmIdentifier`, as its object identifier and its parameters.
fn algorithm<'a>(reader: &mut Reader<'a>) -> Result<(&'a [u8], Reader<'a>)> {
    let mut fields = Reader::new(reader.element(SEQUENCE).ok_or(MALFORMED)?);
    Ok((fields.element(OID).ok_or(MALFORMED)?, fields))
}

fn cost(reader: &mut Reader) -> Result<u64> {
    let bytes = reader.unsigned().ok_or(MALFORMED)?;
    Ok(bytes.iter().fold(0, |number: u64, &byte| number.saturating_mul(256) | u64::from(byte)))
}

pub(super) fn rounds(reader: &mut Reader) -> Result<NonZeroU32> {
    let rounds = u32::try_from(cost(reader)?).ok().filter(|&it| it <= limits::FILE_HASH_ROUNDS);
    NonZeroU32::new(rounds.ok_or(Error::Invalid(TOO_COSTLY))?).ok_or(MALFORMED)
}

fn derive_by_pbkdf2(mut parameters: Reader, password: &[u8], key: &mut [u8]) -> Result<()> {
    let salt = parameters.element(OCTET_STRING).ok_or(MALFORMED)?;
    let rounds = rounds(&mut parameters)?;
    let _key_length = parameters.unsigned();
    let prf = if parameters.is_empty() { None } else { Some(algorithm(&mut parameters)?.0) };
    let prf = match prf {
        None | Some(b"\x2a\x86\x48\x86\xf7\x0d\x02\x07") => pbkdf2::PBKDF2_HMAC_SHA1,
        Some(b"\x2a\x86\x48\x86\xf7\x0d\x02\x09") => pbkdf2::PBKDF2_HMAC_SHA256,
        Some(b"\x2a\x86\x48\x86\xf7\x0d\x02\x0a") => pbkdf2::PBKDF2_HMAC_SHA384,
        Some(b"\x2a\x86\x48\x86\xf7\x0d\x02\x0b") => pbkdf2::PBKDF2_HMAC_SHA512,
        _ => return Err(UNSUPPORTED),
    };
    pbkdf2::derive(prf, rounds, salt, password, key);
    Ok(())
}

fn derive_by_scrypt(mut parameters: Reader, password: &[u8], key: &mut [u8]) -> Result<()> {
    let salt = parameters.element(OCTET_STRING).ok_or(MALFORMED)?;
    let (n, r, p) = (cost(&mut parameters)?, cost(&mut parameters)?, cost(&mut parameters)?);
    let work = [n, r, p].into_iter().fold(128, u64::saturating_mul);
    if work > limits::FILE_SCRYPT_BYTES {
        return Err(Error::Invalid(TOO_COSTLY));
    }
    kdf::scrypt(password, salt, [n, r, p], key)
}
