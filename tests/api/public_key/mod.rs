//! RSA, Weierstrass curves, Diffie-Hellman and DSA: known answers and bad input.

mod dh;
mod dsa;
mod ec;
mod implicit_rejection;
mod rsa;
mod rsa_keys;
mod small_keys;

use crate::support::*;

/// For a derived, unwrapped or encapsulated secret that the test reads back.
fn generic_secret() -> Template {
    template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => CKK_GENERIC_SECRET].readable()
}

/// With one bit changed in the last byte.
fn altered(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    *bytes.last_mut().expect("some bytes") ^= 2;
    bytes
}

/// Checks that both sides of a KEM get the same key, and returns that with the ciphertext.
fn exchange(
    session: Session,
    mechanism: impl Into<Mechanism>,
    pair: &KeyPair,
    template: &Template,
) -> Rv<(Vec<u8>, Vec<u8>)> {
    let mechanism = mechanism.into();
    let (ciphertext, sent) = session.encapsulate(&mechanism, pair.public, template)?;
    let received = session.decapsulate(&mechanism, pair.private, &ciphertext, template)?;
    let value = session.get(sent, CKA_VALUE)?;
    assert_eq!(value, session.get(received, CKA_VALUE)?);
    Ok((value, ciphertext))
}
