//! Finds the keys and certificates in a file, whatever its format.

mod ber;
mod binary;
pub mod certificate;
pub mod cipher;
mod encrypted_key;
pub mod openssh;
mod pkcs12;
mod pkcs12_kdf;

use std::ffi::CStr;

use self::certificate::Certificate;
use crate::crypto::Secret;
use crate::object::Attributes;
use crate::text;
use base64ct::{Base64, Encoding as _};
use zeroize::Zeroizing;

use crate::cli::failure::{Failure, Result, quoted};

pub enum Item {
    /// The class, type and material of a private or public key.
    Key(Attributes),
    Certificate(Certificate),
    /// What it is, for telling the user that it was left out.
    Other(String),
}

/// Gives the file's password. It is called only if one is needed.
pub type AskPassword<'a> = &'a mut dyn FnMut() -> Result<Secret>;

pub fn read(content: &[u8], ask: AskPassword) -> Result<Vec<Item>> {
    let password = &mut Password { ask, known: None };
    if let Some(items) = binary::read(content, password) {
        return items;
    }
    let text = decode(content);
    if text.contains("-----BEGIN ") {
        return read_pem(&text, password);
    }
    let keys = openssh::read_public_lines(&text)?;
    if !keys.is_empty() {
        return Ok(keys.into_iter().map(Item::Key).collect());
    }
    from_base64(&text)
        .and_then(|bytes| binary::read(&bytes, password))
        .unwrap_or_else(|| Err(explain(content, &text)))
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Encoding {
    Raw,
    Hex,
    Base64,
}

/// The value of a secret key. Text could be the key or spell it, so the user must say which.
pub fn read_secret(content: Secret, encoding: Option<Encoding>) -> Result<Secret> {
    let text = decode(&content);
    let is_text = !text.is_empty()
        && text.chars().all(|it| it.is_ascii_graphic() || it.is_ascii_whitespace());
    match encoding {
        None if is_text => Err(failure!(Input, "it is text, so the key's bytes are not certain")
            .advise("Add --encoding hex or base64, or raw for every byte up to the file's end.")),
        None | Some(Encoding::Raw) => Ok(content),
        Some(Encoding::Hex) => from_hex(&text).ok_or_else(|| failure!(Input, "it is not hex")),
        Some(Encoding::Base64) => {
            from_base64(&text).ok_or_else(|| failure!(Input, "it is not Base64"))
        }
    }
}

/// Only the ASCII in a key file matters, so the code page of any other text does not.
fn decode(content: &[u8]) -> Zeroizing<String> {
    text::decode(content).unwrap_or_else(|_| String::from_utf8_lossy(content).into_owned()).into()
}

fn without_spaces(text: &str) -> Zeroizing<String> {
    let mut dense = Zeroizing::new(String::with_capacity(text.len()));
    dense.extend(text.split_whitespace());
    dense
}

/// Spaces, colons and a leading `0x` are allowed.
pub fn from_hex(text: &str) -> Option<Secret> {
    let mut digits = without_spaces(text);
    digits.retain(|character| character != ':');
    hex::decode(digits.strip_prefix("0x").unwrap_or(&digits)).ok().map(Secret::new)
}

fn from_base64(text: &str) -> Option<Secret> {
    Base64::decode_vec(&without_spaces(text)).ok().map(Secret::new)
}

fn read_pem(text: &str, password: &mut Password) -> Result<Vec<Item>> {
    let blocks = pem::parse_many(tidy(text).as_bytes())
        .map_err(|error| failure!(Input, "a PEM block is malformed: {error}"))?;
    let marks = ["-----BEGIN ", "-----END "].map(|mark| text.matches(mark).count());
    if marks != [blocks.len(); 2] {
        return Err(failure!(Input, "a PEM block lacks its BEGIN or END line"));
    }
    let mut items = Vec::new();
    for block in blocks {
        let tag = block.tag().to_owned();
        let dek_info = block.headers().get("DEK-Info").map(str::to_owned);
        let mut content = Secret::new(block.into_contents());
        if let Some(info) = dek_info {
            content = password.open(|text| Ok(encrypted_key::open_pem(&info, &content, text)?))?;
        }
        match tag.as_str() {
            "OPENSSH PRIVATE KEY" => {
                items.push(Item::Key(openssh::read_private(&content, password)?))
            }
            // OpenSSL's trust settings follow the certificate.
            "TRUSTED CERTIFICATE" => items.push(Item::Certificate(Certificate::parse(&content)?)),
            // These often lie beside a key, and have no place on a token.
            tag if ["PARAMETERS", "REQUEST", "CRL"].iter().any(|end| tag.ends_with(end)) => {
                items.push(Item::Other(quoted(tag.as_bytes())));
            }
            tag => items.extend(binary::read(&content, password).ok_or_else(|| {
                failure!(
                    Input,
                    "the PEM block {} is malformed or unsupported",
                    quoted(tag.as_bytes())
                )
            })??),
        }
    }
    Ok(items)
}

/// Undoes indentation, blank lines, odd line ends, and the `\n` of a JSON string.
fn tidy(text: &str) -> Zeroizing<String> {
    let mut tidy = Zeroizing::new(String::with_capacity(2 * text.len() + 2));
    let lines = text.split(['\r', '\n']).flat_map(|line| line.split("\\n"));
    for line in
        lines.map(|line| line.trim().trim_end_matches("\\r")).filter(|line| !line.is_empty())
    {
        tidy.push_str(line);
        tidy.push_str(if line.starts_with("DEK-Info:") { "\n\n" } else { "\n" });
    }
    tidy
}

/// Names the formats that are not read, with the way to convert each.
fn explain(content: &[u8], text: &str) -> Failure {
    let text = text.trim();
    let (what, advice) = if text.is_empty() {
        return failure!(Input, "the file is empty");
    } else if text.starts_with("PuTTY-User-Key-File") {
        ("it is a PuTTY key", "Convert it with `puttygen FILE -O private-openssh -o NEW`.")
    } else if text.starts_with("---- BEGIN SSH2") {
        ("it is an RFC 4716 key", "Convert it with `ssh-keygen -i -f FILE`.")
    } else if content.starts_with(b"\xfe\xed\xfe\xed") || content.starts_with(b"\xce\xce\xce\xce") {
        (
            "it is a Java key store",
            "Convert it with `keytool -importkeystore -deststoretype pkcs12`.",
        )
    } else if text.contains("BEGIN ") || text.contains("-----END ") {
        ("its BEGIN line is missing or garbled", "It must start with five hyphens: -----BEGIN.")
    } else {
        (
            "it holds no complete key or certificate in PEM, DER, PKCS #12 or OpenSSH form",
            "For a raw secret key, give its type, as in `--secret aes`.",
        )
    };
    failure!(Input, "{what}").advise(advice)
}

/// Asks at most once for each file.
pub struct Password<'a> {
    ask: AskPassword<'a>,
    /// With a NUL at its end.
    known: Option<Secret>,
}

impl Password<'_> {
    /// Runs `decrypt`, which gives `None` for a wrong password.
    fn open<T>(&mut self, decrypt: impl FnOnce(&CStr) -> Result<Option<T>>) -> Result<T> {
        let known = match &mut self.known {
            Some(known) => known,
            unknown => unknown.insert([&(self.ask)()?[..], &[0]].concat().into()),
        };
        let password = CStr::from_bytes_with_nul(known).ok();
        let opened = password.map(decrypt).transpose()?.flatten();
        opened.ok_or_else(|| failure!(Pin, "the password is wrong"))
    }
}
