//! Finds the keys and certificates in a file, whatever its format.

mod ber;
mod binary;
pub(crate) mod certificate;
pub(crate) mod cipher;
mod encrypted_key;
mod item;
pub mod openssh;
mod openssh_cipher;
mod password;
mod pem;
mod pkcs12;
mod pkcs12_kdf;
mod secret_key;
mod text;

pub use self::item::Item;
pub(crate) use self::password::AskPassword;
use self::password::Password;
pub use self::secret_key::read_secret;
pub(crate) use self::text::from_hex;
use self::text::{decode, from_base64};
use crate::cli::failure::{Failure, Result};

pub fn read(content: &[u8], ask: AskPassword) -> Result<Vec<Item>> {
    let password = &mut Password::new(ask);
    if let Some(items) = binary::read(content, password) {
        return items;
    }
    let text = decode(content);
    if text.contains("-----BEGIN ") {
        return pem::read(&text, password);
    }
    let keys = openssh::read_public_lines(&text)?;
    if !keys.is_empty() {
        return Ok(keys.into_iter().map(Item::Key).collect());
    }
    from_base64(&text)
        .and_then(|bytes| binary::read(&bytes, password))
        .unwrap_or_else(|| Err(explain(content, &text)))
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

pub use self::secret_key::Encoding;
