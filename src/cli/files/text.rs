//! Text, hex and Base64 as people save them.

use base64ct::{Base64, Encoding};
use zeroize::Zeroizing;

use crate::crypto::Secret;
use crate::text;

/// Ends each line with `\n` alone. Text of an unknown code page is read as Latin-1, which keeps
/// its ASCII and loses no byte.
pub(super) fn decode(content: &[u8]) -> Zeroizing<String> {
    Zeroizing::new(text::decode(content).unwrap_or_else(|_| {
        let content = content.strip_prefix("\u{feff}".as_bytes()).unwrap_or(content);
        let mut text = String::with_capacity(2 * content.len());
        for (at, &byte) in content.iter().enumerate() {
            match byte {
                b'\r' if content.get(at + 1) == Some(&b'\n') => {}
                b'\r' => text.push('\n'),
                _ => text.push(byte.into()),
            }
        }
        text
    }))
}

/// Takes the first line from `text`.
pub(super) fn split_line<'a>(text: &mut &'a str) -> &'a str {
    let line;
    (line, *text) = text.split_once('\n').unwrap_or((text, ""));
    line.trim_end_matches('\r')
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

pub(super) fn is_hex(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}
