//! Rewrites the BER that NSS, Java and Windows put in PKCS #12 files as DER.
//!
//! AWS-LC does not export its converter. The `der` crate's BER mode refuses padded lengths, and a
//! string in pieces unless its length is indefinite.

use der::{Encode, Length};

use crate::crypto::Secret;

const CONSTRUCTED: u8 = 0x20;
const END_OF_CONTENTS: &[u8] = &[0, 0];
/// Bounds the recursion.
const MAX_DEPTH: usize = 128;

/// Makes lengths definite and minimal, and joins the pieces of strings. `None` if it is malformed.
pub(crate) fn to_der(mut ber: &[u8]) -> Option<Secret> {
    // A header grows by two bytes at most, so this is never outgrown, which would leave a copy.
    let mut der = Secret::new(Vec::with_capacity(2 * ber.len()));
    while !ber.is_empty() {
        convert(&mut ber, &mut der, None, 0)?;
    }
    Some(der)
}

/// Converts one element. Inside a string whose tag is `string`, only its contents are written.
fn convert(ber: &mut &[u8], der: &mut Vec<u8>, string: Option<u8>, depth: usize) -> Option<()> {
    let (tag, len) = read_header(ber)?;
    let (primitive_tag, start) = (tag[0] & !CONSTRUCTED, der.len());
    if depth > MAX_DEPTH || primitive_tag == 0 || string.is_some_and(|it| it != primitive_tag) {
        return None;
    }
    let own_string = Some(primitive_tag).filter(|tag| is_string(*tag));
    match (len, tag[0] & CONSTRUCTED != 0) {
        (Some(len), false) => der.extend(ber.split_off(..len)?),
        (None, false) => return None,
        (Some(len), true) => {
            let mut contents = ber.split_off(..len)?;
            while !contents.is_empty() {
                convert(&mut contents, der, own_string, depth + 1)?;
            }
        }
        (None, true) => {
            while !ber.starts_with(END_OF_CONTENTS) {
                convert(ber, der, own_string, depth + 1)?;
            }
            *ber = &ber[END_OF_CONTENTS.len()..];
        }
    }
    if string.is_none() {
        let mut buffer = [0; 5];
        let len = Length::try_from(der.len() - start).ok()?.encode_to_slice(&mut buffer).ok()?;
        der.splice(start..start, [&[own_string.unwrap_or(tag[0])], &tag[1..], len].concat());
    }
    Some(())
}

/// The bytes of the tag, and the length unless it is indefinite.
fn read_header<'a>(ber: &mut &'a [u8]) -> Option<(&'a [u8], Option<usize>)> {
    let tag_len = match ber.split_first()? {
        (first, rest) if first & 0x1f == 0x1f => 2 + rest.iter().position(|byte| *byte < 0x80)?,
        _ => 1,
    };
    let tag = ber.split_off(..tag_len)?;
    let len = match usize::from(*ber.split_off_first()?) {
        short @ ..0x80 => Some(short),
        0x80 => None,
        long @ 0x81..=0x84 => {
            let bytes = ber.split_off(..long - 0x80)?;
            Some(bytes.iter().fold(0, |len, byte| len << 8 | usize::from(*byte)))
        }
        _ => return None,
    };
    Some((tag, len))
}

/// `OCTET STRING` and the character strings. Writers disagree on a `BIT STRING` in pieces.
fn is_string(tag: u8) -> bool {
    matches!(tag, 4 | 12 | 18..=22 | 25..=28 | 30)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn converted(ber: &str) -> Option<String> {
        to_der(&hex::decode(ber.replace(' ', "")).unwrap()).map(hex::encode)
    }

    #[test]
    fn each_liberty_of_ber_is_undone() {
        for ber in [
            "3004 0402 0102",
            "3080 0402 0102 0000",
            "3084 00000005 048102 0102",
            "3008 2406 040101 040102",
            "3080 2480 040101 2480 0400 040102 0000 0000 0000",
        ] {
            assert_eq!(converted(ber).as_deref(), Some("300404020102"), "{ber}");
        }
        assert_eq!(converted("bf8100 80 0500 0000").as_deref(), Some("bf8100020500"));
    }

    #[test]
    fn what_is_not_ber_is_refused() {
        let deep = "3080".repeat(200) + &"0000".repeat(200);
        for ber in ["30", "3001", "3080", "0480 0000", "3002 0000", "2403 020101", "1f81", &deep] {
            assert_eq!(converted(ber), None, "{ber}");
        }
    }
}
