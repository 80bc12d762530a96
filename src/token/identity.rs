//! What a token is called, and what binds its content to it.

use cryptoki_sys::*;

use super::StateKey;
use crate::codec::{self, Malformed, Reader, Writer};
use crate::config::Config;
use crate::crypto::random;
use crate::error::Result;

/// A token stays in the first format until it holds something that earlier releases would misuse,
/// or take for damage. They refuse a later format as a whole.
#[derive(Clone, Copy)]
pub(crate) enum Format {
    First = 1,
    Second = 2,
}

#[derive(Clone)]
pub struct Identity {
    /// As it was when the record was read.
    pub(crate) format: Format,
    /// Random, and new with each initialisation. Sealed rows and credentials are bound to it.
    pub(crate) id: [u8; 16],
    /// Padded with blanks.
    pub(crate) padded_label: [u8; 32],
    pub(crate) serial: [u8; 16],
    pub(crate) make: Make,
    /// Seals the saved operations of sessions in which nobody is logged in.
    public_state_secret: [u8; 32],
}

/// The manufacturer and model in `CK_TOKEN_INFO`, padded with blanks. A migrated token keeps its
/// old ones, because `pkcs11:` URIs name them.
#[derive(Clone, Copy, PartialEq)]
pub struct Make {
    pub(crate) manufacturer: [u8; 32],
    pub(crate) model: [u8; 16],
}

impl Make {
    pub const JETON: Self = Self { manufacturer: padded(b"Jeton"), model: padded(b"Jeton") };
    /// Only on such a token can calls be made to fail.
    pub(crate) const FOR_TESTING: Self = Self { model: padded(b"Jeton test"), ..Self::JETON };
    pub(crate) const SOFTHSM: Self =
        Self { manufacturer: padded(b"SoftHSM project"), model: padded(b"SoftHSM v2") };

    /// Of a token that is initialised under this configuration.
    pub(crate) fn of(config: &Config) -> Self {
        match config.softhsm {
            Some(_) => Self::SOFTHSM,
            None if config.for_testing => Self::FOR_TESTING,
            None => Self::JETON,
        }
    }
}

/// Pads text with blanks to one of the standard's fixed-width fields. It must fit.
pub(crate) const fn padded<const N: usize>(text: &[u8]) -> [u8; N] {
    let mut field = [b' '; N];
    field.split_at_mut(text.len()).0.copy_from_slice(text);
    field
}

impl Identity {
    pub(crate) fn new(label: &[u8], serial: Option<[u8; 16]>, make: Make) -> Result<Self> {
        let len = label.len();
        ensure!(len <= 32, CKR_ARGUMENTS_BAD, "a token's label has at most 32 bytes, not {len}");
        let serial = serial.map_or_else(Self::random_serial, Ok)?;
        Ok(Self::from_parts(random::array()?, label, serial, make, random::array()?))
    }

    /// The label must fit.
    pub(super) fn from_parts(
        id: [u8; 16],
        label: &[u8],
        serial: [u8; 16],
        make: Make,
        public_state_secret: [u8; 32],
    ) -> Self {
        let (format, padded_label) = (Format::First, padded(label));
        Self { format, id, padded_label, serial, make, public_state_secret }
    }

    pub(super) fn in_second_format(&self) -> Self {
        Self { format: Format::Second, ..self.clone() }
    }

    pub(crate) fn random_serial() -> Result<[u8; 16]> {
        Ok(padded(codec::hex(&random::array::<8>()?).as_bytes()))
    }

    pub(crate) fn label(&self) -> &[u8] {
        let padding = self.padded_label.iter().rev().take_while(|byte| **byte == b' ').count();
        &self.padded_label[..32 - padding]
    }

    pub fn public_state_key(&self) -> StateKey {
        StateKey::new(&self.public_state_secret)
    }

    pub(crate) fn encode(&self, writer: &mut Writer) {
        writer.u8(self.format as u8);
        writer.raw(&self.id);
        writer.raw(&self.padded_label);
        writer.raw(&self.serial);
        writer.raw(&self.make.manufacturer);
        writer.raw(&self.make.model);
        writer.raw(&self.public_state_secret);
    }

    pub(crate) fn decode(reader: &mut Reader) -> Result<Self, Malformed> {
        let format = match reader.u8()? {
            1 => Format::First,
            2 => Format::Second,
            _ => return Err(Malformed("it is of a newer format than this release of Jeton reads")),
        };
        Ok(Self {
            format,
            id: reader.array()?,
            padded_label: reader.array()?,
            serial: reader.array()?,
            make: Make { manufacturer: reader.array()?, model: reader.array()? },
            public_state_secret: reader.array()?,
        })
    }
}
