//! Text, hex and Base64 as people save them.

use base64ct::{Base64, Encoding};
use zeroize::Zeroizing;

use crate::crypto::Secret;
use crate::text;

/// Only the ASCII in a key file matters, so the code page of any other text does not.
pub(super) fn decode(content: &[u8]) -> Zeroizing<String> {
    text::decode(content).unwrap_or_else(|_| String::from_utf8_lossy(content).into_owned()).into()
}

fn without_spaces(text: &str) -> Zeroizing<String> {
    let mut dense = Zeroizing::new(String::with_capacity(text.len()));
    dense.extend(text.split_whitespace());
    dense
}

/// Spaces, colons and a leading `0x` are allowed.
pub(crate) fn from_hex(text: &str) -> Option<Secret> {
    let mut digits = without_spaces(text);
    digits.retain(|character| character != ':');
    hex::decode(digits.strip_prefix("0x").unwrap_or(&digits)).ok().map(Secret::new)
}

pub(super) fn from_base64(text: &str) -> Option<Secret> {
    Base64::decode_vec(&without_spaces(text)).ok().map(Secret::new)
}
