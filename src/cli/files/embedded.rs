//! Tells which binary data within a text is surely meant as a key or a certificate.
//!
//! Shape alone does not do there. An ECDSA signature looks like an RSA public key, a `DigestInfo`
//! like an encrypted key, and a request like a certificate.

use zeroize::Zeroizing;

use super::certificate::Certificate;
use super::text::{from_hex, is_hex, split_line};
use super::{ber, encrypted_key};
use crate::crypto::der::Reader;
use crate::crypto::key_info::PublicKeyInfo;

/// The arcs of the encryption schemes of PKCS #5 and PKCS #12.
const SCHEMES: [&[u8]; 2] =
    [b"\x2a\x86\x48\x86\xf7\x0d\x01\x05", b"\x2a\x86\x48\x86\xf7\x0d\x01\x0c\x01"];

/// Only for exactly one whole element.
pub(super) fn is_importable(bytes: &[u8]) -> bool {
    let Some(der) = ber::to_der(bytes) else { return false };
    let Some(mut fields) = Reader::sequence(&der) else { return false };
    if let Some(number) = fields.unsigned() {
        // The version of a private key or of PKCS #12.
        return matches!(number, [] | [1 | 3]);
    }
    let is_scheme = |oid: &[u8]| SCHEMES.iter().any(|arc| oid.starts_with(arc));
    encrypted_key::algorithm(&mut fields).is_ok_and(|(oid, _)| is_scheme(oid))
        || PublicKeyInfo::parse(bytes).is_some()
        || Certificate::parse(bytes).is_ok()
        || Certificate::parse_pkcs7(bytes).is_ok()
}

/// The same for a run of hex. Takes from `rest` the lines of hex that its length says are its own.
pub(super) fn is_importable_hex(run: &str, rest: &mut &str) -> bool {
    let len = match run.get(..8).and_then(from_hex).as_deref().map(Vec::as_slice) {
        Some(&[0x30, len @ ..=0x7f, ..]) => 2 + usize::from(len),
        Some(&[0x30, 0x81, len, _]) => 3 + usize::from(len),
        Some(&[0x30, 0x82, high, low]) => 4 + usize::from(u16::from_be_bytes([high, low])),
        _ => return false,
    };
    let (following, mut digits) = (*rest, run.len());
    while digits < 2 * len {
        let mut ahead = *rest;
        let line = split_line(&mut ahead).trim();
        if !is_hex(line) {
            return false;
        }
        (*rest, digits) = (ahead, digits + line.len());
    }
    let joined = Zeroizing::new([run, &following[..following.len() - rest.len()]].concat());
    from_hex(&joined).is_some_and(|bytes| is_importable(&bytes))
}
