//! The session manager.

mod asynchronous;
mod callbacks;
mod dual;
mod lifecycle;
mod login;
mod model;
mod mutex;
mod repetition;
mod saved_state;

use crate::support::*;

/// An AES key and an HMAC key, both session objects.
fn symmetric_keys(session: Session) -> Rv<(Handle, Handle)> {
    let aes = session.create(&secret_key(CKK_AES, &[1; 16]))?;
    Ok((aes, session.create(&secret_key(CKK_GENERIC_SECRET, &[2; 32]))?))
}

fn cbc_pad() -> Mechanism {
    Mechanism::bytes(CKM_AES_CBC_PAD, &[9; 16])
}

fn sha256(data: &[u8]) -> Vec<u8> {
    ring::digest::digest(&ring::digest::SHA256, data).as_ref().to_vec()
}

fn key_count(session: Session) -> Rv<usize> {
    let count = |class| session.find(&template![CKA_CLASS => class]).map(|found| found.len());
    Ok(count(CKO_PUBLIC_KEY)? + count(CKO_PRIVATE_KEY)?)
}
