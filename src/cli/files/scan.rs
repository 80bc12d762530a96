//! Walks through a file, in which formats may be mixed, and hands each part to its reader.
//!
//! Only prose is passed over. What could be a key is read, refused, or named as left out.

use serde_json::{Deserializer, Value};
use zeroize::{Zeroize, Zeroizing};

use super::item::Item;
use super::password::Password;
use super::text::{decode, from_base64, is_hex, split_line};
use super::{binary, bind, embedded, foreign, jwk, openssh, pem, putty, quoted_string, rfc4716};
use crate::cli::failure::{Failure, Result, Status};

/// How often Base64 and JSON may wrap each other.
const MAX_DEPTH: usize = 4;
/// A shorter run of Base64 holds less than 256 bits, and may be a word.
const LEAST_BASE64: usize = 43;
/// How Base64 of PEM starts.
const BEGIN_IN_BASE64: &str = "LS0tLS1CRUdJTi";

/// Empty if the file has no part of a known format.
pub(super) fn read(content: &[u8], password: &mut Password) -> Result<Vec<Item>> {
    let mut scan =
        Scan { password, items: Vec::new(), unknown: Vec::new(), der_at: None, line: 1, depth: 0 };
    scan.file(content)?;
    if scan.items.is_empty() {
        return Ok(Vec::new());
    }
    if let Some(line) = scan.der_at {
        return Err(failure!(Input, "line {line} has binary data, such as DER, beside text")
            .advise("Import each from a file of its own."));
    }
    scan.items.extend(scan.unknown.into_iter().map(Item::Other));
    Ok(scan.items)
}

struct Scan<'a, 'b> {
    password: &'a mut Password<'b>,
    items: Vec<Item>,
    /// What looks like data, but is of no known format.
    unknown: Vec<String>,
    der_at: Option<usize>,
    /// In the outermost text.
    line: usize,
    depth: usize,
}

impl Scan<'_, '_> {
    fn file(&mut self, content: &[u8]) -> Result<()> {
        if let Some(items) = binary::read(content, self.password) {
            self.items.extend(items?);
            return Ok(());
        }
        let text = decode(content);
        match from_base64(&text).filter(|bytes| !bytes.is_empty()) {
            Some(bytes) => self.nested(|scan| scan.file(&bytes)),
            None => self.text(&text),
        }
    }

    fn nested(&mut self, read: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if self.depth == MAX_DEPTH {
            return Err(failure!(Input, "Base64 or JSON is nested over {MAX_DEPTH} deep"));
        }
        self.depth += 1;
        let result = read(self);
        self.depth -= 1;
        result
    }

    fn text(&mut self, mut text: &str) -> Result<()> {
        let has_jwk = text.contains(jwk::MARK);
        while !text.is_empty() {
            let before = text;
            self.part(&mut text, has_jwk).map_err(|failure| self.locate(failure))?;
            if self.depth == 0 {
                self.line += before[..before.len() - text.len()].matches('\n').count();
            }
        }
        Ok(())
    }

    fn locate(&self, failure: Failure) -> Failure {
        if self.depth == 0 && self.line > 1 && matches!(failure.status, Status::Input | Status::Pin)
        {
            return failure.about(format_args!("line {}", self.line));
        }
        failure
    }

    /// Takes a line from `text`, or all of a part that starts in that line.
    fn part(&mut self, text: &mut &str, has_jwk: bool) -> Result<()> {
        *text = text.trim_start_matches([' ', '\t', '\u{feff}']);
        if text.starts_with(putty::MARK) {
            self.items.push(Item::Key(putty::read(text, self.password)?));
            return Ok(());
        }
        if text.starts_with(rfc4716::MARK) {
            self.items.push(Item::Key(rfc4716::read(text)?));
            return Ok(());
        }
        if text.starts_with(bind::MARK) {
            self.items.extend(bind::read(text)?);
            return Ok(());
        }
        let (whole, mut may_be_json) = (*text, has_jwk && !text.starts_with('#'));
        let mut may_unquote = self.depth < MAX_DEPTH && !text.starts_with('#');
        for (at, character) in whole.char_indices().take_while(|(_, it)| *it != '\n') {
            let (before, here) = whole.split_at(at);
            if here.starts_with(pem::BEGIN) {
                self.loose(before, &mut "")?;
                *text = here;
                self.items.extend(pem::read(text, self.password)?);
                return Ok(());
            }
            if character == '"'
                && may_unquote
                && !before.ends_with('\\')
                && let Some((value, rest)) = quoted_string::unescape(&here[1..])
            {
                // The marker must stay in one line with its key.
                may_unquote = !before.contains("@revoked");
                if may_unquote {
                    self.loose(before, &mut "")?;
                    *text = rest;
                    return self.nested(|scan| scan.text(&value));
                }
            }
            if may_be_json && matches!(character, '{' | '[') {
                // Trying each bracket would make a long line slow.
                may_be_json = false;
                let mut values = Deserializer::from_str(here).into_iter();
                if let Some(Ok(mut value)) = values.next() {
                    let source;
                    (source, *text) = here.split_at(values.byte_offset());
                    let result = jwk::check_none_is_shadowed(source, &value)
                        .and_then(|()| self.loose(before, &mut ""))
                        .and_then(|()| self.json(&value));
                    wipe(&mut value);
                    return result;
                }
            }
        }
        let line = split_line(text);
        self.loose(line, text)
    }

