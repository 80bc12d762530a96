//! PKCS #12 files (RFC 7292).
//!
//! AWS-LC's own reader refuses what NSS exports, a second key, and algorithms that it lacks. So
//! this walks the bags itself.

use std::ffi::CStr;
use std::num::NonZeroU32;

use ::der::Tag;

use super::certificate::Certificate;
use super::hash::Hash;
use super::pkcs12_kdf::{Password, Pkcs12Kdf, Purpose};
use super::{algorithm, ber, encrypted_key, pbkdf2};
use crate::cli::failure::Result;
use crate::crypto::aws_lc::equal_in_constant_time;
use crate::crypto::der::{self, OCTET_STRING, OID, Reader, SEQUENCE, explicit, implicit};
use crate::crypto::hmac::HmacKey;
use crate::crypto::{Error, Secret};

const MALFORMED: Error = Error::Invalid("the PKCS #12 file is malformed");
const MAC: &str = "PKCS #12 MAC";

const DATA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x01";
const ENCRYPTED_DATA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x06";
const PBMAC1: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x05\x0e";
/// Followed by the kind of bag.
const BAG: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x0c\x0a\x01";
const FRIENDLY_NAME: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x09\x14";

pub(crate) enum Bag {
    /// A DER `PrivateKeyInfo`, and its friendly name.
    Key(Secret, Option<Vec<u8>>),
    Certificate(Certificate),
    /// What it is.
    Other(String),
}

/// `None` if the password is wrong.
pub(crate) fn open(ber: &[u8], password: &CStr) -> Result<Option<Vec<Bag>>> {
    let file = to_der(ber)?;
    let mut fields = Reader::sequence(&file).ok_or(MALFORMED)?;
    let _version = fields.unsigned();
    let (DATA, mut content) = content_info(&mut fields)? else {
        return Err(failure!(Input, "the PKCS #12 file is signed, which is not supported"));
    };
    let safes = content.element(OCTET_STRING).ok_or(MALFORMED)?;
    // Writers differ on whether an empty password is an empty string or none.
    for password in [Some(password)].into_iter().chain(password.is_empty().then_some(None)) {
        if fields.is_empty() || mac_matches(safes, fields, password)? {
            return read_safes(safes, password);
        }
    }
    Ok(None)
}

fn read_safes(ber: &[u8], password: Password) -> Result<Option<Vec<Bag>>> {
    let (safes, mut bags) = (to_der(ber)?, Vec::new());
    let mut safes = Reader::sequence(&safes).ok_or(MALFORMED)?;
    while !safes.is_empty() {
        let safe = match content_info(&mut safes)? {
            (DATA, mut content) => Some(to_der(content.element(OCTET_STRING).ok_or(MALFORMED)?)?),
            (ENCRYPTED_DATA, content) => decrypt_safe(content, password)?,
            _ => return Err(failure!(Input, "the PKCS #12 file is encrypted to a public key")),
        };
        let Some(safe) = safe else { return Ok(None) };
        let mut safe = Reader::sequence(&safe).ok_or(MALFORMED)?;
        while !safe.is_empty() {
            let Some(bag) = read_bag(&mut safe, password)? else { return Ok(None) };
            bags.push(bag);
        }
    }
    Ok(Some(bags))
}

fn decrypt_safe(mut content: Reader, password: Password) -> Result<Option<Secret>> {
    let mut read = || {
        let mut fields = Reader::new(content.element(SEQUENCE)?);
        let _version = fields.unsigned()?;
        let mut fields = Reader::new(fields.element(SEQUENCE)?);
        let (_type, algorithm) = (fields.element(OID)?, fields.element(SEQUENCE)?);
        let ciphertext = fields.element(implicit(0)).map(<[u8]>::to_vec).or_else(|| {
            let mut pieces = Reader::new(fields.element(explicit(0))?);
            Some(std::iter::from_fn(|| pieces.element(OCTET_STRING)).flatten().copied().collect())
        });
        Some((algorithm, ciphertext?))
    };
    let (algorithm, ciphertext) = read().ok_or(MALFORMED)?;
    let plaintext = encrypted_key::decrypt(algorithm, &ciphertext, password)?;
    Ok(plaintext.and_then(|ber| to_der(&ber).ok()).filter(encrypted_key::is_sequence))
}

