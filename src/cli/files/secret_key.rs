//! Files that hold only the value of a secret key.

use super::text::{decode, from_base64, from_hex};
use crate::cli::failure::Result;
use crate::crypto::Secret;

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
