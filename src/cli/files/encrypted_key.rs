//! Private keys under a password: PKCS #8, and OpenSSL's traditional PEM encryption.
//!
//! Each function gives `None` if the password is wrong.

use std::ffi::CStr;

use super::algorithm::unsupported;
use super::pbes1;
use super::pbkdf2::{self, TOO_COSTLY, number};
use super::pkcs12_kdf::Password;
use crate::cli::failure::{Failure, Result, quoted};
use crate::crypto::aws_lc::pem_cipher::PemCipher;
use crate::crypto::der::{OCTET_STRING, OID, Reader, SEQUENCE};
use crate::crypto::symmetric::block::BlockCipher;
use crate::crypto::symmetric::whole::decrypt_cbc_padded;
use crate::crypto::{Error, Secret, kdf};
use crate::limits;

const MALFORMED: Error = Error::Invalid("its encrypted part is malformed");
const ADVICE: &str = "Encrypt it anew with AES.";

// Object identifiers from RFC 8018 and RFC 7914.
const PBES2: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x05\x0d";
const SCRYPT: &[u8] = b"\x2b\x06\x01\x04\x01\xda\x47\x04\x0b";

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
    let scheme = fields.element(OID).ok_or(MALFORMED)?;
    let parameters = fields.element(SEQUENCE).map(Reader::new).ok_or(MALFORMED);
    if scheme == PBES2 {
        return decrypt_pbes2(parameters?, ciphertext, password.unwrap_or_default());
    }
    let scheme = pbes1::Scheme::of(scheme).ok_or_else(|| unsupported_cipher(scheme))?;
    scheme.decrypt(parameters?, ciphertext, password)
}

fn unsupported_cipher(oid: &[u8]) -> Failure {
    unsupported("kind of encryption", oid).advise(ADVICE)
}

/// AWS-LC's own lacks scrypt and SHA-512, and refuses the parameters as NSS writes them. The
/// `pkcs5` crate refuses a salt of more than 32 bytes.
fn decrypt_pbes2(
    mut parameters: Reader,
    ciphertext: &[u8],
    password: &CStr,
) -> Result<Option<Secret>> {
    let (kdf, kdf_parameters) = algorithm(&mut parameters)?;
    let (cipher, mut iv) = algorithm(&mut parameters)?;
    let (with_key, key_len): (fn(&[u8]) -> _, _) = match cipher {
        b"\x60\x86\x48\x01\x65\x03\x04\x01\x02" => (BlockCipher::aes, 16),
        b"\x60\x86\x48\x01\x65\x03\x04\x01\x16" => (BlockCipher::aes, 24),
        b"\x60\x86\x48\x01\x65\x03\x04\x01\x2a" => (BlockCipher::aes, 32),
        b"\x2a\x86\x48\x86\xf7\x0d\x03\x07" => (BlockCipher::des, 24),
        b"\x2b\x0e\x03\x02\x07" => (BlockCipher::des, 8),
        _ => return Err(unsupported_cipher(cipher)),
    };
    let iv = iv.element(OCTET_STRING).ok_or(MALFORMED)?;

    let key = match kdf {
        pbkdf2::ID => pbkdf2::derive(kdf_parameters, password.to_bytes(), Some(key_len))?,
        SCRYPT => derive_by_scrypt(kdf_parameters, password.to_bytes(), key_len)?,
        _ => return Err(unsupported("password hash", kdf)),
    };
    Ok(decrypt_cbc_padded(&with_key(&key)?, iv, ciphertext)?)
}

/// The DER in a PEM block, given the value of the block's `DEK-Info` header.
pub(crate) fn open_pem(
    dek_info: &str,
    encrypted: &[u8],
    password: &CStr,
) -> Result<Option<Secret>> {
    let (name, _) =
        dek_info.split_once(',').filter(|_| !dek_info.contains('\0')).ok_or(MALFORMED)?;
    let cipher = PemCipher::parse(dek_info).ok_or_else(|| {
        // No cipher has a longer IV, and the parser ignores what is left over.
        if PemCipher::parse(&format!("{name},{:032}", 0)).is_some() {
            return failure!(Input, "the IV in its DEK-Info header is malformed");
        }
        let name = quoted(name.as_bytes());
        failure!(Input, "its kind of encryption, {name}, is not supported").advise(ADVICE)
    })?;
    Ok(cipher.decrypt(encrypted, password)?.filter(is_sequence))
}

/// One wrong password in 256 yields good padding by chance.
pub(super) fn is_sequence(plaintext: &Secret) -> bool {
    Reader::sequence(plaintext).is_some()
}

/// An `AlgorithmIdentifier`, as its object identifier and its parameters.
pub(super) fn algorithm<'a>(reader: &mut Reader<'a>) -> Result<(&'a [u8], Reader<'a>)> {
    let mut fields = Reader::new(reader.element(SEQUENCE).ok_or(MALFORMED)?);
    Ok((fields.element(OID).ok_or(MALFORMED)?, fields))
}

fn derive_by_scrypt(mut parameters: Reader, password: &[u8], len: usize) -> Result<Secret> {
    let mut fields = Reader::new(parameters.element(SEQUENCE).ok_or(MALFORMED)?);
    let salt = fields.element(OCTET_STRING).ok_or(MALFORMED)?;
    let costs = [number(&mut fields)?, number(&mut fields)?, number(&mut fields)?];
    if costs.into_iter().fold(128, u64::saturating_mul) > limits::FILE_SCRYPT_BYTES {
        return Err(TOO_COSTLY.into());
    }
    let mut key = Secret::new(vec![0; len]);
    kdf::scrypt(password, salt, costs, &mut key)?;
    Ok(key)
}
