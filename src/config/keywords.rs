//! libpq's `key=value` form of a connection string. No cause quotes a part of one, since it may
//! hold a password.

use std::str::Chars;

type Parsed<T> = Result<T, &'static str>;

/// At least one pair, in the order given.
pub(crate) fn split(text: &str) -> Parsed<Vec<(String, String)>> {
    const EXPECTED: &str = "expected a URL that begins with postgresql://, or key=value pairs \
                            with quotes around a value that has spaces";
    let (mut rest, mut pairs) = (text.trim_start_matches(is_space), Vec::new());
    while !rest.is_empty() || pairs.is_empty() {
        let (name, after) = rest.split_once('=').ok_or(EXPECTED)?;
        let name = name.trim_end_matches(is_space);
        if name.is_empty() || !name.chars().all(|it| it.is_ascii_alphanumeric() || it == '_') {
            return Err(EXPECTED);
        }
        let mut characters = after.trim_start_matches(is_space).chars();
        let value = read_value(&mut characters)?;
        if !name.ends_with("password") && may_hold_password(&value) {
            return Err("a value holds a URL or a password: part the pairs with spaces, \
                        and write an empty value as ''");
        }
        pairs.push((name.into(), value));
        rest = characters.as_str().trim_start_matches(is_space);
    }
    Ok(pairs)
}

fn read_value(characters: &mut Chars) -> Parsed<String> {
    let is_quoted = characters.as_str().starts_with('\'');
    if is_quoted {
        characters.next();
    }
    let mut value = String::new();
    loop {
        match characters.next() {
            Some('\\') => value.extend(characters.next()),
            Some('\'') if is_quoted => break,
            Some(character) if is_quoted || !is_space(character) => value.push(character),
            None if is_quoted => return Err("a value lacks its closing quote"),
            _ => break,
        }
    }
    if value.contains('\0') { Err("a value is not text") } else { Ok(value) }
}

/// As the host does in `host= password=x` and `host=db;password=x`. Messages show such values.
fn may_hold_password(value: &str) -> bool {
    let value = value.to_ascii_lowercase().replace(is_space, "");
    ["password=", "pwd=", "://"].iter().any(|sign| value.contains(sign))
}

fn is_space(character: char) -> bool {
    character.is_ascii_whitespace() || character == '\x0b'
}

#[cfg(test)]
mod tests {
    use super::split;

    #[test]
    fn reads_quotes_and_escapes() {
        let pairs = split(" a=1\tb = 'x \\'y\\\\'c=''\nd=e\\ f=g password=a://b z=").unwrap();
        let pairs = Vec::from_iter(pairs.iter().map(|(name, value)| format!("{name}:{value}")));
        assert_eq!(pairs, ["a:1", "b:x 'y\\", "c:", "d:e f=g", "password:a://b", "z:"]);
    }

    #[test]
    fn refuses_what_could_spill_a_password() {
        for text in [
            "",
            "/a/folder",
            "=x",
            "mysql://u:secret@h?a=b",
            "password=two words",
            "password='secret",
            "host= password=secret",
            "host=db;Password=secret",
            "user='me password = secret'",
            "dbname=postgresql://u:secret@h",
            "user=a\0b",
        ] {
            assert!(split(text).is_err(), "{text}");
        }
    }
}
