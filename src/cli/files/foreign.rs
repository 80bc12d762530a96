//! Recognises formats that are not read, so that they can be named.

use base64ct::{Base64UrlUnpadded, Encoding};
use serde_json::Value;
use zeroize::Zeroizing;

use super::text::from_base64;

/// What marks a format in a line of text, and its name.
const MARKS: [(&str, &str); 3] = [
    ("AGE-SECRET-KEY-1", "age keys"),
    ("<Modulus>", "RSA keys in XML"),
    ("SSH PRIVATE KEY FILE FORMAT 1.1", "SSH-1 keys"),
];

pub(super) fn in_line(line: &str) -> Option<&'static str> {
    MARKS.iter().find(|(mark, _)| line.contains(mark)).map(|(_, name)| *name)
}

/// JKS or JCEKS.
pub(super) fn is_java_key_store(bytes: &[u8]) -> bool {
    bytes.starts_with(b"\xfe\xed\xfe\xed") || bytes.starts_with(b"\xce\xce\xce\xce")
}

/// Names a binary format by the start of its Base64.
pub(super) fn in_base64(run: &str) -> Option<&'static str> {
    let start = from_base64(run.get(..40)?)?;
    Some(match &start[..] {
        bytes if is_java_key_store(bytes) => "a Java key store",
        bytes if bytes.starts_with(b"SSH PRIVATE KEY FILE") => "an SSH-1 key",
        bytes if bytes.starts_with(b"age-encryption.org/") => "an age file",
        // RFC 9580: a key packet's tag, length, version, date and algorithm.
        [0x94 | 0x98 | 0xc5 | 0xc6, _, 4 | 6, _, _, _, _, 1 | 17 | 19 | 22 | 27 | 28, ..]
        | [0x95 | 0x99 | 0xc5 | 0xc6, _, _, 4 | 6, _, _, _, _, 1 | 17 | 19, ..] => "an OpenPGP key",
        _ => return None,
    })
}

/// What follows the JWE (RFC 7516), or its protected header, that `text` starts with.
pub(super) fn after_jwe(text: &str) -> Option<&str> {
    // Base64 of `{"` and a letter.
    text.strip_prefix("eyJ")?;
    let is_base64url = |it: char| it.is_ascii_alphanumeric() || matches!(it, '-' | '_');
    let len = text.find(|it| !is_base64url(it)).unwrap_or(text.len());
    let header = Zeroizing::new(Base64UrlUnpadded::decode_vec(&text[..len]).ok()?);
    // Anything else may be a private JWK, of which the parser would leave copies.
    header.windows(6).find(|window| window == b"\"enc\":")?;
    serde_json::from_slice::<Value>(&header).ok()?.get("enc")?.as_str()?;
    Some(text.trim_start_matches(|it| is_base64url(it) || it == '.'))
}
