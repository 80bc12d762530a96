//! Object management, and the policy that a key's attributes set.

mod access;
mod change;
mod classes;
mod create;
mod find;
mod forms;
mod key_policy;
mod keys;
mod read;
mod strict;

use crate::support::*;

const ED25519: &[u8] = b"\x06\x03\x2b\x65\x70";

/// An AES session key with every default.
fn aes() -> Template {
    template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => CKK_AES, CKA_VALUE => [7; 16]]
}

fn certificate() -> Template {
    template![
        CKA_CLASS => CKO_CERTIFICATE,
        CKA_CERTIFICATE_TYPE => CKC_X_509,
        CKA_SUBJECT => "subject",
        CKA_VALUE => "abc",
    ]
}

fn labelled(label: &str) -> Template {
    template![CKA_LABEL => label]
}

fn count(session: Session) -> usize {
    session.find(&template![]).unwrap().len()
}

/// Checks that the object has each attribute of the template.
#[track_caller]
fn assert_has(session: Session, object: Handle, expected: &Template) {
    for (type_, value) in &expected.0 {
        let actual = session.get(object, *type_).map(Value::Bytes);
        assert_eq!(actual.as_ref(), Ok(value), "attribute {type_:#x}");
    }
}

/// Runs `work` as the SO, then logs the user in again.
fn as_officer<T>(token: Token, work: impl FnOnce() -> Rv<T>) -> Rv<T> {
    token.logout()?;
    token.login(CKU_SO, SO_PIN)?;
    let result = work();
    token.logout()?;
    token.login(CKU_USER, USER_PIN)?;
    result
}
