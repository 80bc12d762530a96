//! Finds the keys and certificates in a file, whatever its format.

mod algorithm;
mod ber;
mod binary;
mod bind;
pub(crate) mod certificate;
mod embedded;
mod encrypted_key;
mod foreign;
mod hash;
mod item;
mod jwk;
mod material;
pub mod openssh;
mod openssh_cipher;
mod password;
mod pbes1;
mod pbkdf2;
mod pem;
mod pkcs12;
mod pkcs12_kdf;
mod putty;
mod quoted_string;
mod rfc4716;
mod scan;
mod secret_key;
mod text;

pub use self::item::Item;
pub(crate) use self::password::AskPassword;
use self::password::Password;
pub use self::secret_key::{Encoding, read_secret};
use self::text::decode;
pub(crate) use self::text::from_hex;
use crate::cli::failure::{Failure, Result};

pub fn read(content: &[u8], ask: AskPassword) -> Result<Vec<Item>> {
    let items = scan::read(content, &mut Password::new(ask))?;
    if items.is_empty() { Err(explain(&decode(content))) } else { Ok(items) }
}

/// Why nothing was found.
fn explain(text: &str) -> Failure {
    if text.trim().is_empty() {
        failure!(Input, "the file is empty")
    } else if text.contains("BEGIN ") {
        pem::no_begin_line()
    } else {
        failure!(
            Input,
            "it holds no complete key or certificate in PEM, DER, PKCS #12, OpenSSH, PuTTY, JWK \
             or BIND form"
        )
        .advise("For a raw secret key, give its type, as in `--secret aes`.")
    }
}
