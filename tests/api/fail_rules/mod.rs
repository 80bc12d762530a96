//! The setting `fail`, which makes calls on tokens for testing fail or stall.

mod aftermath;
mod choice;
mod refusals;

use crate::support::*;

const HMAC: CK_MECHANISM_TYPE = CKM_SHA256_HMAC;

fn settings(rules: &[&str]) -> String {
    format!("for_testing = true\nfail = {rules:?}")
}

#[track_caller]
fn with_rules(rules: &[&str], body: impl FnOnce(Token) -> Rv) {
    Setup::new().setting(&settings(rules)).with_token(body);
}

fn mac_key(token: Token, label: &str, id: &[u8]) -> Handle {
    let names = template![CKA_LABEL => label, CKA_ID => id, CKA_TOKEN => true];
    token.create(&secret_key(CKK_GENERIC_SECRET, &[7; 32]).and(&names)).unwrap()
}

/// Which of so many calls of `C_GenerateRandom` fail, from 1.
fn failing_calls(session: Session, calls: usize) -> Vec<usize> {
    (1..=calls).filter(|_| session.random(1).is_err()).collect()
}
