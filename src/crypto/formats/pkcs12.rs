//! PKCS #12 files (RFC 7292).
//!
//! AWS-LC's own reader refuses what NSS exports, a second key, and algorithms that it lacks. So
//! this walks the bags, and leaves BER, the key derivation and the ciphers to the library.

use std::ffi::{CStr, c_char, c_int};
use std::ptr::{null, null_mut};

use ::der::Tag;
use aws_lc_sys as sys;

use super::certificate::Certificate;
use super::encrypted_key::{self, Password};
use crate::crypto::aws_lc::{cbs, check_input, clear_errors, equal_in_constant_time, succeeded};
use crate::crypto::der::{self, OCTET_STRING, OID, Reader, SEQUENCE, explicit, implicit};
use crate::crypto::hash::MAX_OUTPUT_LEN;
use crate::crypto::{Error, Result, Secret};

const FAULT: &str = "the PKCS #12 file is malformed";
const MALFORMED: Error = Error::Invalid(FAULT);

const DATA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x01";
const ENCRYPTED_DATA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x06";
/// Followed by 1 for a key, 2 for an encrypted key and 3 for a certificate.
const BAG: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x0c\x0a\x01";
const FRIENDLY_NAME: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x09\x14";
const MAC_KEY: u8 = 3;

unsafe extern "C" {
    #[link_name = unlisted_symbol!("CBS_asn1_ber_to_der")]
    fn ber_to_der(input: *mut sys::CBS, output: *mut sys::CBS, storage: *mut *mut u8) -> c_int;
    #[link_name = unlisted_symbol!("pkcs12_key_gen")]
    fn derive_key(
        password: *const c_char,
        password_len: usize,
        salt: *const u8,
        salt_len: usize,
        purpose: u8,
        rounds: u32,
        key_len: usize,
        key: *mut u8,
        hash: *const sys::EVP_MD,
    ) -> c_int;
}

pub enum Bag {
    /// A DER `PrivateKeyInfo`.
    Key(Secret),
    Certificate(Certificate),
    /// A secret key or revocation list.
    Other,
}

/// `None` if the password is wrong.
pub fn open(ber: &[u8], password: &CStr) -> Result<Option<Vec<Bag>>> {
    let file = to_der(ber)?;
    let mut fields = Reader::sequence(&file).ok_or(MALFORMED)?;
    let _version = fields.unsigned();
    let (DATA, mut content) = typed(&mut fields)? else {
        return Err(Error::Invalid("the PKCS #12 file is signed, which is not supported"));
    };
    let safes = content.element(OCTET_STRING).ok_or(MALFORMED)?;
    // Writers differ on whether an empty password is an empty string or none.
    for password in [Some(password)].into_iter().chain(password.is_empty().then_some(None)) {
        if fields.is_empty() || has_mac(safes, fields, password)? {
            return read_safes(safes, password);
        }
    }
    Ok(None)
}

fn read_safes(ber: &[u8], password: Password) -> Result<Option<Vec<Bag>>> {
    let (safes, mut bags) = (to_der(ber)?, Vec::new());
    let mut safes = Reader::sequence(&safes).ok_or(MALFORMED)?;
    while !safes.is_empty() {
        let safe = match typed(&mut safes)? {
            (DATA, mut content) => Some(to_der(content.element(OCTET_STRING).ok_or(MALFORMED)?)?),
            (ENCRYPTED_DATA, content) => decrypt_safe(content, password)?,
            _ => return Err(Error::Invalid("the PKCS #12 file is encrypted to a public key")),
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
    Ok(match kind.strip_prefix(BAG) {
        Some([1]) => Some(Bag::Key(value.to_vec().into())),
        Some([2]) => encrypted_key::open_pkcs8(value, password)?.map(Bag::Key),
        Some([3]) => {
            let der = typed(&mut Reader::new(value))?.1.element(OCTET_STRING).ok_or(MALFORMED)?;
            let certificate = Certificate::parse(der)?;
            let name = friendly_name(fields).or(certificate.name);
            Some(Bag::Certificate(Certificate { name, ..certificate }))
        }
        _ => Some(Bag::Other),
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
fn typed<'a>(reader: &mut Reader<'a>) -> Result<(&'a [u8], Reader<'a>)> {
    let mut fields = Reader::new(reader.element(SEQUENCE).ok_or(MALFORMED)?);
    fields.element(OID).zip(fields.element(explicit(0)).map(Reader::new)).ok_or(MALFORMED)
}

fn has_mac(content: &[u8], mut fields: Reader, password: Password) -> Result<bool> {
    let mut fields = Reader::new(fields.element(SEQUENCE).ok_or(MALFORMED)?);
    let digest_info = fields.element(SEQUENCE).ok_or(MALFORMED)?;
    let salt = fields.element(OCTET_STRING).ok_or(MALFORMED)?;
    let rounds = if fields.is_empty() { 1 } else { encrypted_key::rounds(&mut fields)?.get() };
    // SAFETY: the call only reads the slice, and returns a static hash or null.
    let hash = unsafe { sys::EVP_parse_digest_algorithm(&mut cbs(digest_info)) };
    if hash.is_null() {
        clear_errors();
        return Err(Error::Invalid("the PKCS #12 file has an unsupported kind of MAC"));
    }
    let mut digest_info = Reader::new(digest_info);
    let expected = digest_info.element(SEQUENCE).and(digest_info.element(OCTET_STRING));

    let (mut key, mut mac) = (Secret::new(vec![0; MAX_OUTPUT_LEN]), [0; MAX_OUTPUT_LEN]);
    let (text, text_len) = password.map_or((null(), 0), |text| (text.as_ptr(), text.count_bytes()));
    // SAFETY: the inputs come with their lengths, and both outputs have room for any hash.
    let mac = unsafe {
        let (len, key) = (sys::EVP_MD_size(hash), key.as_mut_ptr());
        let derived =
            derive_key(text, text_len, salt.as_ptr(), salt.len(), MAC_KEY, rounds, len, key, hash);
        let (data, out) = (content.as_ptr(), mac.as_mut_ptr());
        let is_made = succeeded(derived)
            && !sys::HMAC(hash, key.cast(), len, data, content.len(), out, &mut 0).is_null();
        is_made.then(|| &mac[..len])
    };
    let expected = expected.ok_or(MALFORMED)?;
    Ok(mac.is_some_and(|mac| equal_in_constant_time(mac, expected)))
}

/// The first element of `ber`.
fn to_der(ber: &[u8]) -> Result<Secret> {
    let (mut output, mut storage) = (cbs(&[]), null_mut());
    // SAFETY: on success `output` lies in the input, or in `storage`, which is ours to free.
    unsafe {
        check_input(ber_to_der(&mut cbs(ber), &mut output, &mut storage), FAULT)?;
        let der = std::slice::from_raw_parts(output.data, output.len).to_vec();
        sys::OPENSSL_free(storage.cast());
        Ok(der.into())
    }
}