fn read_bag(safe: &mut Reader, password: Password) -> Result<Option<Bag>> {
    let mut fields = Reader::new(safe.element(SEQUENCE).ok_or(MALFORMED)?);
    let (kind, value) = fields.element(OID).zip(fields.element(explicit(0))).ok_or(MALFORMED)?;
    let friendly_name = friendly_name(fields);
    Ok(match kind.strip_prefix(BAG) {
        Some([1]) => Some(Bag::Key(value.to_vec().into(), friendly_name)),
        Some([2]) => {
            encrypted_key::open_pkcs8(value, password)?.map(|key| Bag::Key(key, friendly_name))
        }
        Some([3]) => {
            let der =
                content_info(&mut Reader::new(value))?.1.element(OCTET_STRING).ok_or(MALFORMED)?;
            Some(Bag::Certificate(Certificate { friendly_name, ..Certificate::parse(der)? }))
        }
        Some([4]) => Some(Bag::Other("a revocation list".into())),
        Some([5]) => Some(Bag::Other("a secret key".into())),
        Some([6]) => return Err(failure!(Input, "nested PKCS #12 bags are not supported")),
        _ => Some(Bag::Other(format!("a PKCS #12 bag of type {}", algorithm::name(kind)))),
    })
}

fn friendly_name(mut fields: Reader) -> Option<Vec<u8>> {
    let mut attributes = Reader::new(fields.element(Tag::Set)?);
    loop {
        let mut attribute = Reader::new(attributes.element(SEQUENCE)?);
        if attribute.element(OID)? == FRIENDLY_NAME {
            let name = der::unwrap(Tag::BmpString, attribute.element(Tag::Set)?)?;
            let units: Vec<_> =
                name.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect();
            let name = String::from_utf16_lossy(&units);
            return Some(name.trim_end_matches('\0').into())
                .filter(|name: &Vec<u8>| !name.is_empty());
        }
    }
}

/// A sequence of an object identifier and, under `[0]`, the value that it is the type of.
fn content_info<'a>(reader: &mut Reader<'a>) -> Result<(&'a [u8], Reader<'a>)> {
    let mut fields = Reader::new(reader.element(SEQUENCE).ok_or(MALFORMED)?);
    Ok(fields.element(OID).zip(fields.element(explicit(0)).map(Reader::new)).ok_or(MALFORMED)?)
}

fn mac_matches(content: &[u8], mut fields: Reader, password: Password) -> Result<bool> {
    let mut fields = Reader::new(fields.element(SEQUENCE).ok_or(MALFORMED)?);
    let mut digest_info = Reader::new(fields.element(SEQUENCE).ok_or(MALFORMED)?);
    let (oid, parameters) = encrypted_key::algorithm(&mut digest_info)?;
    let expected = digest_info.element(OCTET_STRING).ok_or(MALFORMED)?;
    let mac = if oid == PBMAC1 {
        Some(Secret::new(
            pbmac1_key(parameters, password.unwrap_or_default())?.mac(content).to_vec(),
        ))
    } else {
        let salt = fields.element(OCTET_STRING).ok_or(MALFORMED)?;
        let rounds = if fields.is_empty() { NonZeroU32::MIN } else { pbkdf2::rounds(&mut fields)? };
        let hash = Hash::of(oid).ok_or_else(|| algorithm::unsupported(MAC, oid))?;
        Pkcs12Kdf::new(hash, password, salt, rounds)
            .map(|kdf| (hash.hmac)(&kdf.derive(Purpose::Mac, hash.output_len), content))
    };
    Ok(mac.is_some_and(|mac| equal_in_constant_time(&mac, expected)))
}

/// RFC 9579. Unlike the older MAC, it takes the password as UTF-8.
fn pbmac1_key(mut parameters: Reader, password: &CStr) -> Result<HmacKey> {
    let mut fields = Reader::new(parameters.element(SEQUENCE).ok_or(MALFORMED)?);
    let (kdf, kdf_parameters) = encrypted_key::algorithm(&mut fields)?;
    if kdf != pbkdf2::ID {
        return Err(algorithm::unsupported("password hash", kdf));
    }
    let (mac, _) = encrypted_key::algorithm(&mut fields)?;
    let hash = pbkdf2::hash_of_hmac(mac).ok_or_else(|| algorithm::unsupported(MAC, mac))?;
    Ok(HmacKey::new(hash, &pbkdf2::derive(kdf_parameters, password.to_bytes(), None)?))
}

fn to_der(ber: &[u8]) -> Result<Secret> {
    let mut der = ber::to_der(ber).ok_or(MALFORMED)?;
    // If it was DER already, elements after the first are ignored.
    let mut elements = Reader::new(ber);
    if *der == ber && elements.element(SEQUENCE).is_some() {
        der.truncate(ber.len() - elements.rest().len());
    }
    Ok(der)
}