    fn json(&mut self, value: &Value) -> Result<()> {
        match value {
            Value::Object(members) if members.contains_key("kty") => {
                self.items.extend(jwk::read(members)?);
                // Its own members are Base64 too, and are not scanned again.
                let has_pem = |text: &str| text.contains(pem::BEGIN);
                let is_more = |it: &&Value| it.is_object() || it.as_str().is_some_and(has_pem);
                members.values().filter(is_more).try_for_each(|it| self.json(it))
            }
            Value::Object(members) => members.values().try_for_each(|it| self.json(it)),
            Value::Array(values) => values.iter().try_for_each(|it| self.json(it)),
            Value::String(text) => self.nested(|scan| scan.text(text)),
            _ => Ok(()),
        }
    }

    /// A line outside any block. Base64 at its end may go on into `rest`.
    fn loose(&mut self, line: &str, rest: &mut &str) -> Result<()> {
        let mut line = line.trim();
        if line.contains(pem::END) {
            return Err(pem::no_begin_line());
        }
        // DER has a short INTEGER, its version, near the start.
        if line.contains("\x02\x01") {
            self.der_at.get_or_insert(self.line);
        } else if line.contains(|it| ('\x01'..='\x06').contains(&it)) {
            self.leave_out("binary data");
        }
        if line.starts_with('#') {
            return Ok(());
        }
        if let Some(name) = foreign::in_line(line) {
            return Err(failure!(Input, "{name} are not supported"));
        }
        if jwk::is_mentioned(line) {
            return Err(failure!(Input, "a JWK is not valid JSON"));
        }
        if bind::is_record(line) {
            self.items.push(Item::Other("a DNSKEY record".into()));
            return Ok(());
        }
        self.items.extend(openssh::read_public_line(&mut line)?);
        self.base64_in(line, rest)
    }

    fn base64_in(&mut self, mut line: &str, rest: &mut &str) -> Result<()> {
        let is_revoked = line.trim_start().starts_with("@revoked");
        while let Some(start) = line.find(is_base64) {
            // Trying again within Base64url would make a long line slow.
            if !line[..start].ends_with(['-', '_'])
                && let Some(after) = foreign::after_jwe(&line[start..])
            {
                self.name_unread("a JWE (encrypted JSON)");
                line = after;
                continue;
            }
            let run;
            (run, line) = split_base64(&line[start..]);
            if run.len() < LEAST_BASE64 {
                continue;
            }
            if is_hex(run) {
                if embedded::is_importable_hex(run, rest) {
                    self.name_unread("a key or certificate in hex");
                }
                continue;
            }
            if is_revoked {
                return Err(failure!(Input, "a key is marked @revoked"));
            }
            // If it is whole, the next line is no part of it, even if that could be Base64.
            if self.der_in(run)? {
                continue;
            }
            let (following, mut last) = (*rest, run);
            while line.is_empty() && !last.ends_with('=') {
                let mut ahead = *rest;
                last = split_line(&mut ahead).trim();
                if last.is_empty() || !split_base64(last).1.is_empty() {
                    break;
                }
                *rest = ahead;
            }
            let joined = Zeroizing::new([run, &following[..following.len() - rest.len()]].concat());
            if joined.len() > run.len() && self.der_in(&joined)? {
                continue;
            }
            let text = from_base64(&joined).and_then(|bytes| crate::text::decode(&bytes).ok());
            let count = self.items.len();
            if let Some(text) = text.map(Zeroizing::new) {
                self.nested(|scan| scan.text(&text))?;
            }
            if self.items.len() == count {
                if run.starts_with(BEGIN_IN_BASE64) {
                    return Err(failure!(
                        Input,
                        "the Base64 of a PEM block is damaged or cut short"
                    ));
                }
                match foreign::in_base64(run) {
                    Some(name) => self.name_unread(name),
                    None => self.leave_out("Base64 of unknown content"),
                }
            }
        }
        Ok(())
    }

    /// Whether the Base64 is of DER that could be read.
    fn der_in(&mut self, base64: &str) -> Result<bool> {
        let der = from_base64(base64).filter(|bytes| embedded::is_importable(bytes));
        let Some(items) = der.and_then(|der| binary::read(&der, self.password)) else {
            return Ok(false);
        };
        self.items.extend(items?);
        Ok(true)
    }

    /// Unlike unknown data, it is named even if the file has nothing else.
    fn name_unread(&mut self, what: &str) {
        self.items.push(Item::Other(format!("{what} in line {}", self.line)));
    }

    fn leave_out(&mut self, what: &str) {
        self.unknown.push(format!("{what} in line {}", self.line));
    }
}

fn is_base64(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '+' | '/')
}

/// The Base64 at the start of `text`, with its padding, and the rest.
fn split_base64(text: &str) -> (&str, &str) {
    let rest = text.trim_start_matches(is_base64).trim_start_matches('=');
    text.split_at(text.len() - rest.len())
}

fn wipe(value: &mut Value) {
    match value {
        Value::Object(members) => members.values_mut().for_each(wipe),
        Value::Array(values) => values.iter_mut().for_each(wipe),
        Value::String(text) => text.zeroize(),
        _ => {}
    }
}
