//! Text as people's editors write it, and text that is safe to show.

use std::fmt::Write;

use zeroize::Zeroizing;

#[derive(Debug, thiserror::Error)]
#[error("line {line} is not UTF-8 or UTF-16 text")]
pub(crate) struct NotText {
    pub(crate) line: usize,
}

/// Reads UTF-8 or UTF-16, drops a byte-order mark and ends each line with `\n` alone.
/// The text may be a PIN or a key, so the result is the only copy left.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, NotText> {
    match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => decode_utf16(bytes, u16::from_be_bytes),
        _ => {
            let characters = bytes.utf8_chunks().flat_map(|chunk| {
                let fault = (!chunk.invalid().is_empty()).then_some(None);
                chunk.valid().chars().map(Some).chain(fault)
            });
            collect(characters, bytes.len())
        }
    }
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, NotText> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let characters = char::decode_utf16(pairs.iter().copied().map(unit)).map(Result::ok);
    collect(characters.chain(odd_byte.iter().map(|_| None)), 3 * pairs.len())
}

/// `None` stands for bytes that are no character.
fn collect(
    characters: impl Iterator<Item = Option<char>>,
    longest: usize,
) -> Result<String, NotText> {
    let mut text = Zeroizing::new(String::with_capacity(longest));
    let mut previous = None;
    for character in characters {
        match (previous, character) {
            (_, None | Some('\0')) => return Err(NotText { line: line_at(&text, text.len()) }),
            (None, Some('\u{FEFF}')) | (Some('\r'), Some('\n')) => {}
            (_, Some('\r')) => text.push('\n'),
            (_, Some(character)) => text.push(character),
        }
        previous = character;
    }
    Ok(std::mem::take(&mut text))
}

/// The only line of a file that holds a PIN or a password. Spaces in it count.
pub(crate) fn only_line(bytes: &[u8]) -> Result<Vec<u8>, String> {
    let text = Zeroizing::new(decode(bytes).map_err(|error| error.to_string())?);
    let mut lines = text.lines().filter(|line| !line.trim().is_empty());
    match (lines.next(), lines.next()) {
        (Some(line), None) => Ok(line.into()),
        (None, _) => Err("the file is empty".into()),
        _ => Err("the file has more than one line".into()),
    }
}

/// The number, from 1, of the line that holds a byte offset.
pub(crate) fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count()
}

/// Spells out whatever could steer a terminal, forge a line of a log or hide text.
/// Escaping twice changes nothing more.
pub(crate) fn escape(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match u8::try_from(character) {
                Ok(byte) if byte.is_ascii_control() => _ = write!(text, "{}", byte.escape_ascii()),
                _ if is_deceptive(character) => text.extend(character.escape_unicode()),
                _ => text.push(character),
            }
        }
        _ = write!(text, "{}", chunk.invalid().escape_ascii());
    }
    text
}

/// Controls, line separators, direction marks and characters of no width.
fn is_deceptive(character: char) -> bool {
    character.is_control()
        || matches!(
            character,
            '\u{061C}' | '\u{200B}' | '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}'
                | '\u{2060}'..='\u{2069}' | '\u{FEFF}'
        )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        for text in ["a = 'é😀'\r\nb\rc\n", "\u{FEFF}a = 'é😀'\nb\r\nc\r\n"] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes).unwrap(), "a = 'é😀'\nb\nc\n");
            }
        }
        assert_eq!(decode(b"").unwrap(), "");
    }

    #[test]
    fn names_the_line_that_is_not_text() {
        for bytes in [b"a\nb\xE9".as_slice(), b"ab\n\0", b"a\0\n\0b", b"a\0\n\0\x00\xD8"] {
            assert_eq!(decode(bytes).unwrap_err().line, 2, "{bytes:?}");
        }
    }

    #[test]
    fn escapes_only_what_is_unsafe() {
        let escaped = escape(b"cl\xC3\xA9 \"a\"\n\x1B[2J\xFF\xC2\x9B\xE2\x80\xAE");
        assert_eq!(escaped, r#"clé "a"\n\x1b[2J\xff\u{9b}\u{202e}"#);
        assert_eq!(escape(escaped.as_bytes()), escaped);
    }
}
