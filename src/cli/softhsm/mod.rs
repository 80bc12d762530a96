//! Reads the tokens of SoftHSM 2's file back end. Nothing here touches a file.

mod object;
mod object_file;

use crate::crypto::Secret;
use crate::crypto::formats::cipher::decrypt_cbc_padded;
use crate::crypto::hash::SHA256;
use crate::crypto::symmetric::block::{AES_BLOCK_LEN, BlockCipher};
use crate::store::SlotId;
use crate::token::{Make, padded};
use cryptoki_sys::CK_ATTRIBUTE_TYPE;
pub use object::{Translated, translate};
use object_file::Stored;

use crate::cli::failure::Result;

pub const MAKE: Make =
    Make { manufacturer: padded(b"SoftHSM project"), model: padded(b"SoftHSM v2") };

const LABEL: CK_ATTRIBUTE_TYPE = 0x8000_5349;
const SERIAL: CK_ATTRIBUTE_TYPE = 0x8000_534a;
const SO_PIN: CK_ATTRIBUTE_TYPE = 0x8000_534c;
const USER_PIN: CK_ATTRIBUTE_TYPE = 0x8000_534d;

/// What `token.object` says.
pub struct Header {
    /// Without its padding.
    pub label: Vec<u8>,
    pub serial: [u8; 16],
    pub slot: SlotId,
    pub so: PinBlob,
    /// `None` until a user PIN is set.
    pub user: Option<PinBlob>,
}

impl Header {
    pub fn parse(file: &[u8]) -> Result<Self> {
        let records = object_file::parse(file)?;
        let field = |attribute| match records.get(&attribute) {
            Some(Stored::Bytes(bytes)) if !bytes.is_empty() => Some(*bytes),
            _ => None,
        };
        let missing = |what| failure!(Input, "it has no valid {what}");
        let serial = field(SERIAL)
            .filter(|serial| serial.len() <= 16 && serial.iter().all(u8::is_ascii_hexdigit))
            .ok_or_else(|| missing("serial number"))?;
        let number = u64::from_str_radix(&String::from_utf8_lossy(serial), 16)
            .expect("at most 16 hex digits");
        let label = field(LABEL).ok_or_else(|| missing("label"))?;
        let padding = label.iter().rev().take_while(|byte| b" \0".contains(byte)).count();
        let user =
            field(USER_PIN).map(|blob| PinBlob::new(blob).ok_or_else(|| missing("user PIN")));
        Ok(Self {
            label: label[..label.len() - padding].to_vec(),
            serial: padded(serial),
            slot: SlotId::from_low_bits(number),
            so: field(SO_PIN).and_then(PinBlob::new).ok_or_else(|| missing("SO PIN"))?,
            user: user.transpose()?,
        })
    }
}

/// The master key, encrypted under a PIN.
pub struct PinBlob {
    salt: [u8; 8],
    encrypted: [u8; 64],
}

impl PinBlob {
    fn new(blob: &[u8]) -> Option<Self> {
        let (salt, encrypted) = blob.split_first_chunk()?;
        Some(Self { salt: *salt, encrypted: encrypted.try_into().ok()? })
    }

    /// `None` if the PIN is wrong.
    pub fn open(&self, pin: &[u8]) -> Option<Key> {
        let mut hash = SHA256.digest(&Secret::new([&self.salt, pin].concat()));
        for _ in 1..1500 + usize::from(self.salt[7]) {
            hash = SHA256.digest(&hash);
        }
        let plaintext = Key::new(&hash)?.decrypt(&self.encrypted)?;
        Key::new(plaintext.strip_prefix(b"RJR")?)
    }
}

pub struct Key(BlockCipher);

impl Key {
    fn new(bytes: &[u8]) -> Option<Self> {
        BlockCipher::aes(bytes).ok().map(Self)
    }

    fn decrypt(&self, value: &[u8]) -> Option<Secret> {
        let (iv, ciphertext) = value.split_at_checked(AES_BLOCK_LEN)?;
        decrypt_cbc_padded(&self.0, iv, ciphertext).ok()?
    }
}
