//! The rules of the setting `fail` as they are written. The engine gives them their meaning.

/// Both forms of a rule come to the same named values.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FailRule {
    /// The file and the line, for messages.
    pub(crate) origin: String,
    pub(crate) fields: Vec<(String, String)>,
}

/// Reads `NAME=VALUE,…`, in which `FUNCTION=EFFECT` or `MECHANISM=EFFECT` stands for two fields.
pub(super) fn fields(rule: &str) -> Result<Vec<(String, String)>, String> {
    let mut fields = Vec::new();
    for item in items(rule) {
        let Some((name, value)) = item.split_once('=') else {
            return Err(format!(
                "expected NAME=VALUE in place of {item:?}, as in C_Sign=CKR_DEVICE_ERROR,nth=3"
            ));
        };
        let value = value.trim();
        let mut add = |name: &str, value: &str| fields.push((name.into(), value.into()));
        match name.trim() {
            name if name.starts_with("CKM_") => add("mechanism", name),
            name if name.starts_with("C_") || name == "*" => add("function", name),
            name => {
                add(name, value);
                continue;
            }
        }
        match value.strip_prefix("stall:") {
            Some(time) => add("stall", time),
            None => add("code", value),
        }
    }
    Ok(fields)
}

/// Splits at each comma that follows no backslash.
fn items(rule: &str) -> Vec<String> {
    let (mut items, mut item, mut characters) = (Vec::new(), String::new(), rule.chars());
    while let Some(character) = characters.next() {
        match character {
            ',' => items.push(std::mem::take(&mut item)),
            '\\' => item.push(characters.next().unwrap_or('\\')),
            _ => item.push(character),
        }
    }
    items.push(item);
    items
}
