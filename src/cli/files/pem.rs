//! Files of PEM blocks.

use zeroize::Zeroizing;

use super::certificate::Certificate;
use super::item::Item;
use super::password::Password;
use super::{binary, encrypted_key, openssh};
use crate::cli::failure::{Result, quoted};
use crate::crypto::Secret;

pub(crate) fn read(text: &str, password: &mut Password) -> Result<Vec<Item>> {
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
