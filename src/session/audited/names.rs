//! The C functions that the steps of operations stand for.

use crate::session::{Kind, Position};

pub(super) fn of_start(kind: Kind) -> String {
    format!("C_{kind:?}Init")
}

pub(super) fn of_step(kind: Kind, position: Position) -> String {
    let stem = match kind {
        Kind::Encrypt => "C_Encrypt",
        Kind::Decrypt => "C_Decrypt",
        Kind::Digest => "C_Digest",
        Kind::Sign => "C_Sign",
        Kind::Verify => "C_Verify",
        Kind::VerifySignature => "C_VerifySignature",
        Kind::SignRecover => "C_SignRecover",
        Kind::VerifyRecover => "C_VerifyRecover",
        Kind::MessageEncrypt => "C_EncryptMessage",
        Kind::MessageDecrypt => "C_DecryptMessage",
        Kind::MessageSign => "C_SignMessage",
        Kind::MessageVerify => "C_VerifyMessage",
    };
    let ending = match position {
        Position::Whole => "",
        Position::Begin => "Begin",
        _ if kind.is_by_message() => "Next",
        Position::Next => "Update",
        Position::Last => "Final",
    };
    [stem, ending].concat()
}

/// `kinds` are the cipher and the operation that gets the plaintext.
pub(super) fn of_dual(kinds: [Kind; 2]) -> String {
    match kinds {
        [Kind::Encrypt, other] => format!("C_{other:?}EncryptUpdate"),
        [_, Kind::Digest] => "C_DecryptDigestUpdate".into(),
        _ => "C_DecryptVerifyUpdate".into(),
    }
}
