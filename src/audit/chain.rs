//! How a line ends: with its link in the hash chain and, for a checkpoint, a signature.

use serde::{Deserialize, Serialize};

use crate::crypto::hash::{Hasher, SHA256};

pub(super) type Link = [u8; 32];
pub(super) type Signature = [u8; 64];

const HASH: &[u8] = b",\"hash\":\"";
const SIGNATURE: &[u8] = b",\"signature\":\"";

/// Why a checkpoint was written.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Reason {
    /// It begins a file.
    Open,
    Periodic,
    /// It ends a file, and the next one exists.
    Rotate,
    /// The writer has finished, unless it is initialised again.
    Close,
}

/// `body` is a line up to its hash.
pub(super) fn link(previous: &Link, body: &[u8]) -> Link {
    let (mut hasher, mut link) = (Hasher::new(&SHA256), Link::default());
    hasher.update(previous);
    hasher.finish_into(body, &mut link);
    link
}

/// What a checkpoint signs. The prefix keeps the signature from meaning anything elsewhere.
pub(super) fn signed_message(link: &Link) -> Vec<u8> {
    [b"jeton audit 1\n".as_slice(), link].concat()
}

/// Makes a whole line of a body.
pub(super) fn end_line(line: &mut Vec<u8>, link: &Link, signature: Option<&Signature>) {
    push_field(line, HASH, link);
    if let Some(signature) = signature {
        push_field(line, SIGNATURE, signature);
    }
    line.extend(b"}\n");
}

/// Undoes [`end_line`].
pub(super) fn split_line(line: &[u8]) -> Option<(&[u8], Link, Option<Signature>)> {
    let line = line.strip_suffix(b"}\n")?;
    let (line, signature) = match pop_field(line, SIGNATURE) {
        Some((rest, signature)) => (rest, Some(signature)),
        None => (line, None),
    };
    pop_field(line, HASH).map(|(body, link)| (body, link, signature))
}

fn push_field(line: &mut Vec<u8>, opening: &[u8], value: &[u8]) {
    line.extend(opening);
    let start = line.len();
    line.resize(start + 2 * value.len(), 0);
    hex::encode_to_slice(value, &mut line[start..]).expect("there are two digits for each byte");
    line.push(b'"');
}

fn pop_field<'a, const N: usize>(line: &'a [u8], opening: &[u8]) -> Option<(&'a [u8], [u8; N])> {
    let line = line.strip_suffix(b"\"")?;
    let (rest, digits) = line.split_at(line.len().checked_sub(2 * N)?);
    let mut value = [0; N];
    hex::decode_to_slice(digits, &mut value).ok()?;
    rest.strip_suffix(opening)
        .filter(|_| !digits.iter().any(u8::is_ascii_uppercase))
        .zip(Some(value))
}
