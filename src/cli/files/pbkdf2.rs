//! PBKDF2 with the parameters that a file gives (RFC 8018), and the hashes that those name.

use std::num::NonZeroU32;

use hmac::SimpleHmac;
use sm3::Sm3;

use super::algorithm::unsupported;
use crate::cli::failure::Result;
use crate::crypto::der::{OCTET_STRING, OID, Reader, SEQUENCE};
use crate::crypto::hash::*;
use crate::crypto::{Error, Secret, kdf};
use crate::limits;

pub(super) const ID: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x05\x0c";
pub(super) const TOO_COSTLY: Error =
    Error::Invalid("its password hash is beyond the limit on cost");
const MALFORMED: Error = Error::Invalid("the parameters of its password hash are malformed");

/// Each hash, and the object identifier of its HMAC. IPsec has its own for the first two.
static HMACS: [(&Hash, &[u8]); 14] = [
    (&MD5, b"\x2b\x06\x01\x05\x05\x08\x01\x01"),
    (&SHA1, b"\x2b\x06\x01\x05\x05\x08\x01\x02"),
    (&MD5, b"\x2a\x86\x48\x86\xf7\x0d\x02\x06"),
    (&SHA1, b"\x2a\x86\x48\x86\xf7\x0d\x02\x07"),
    (&SHA224, b"\x2a\x86\x48\x86\xf7\x0d\x02\x08"),
    (&SHA256, b"\x2a\x86\x48\x86\xf7\x0d\x02\x09"),
    (&SHA384, b"\x2a\x86\x48\x86\xf7\x0d\x02\x0a"),
    (&SHA512, b"\x2a\x86\x48\x86\xf7\x0d\x02\x0b"),
    (&SHA512_224, b"\x2a\x86\x48\x86\xf7\x0d\x02\x0c"),
    (&SHA512_256, b"\x2a\x86\x48\x86\xf7\x0d\x02\x0d"),
    (&SHA3_224, b"\x60\x86\x48\x01\x65\x03\x04\x02\x0d"),
    (&SHA3_256, b"\x60\x86\x48\x01\x65\x03\x04\x02\x0e"),
    (&SHA3_384, b"\x60\x86\x48\x01\x65\x03\x04\x02\x0f"),
    (&SHA3_512, b"\x60\x86\x48\x01\x65\x03\x04\x02\x10"),
];

/// 1.2.156.10197.1.401.3.1. AWS-LC, which runs the others, has no SM3.
const HMAC_SM3: &[u8] = b"\x2a\x81\x1c\xcf\x55\x01\x83\x11\x03\x01";

pub(super) fn hash_of_hmac(oid: &[u8]) -> Option<&'static Hash> {
    HMACS.iter().find(|(_, hmac)| *hmac == oid).map(|(hash, _)| *hash)
}

/// Without a `len`, the parameters must give the key's length.
pub(super) fn derive(
    mut parameters: Reader,
    password: &[u8],
    len: Option<usize>,
) -> Result<Secret> {
    let mut fields = Reader::new(parameters.element(SEQUENCE).ok_or(MALFORMED)?);
    let (salt, rounds) = (fields.element(OCTET_STRING).ok_or(MALFORMED)?, rounds(&mut fields)?);
    let given = number(&mut fields).ok().and_then(|len| usize::try_from(len).ok());
    let len = len.or(given).filter(|len| (1..=MAX_OUTPUT_LEN).contains(len)).ok_or(MALFORMED)?;
    let hash = if fields.is_empty() {
        &SHA1
    } else {
        let prf = fields.element(SEQUENCE).and_then(|prf| Reader::new(prf).element(OID));
        let prf = prf.ok_or(MALFORMED)?;
        if prf == HMAC_SM3 {
            return Ok(derive_by_sm3(password, salt, rounds, len));
        }
        hash_of_hmac(prf).ok_or_else(|| unsupported("PBKDF2 hash", prf))?
    };
    Ok(kdf::pbkdf2(hash, password, salt, rounds.get(), len)?)
}

fn derive_by_sm3(password: &[u8], salt: &[u8], rounds: NonZeroU32, len: usize) -> Secret {
    let mut key = Secret::new(vec![0; len]);
    ::pbkdf2::pbkdf2::<SimpleHmac<Sm3>>(password, salt, rounds.get(), &mut key)
        .expect("HMAC takes a key of any length");
    key
}

/// One that is too large is read as the largest.
pub(super) fn number(reader: &mut Reader) -> Result<u64> {
    let bytes = reader.unsigned().ok_or(MALFORMED)?;
    Ok(bytes.iter().fold(0, |number: u64, &byte| number.saturating_mul(256) | u64::from(byte)))
}

pub(super) fn rounds(reader: &mut Reader) -> Result<NonZeroU32> {
    let rounds = u32::try_from(number(reader)?).ok().filter(|&it| it <= limits::FILE_HASH_ROUNDS);
    Ok(NonZeroU32::new(rounds.ok_or(TOO_COSTLY)?).ok_or(MALFORMED)?)
}
