//! PEM blocks.

use zeroize::Zeroizing;

use super::certificate::Certificate;
use super::item::Item;
use super::password::Password;
use super::{binary, encrypted_key, openssh};
use crate::cli::failure::{Failure, Result, quoted};
use crate::crypto::Secret;

pub(super) const BEGIN: &str = "-----BEGIN ";
pub(super) const END: &str = "-----END ";
const HYPHENS: &str = "-----";
/// Anything longer is the block's content, which no message may show.
const LONGEST_TAG: usize = 48;
/// The usual tags of what is read. The content decides, so others may be read too.
const TAGS: [&str; 10] = [
    "CERTIFICATE",
    "PKCS7",
    "PRIVATE KEY",
    "ENCRYPTED PRIVATE KEY",
    "RSA PRIVATE KEY",
    "EC PRIVATE KEY",
    "DSA PRIVATE KEY",
    "PUBLIC KEY",
    "RSA PUBLIC KEY",
    "X509 CERTIFICATE",
];

pub(super) fn no_begin_line() -> Failure {
    failure!(Input, "a BEGIN line is missing or garbled")
        .advise("It must start with five hyphens: -----BEGIN.")
}

/// Takes the block at the start of `text`.
pub(super) fn read(text: &mut &str, password: &mut Password) -> Result<Vec<Item>> {
    let block = take_block(text)?;
    let (tag, name) = (block.tag().to_owned(), quoted(block.tag().as_bytes()));
    let dek_info = block.headers().get("DEK-Info").map(str::to_owned);
    let mut content = Secret::new(block.into_contents());
    if let Some(info) = dek_info {
        content = password.open(|text| encrypted_key::open_pem(&info, &content, text))?;
    }
    Ok(match tag.as_str() {
        "OPENSSH PRIVATE KEY" => {
            let key = openssh::read_private(&content, password);
            vec![Item::Key(key.map_err(|failure| failure.about("an OpenSSH key"))?)]
        }
        "TRUSTED CERTIFICATE" => {
            let certificate = Certificate::parse(&content)?;
            let has_settings = content.len() > certificate.der.len();
            let settings = has_settings.then(|| Item::Other("OpenSSL's trust settings".into()));
            [Item::Certificate(certificate)].into_iter().chain(settings).collect()
        }
        // These often lie beside a key, and have no place on a token.
        tag if ["PARAMETERS", "REQUEST", "CRL"].iter().any(|end| tag.ends_with(end)) => {
            vec![Item::Other(name)]
        }
        tag => binary::read(&content, password).ok_or_else(|| {
            let fault = if TAGS.contains(&tag) { "malformed" } else { "of an unsupported kind" };
            failure!(Input, "the PEM block {name} is {fault}")
        })??,
    })
}

fn take_block(text: &mut &str) -> Result<pem::Pem> {
    let (tag, body) = text[BEGIN.len()..]
        .split_once(HYPHENS)
        .filter(|(tag, _)| tag.len() <= LONGEST_TAG && !tag.contains('\n'))
        .ok_or_else(no_begin_line)?;
    if tag.starts_with("PGP ") {
        return Err(failure!(Input, "OpenPGP keys and messages are not supported"));
    }
    let name = quoted(tag.as_bytes());
    let (_, end) = body
        .split_once(END)
        .filter(|(body, _)| !body.contains(BEGIN))
        .ok_or_else(|| failure!(Input, "the PEM block {name} lacks its END line"))?;
    let rest =
        end.strip_prefix(tag).and_then(|end| end.strip_prefix(HYPHENS)).ok_or_else(|| {
            failure!(Input, "the PEM block {name} has an END line that does not match")
        })?;
    let block = tidy(&text[..text.len() - rest.len()]);
    *text = rest;
    pem::parse(block.as_bytes())
        .map_err(|_| failure!(Input, "a PEM block is malformed: {name} is not valid Base64"))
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
