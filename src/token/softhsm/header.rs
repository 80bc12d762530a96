//! The file that describes a SoftHSM token.

use cryptoki_sys::{CK_ATTRIBUTE_TYPE, CKR_DATA_INVALID};

use super::master_key::PinBlob;
use super::object_file::{self, Stored};
use crate::error::Result;
use crate::store::SlotId;
use crate::token::{Who, padded};

const LABEL: CK_ATTRIBUTE_TYPE = 0x8000_5349;
const SERIAL: CK_ATTRIBUTE_TYPE = 0x8000_534a;
const SO_PIN: CK_ATTRIBUTE_TYPE = 0x8000_534c;
const USER_PIN: CK_ATTRIBUTE_TYPE = 0x8000_534d;

/// What `token.object` says.
#[derive(PartialEq)]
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
        let missing = |what| refusal!(CKR_DATA_INVALID, "it has no valid {what}");
        let serial = field(SERIAL).filter(|serial| serial.len() <= 16).map(padded);
        let (serial, slot) = serial
            .and_then(|serial| Some((serial, SlotId::of_softhsm_serial(&serial)?)))
            .ok_or_else(|| missing("serial number"))?;
        let label = field(LABEL).filter(|it| it.len() <= 32).ok_or_else(|| missing("label"))?;
        let padding = label.iter().rev().take_while(|byte| b" \0".contains(byte)).count();
        let blob = |bytes: &[u8], what| bytes.try_into().map(PinBlob).map_err(|_| missing(what));
        Ok(Self {
            label: label[..label.len() - padding].to_vec(),
            serial,
            slot,
            so: blob(field(SO_PIN).unwrap_or_default(), "SO PIN")?,
            user: field(USER_PIN).map(|bytes| blob(bytes, "user PIN")).transpose()?,
        })
    }

    pub(super) fn pins(&self) -> impl Iterator<Item = (Who, &PinBlob)> {
        [(Who::Officer, &self.so)].into_iter().chain(self.user.iter().map(|it| (Who::User, it)))
    }
}
