//! The `NAME=VALUE` words of the string that a host passes to `C_Initialize`.

/// The value of the last word with this name. Quotes keep spaces in a word.
pub(crate) fn value(text: &str, name: &str) -> Option<String> {
    let mut words = vec![String::new()];
    let mut open_quote = None;
    for character in text.chars() {
        match open_quote {
            Some(quote) if character == quote => open_quote = None,
            None if matches!(character, '"' | '\'') => open_quote = Some(character),
            None if character.is_whitespace() => words.push(String::new()),
            _ => words.last_mut()?.push(character),
        }
    }
    let value = words.iter().rev().find_map(|word| word.strip_prefix(name)?.strip_prefix('='))?;
    (!value.is_empty()).then(|| value.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_whole_words_only() {
        let nss = r#"configdir='sql:/a dir=/b' dir="/it's here" certPrefix=''"#;
        assert_eq!(value(nss, "dir").as_deref(), Some("/it's here"));
        assert_eq!(value(nss, "certPrefix"), None);
        assert_eq!(value("dir=/a\tdir=/b", "dir").as_deref(), Some("/b"));
    }
}
