//! The file that describes a SoftHSM token.

use cryptoki_sys::CK_ATTRIBUTE_TYPE;

use super::master_key::PinBlob;
use super::object_file::{self, Stored};
use crate::cli::failure::Result;
use crate::store::SlotId;
use crate::token::{Make, padded};

pub(crate) const MAKE: Make =
    Make { manufacturer: padded(b"SoftHSM project"), model: padded(b"SoftHSM v2") };

const LABEL: CK_ATTRIBUTE_TYPE = 0x8000_5349;
const SERIAL: CK_ATTRIBUTE_TYPE = 0x8000_534a;
const SO_PIN: CK_ATTRIBUTE_TYPE = 0x8000_534c;
const USER_PIN: CK_ATTRIBUTE_TYPE = 0x8000_534d;

/// What `token.object` says.
pub struct Header {
    /// Without its padding.
    pub(crate) label: Vec<u8>,
    pub(crate) serial: [u8; 16],
    pub(crate) slot: SlotId,
    pub so: PinBlob,
    /// `None` until a user PIN is set.
    pub(crate) user: Option<PinBlob>,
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
