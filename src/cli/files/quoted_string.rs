//! The double-quoted strings of JSON and YAML.

use std::str::Chars;

use zeroize::Zeroizing;

/// `text` follows an opening quote. Gives the string's value, and what follows its closing quote.
///
/// `None` if the string is malformed, or has no escape in its first line. That keeps a stray quote
/// in prose from swallowing the lines below it.
pub(super) fn unescape(text: &str) -> Option<(Zeroizing<String>, &str)> {
    text[text.find(['"', '\n', '\\'])?..].strip_prefix('\\')?;
    let mut is_escaped = false;
    let end = text.bytes().position(|byte| {
        let is_end = byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        is_end
    })?;
    let (body, rest) = (&text[..end], &text[end + 1..]);
    if body.contains('\n') && rest.starts_with(char::is_alphanumeric) {
        return None;
    }
    // It never grows, so no copy of a key is left behind.
    let mut value = Zeroizing::new(String::with_capacity(body.len()));
    let mut characters = body.chars();
    while let Some(character) = characters.next() {
        match character {
            '\\' if characters.as_str().starts_with(['\r', '\n']) => skip_spaces(&mut characters),
            '\\' => value.push(escape(&mut characters)?),
            // YAML folds a long string at a space.
            '\n' => {
                skip_spaces(&mut characters);
                value.push(' ');
            }
            _ => value.push(character),
        }
    }
    Some((value, rest))
}

fn skip_spaces(characters: &mut Chars) {
    *characters = characters.as_str().trim_start().chars();
}

/// Takes what follows a backslash.
fn escape(characters: &mut Chars) -> Option<char> {
    let digits = match characters.next()? {
        'x' => 2,
        'u' => 4,
        'U' => 8,
        'n' | 'N' | 'L' | 'P' => return Some('\n'),
        'r' => return Some('\r'),
        't' => return Some('\t'),
        // No key has these control characters.
        '0' | 'a' | 'b' | 'e' | 'f' | 'v' | '_' => return Some(' '),
        itself @ ('"' | '/' | '\\' | ' ' | '\t') => return Some(itself),
        _ => return None,
    };
    let (number, rest) = characters.as_str().split_at_checked(digits)?;
    *characters = rest.chars();
    // Nor has any key half of a surrogate pair.
    Some(char::from_u32(u32::from_str_radix(number, 16).ok()?).unwrap_or('\u{fffd}'))
}
