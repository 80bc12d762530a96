//! The occupied slots, and which of them a URI names.

use std::fmt::Display;

use cryptoki_sys::CK_TOKEN_INFO;
use serde::Serialize;

use crate::cli::failure::{Result, quoted};
use crate::cli::report::Label;
use crate::cli::uri::{Part, Uri};
use crate::engine;
use crate::store::SlotId;
use crate::token::{Identity, Make};

/// An occupied slot.
pub(crate) struct Entry {
    pub(crate) slot: SlotId,
    pub(crate) identity: Result<PublicIdentity>,
}

/// What a token tells anyone of itself.
pub(crate) struct PublicIdentity {
    label: Vec<u8>,
    pub(crate) serial: [u8; 16],
    make: Make,
    /// New with each initialisation. A server does not tell it.
    pub(crate) id: Option<[u8; 16]>,
}

impl PublicIdentity {
    pub(crate) fn label(&self) -> &[u8] {
        &self.label
    }
}

impl From<&Identity> for PublicIdentity {
    fn from(identity: &Identity) -> Self {
        let Identity { serial, make, id, .. } = *identity;
        Self { label: identity.label().into(), serial, make, id: Some(id) }
    }
}

impl From<CK_TOKEN_INFO> for PublicIdentity {
    fn from(info: CK_TOKEN_INFO) -> Self {
        let len = info.label.iter().rposition(|byte| *byte != b' ').map_or(0, |last| last + 1);
        let make = Make { manufacturer: info.manufacturerID, model: info.model };
        Self { label: info.label[..len].into(), serial: info.serialNumber, make, id: None }
    }
}

/// How a token is named in results.
#[derive(Clone, Serialize)]
pub(crate) struct Summary {
    pub(crate) slot: SlotId,
    pub(crate) label: Label,
    pub(crate) serial: Label,
    pub(crate) uri: Uri,
}

/// The one slot that `wanted` fits. Only a slot ID can name a token that is unreadable.
pub(crate) fn choose<'a>(
    entries: &'a [Entry],
    wanted: &Uri,
    place: impl Display,
) -> Result<&'a Entry> {
    let fitting: Vec<_> =
        entries.iter().filter(|entry| wanted.fits_token(&entry.describe())).collect();
    let choices = |entries: &mut dyn Iterator<Item = &Entry>| {
        let names: Vec<_> = entries.map(|entry| format!("\n  {}", entry.name())).collect();
        format!("Name one of these with --token:{}", names.concat())
    };
    match fitting[..] {
        [only] => Ok(only),
        [] if entries.is_empty() => Err(failure!(NotFound, "there is no token in {place}")
            .advise("Make one with `jeton init --label NAME`.")),
        [] => {
            Err(failure!(NotFound, "no token fits {wanted}").advise(choices(&mut entries.iter())))
        }
        _ => Err(failure!(Usage, "there is more than one token to choose from")
            .advise(choices(&mut fitting.into_iter()))),
    }
}

impl Entry {
    pub(crate) fn label(&self) -> Option<&[u8]> {
        self.identity.as_ref().ok().map(PublicIdentity::label)
    }

    pub(crate) fn has_serial(&self, serial: &[u8; 16]) -> bool {
        self.identity.as_ref().is_ok_and(|identity| identity.serial == *serial)
    }

    pub(crate) fn name(&self) -> String {
        let label = self.label().map_or_else(|| "an unreadable token".into(), quoted);
        format!("{label} (pkcs11:slot-id={})", self.slot)
    }

    /// All that a URI can say of this token, as the C API reports it.
    fn describe(&self) -> Uri {
        let (maker, version) = (Make::JETON.manufacturer.trim_ascii_end(), engine::release());
        let uri = Uri::default()
            .with(Part::LibraryManufacturer, maker)
            .with(Part::LibraryDescription, engine::LIBRARY_DESCRIPTION)
            .with(Part::LibraryVersion, format!("{}.{}", version.major, version.minor))
            .with(Part::SlotManufacturer, maker)
            .with(Part::SlotDescription, engine::slot_description(self.slot.into()))
            .with(Part::SlotId, self.slot.to_string());
        let Ok(identity) = &self.identity else { return uri };
        with_token(uri, identity.label(), &identity.serial, &identity.make)
    }
}

/// Adds what `CK_TOKEN_INFO` says.
pub(crate) fn with_token(uri: Uri, label: &[u8], serial: &[u8], make: &Make) -> Uri {
    uri.with(Part::Token, label)
        .with(Part::Serial, serial.trim_ascii_end())
        .with(Part::Manufacturer, make.manufacturer.trim_ascii_end())
        .with(Part::Model, make.model.trim_ascii_end())
}

impl Summary {
    /// The URI has the serial number only if the label alone would not do.
    pub(crate) fn new(slot: SlotId, identity: &PublicIdentity, entries: &[Entry]) -> Self {
        let (label, serial) = (identity.label(), identity.serial.trim_ascii_end());
        let mut uri = Uri::default().with(Part::Token, label);
        if entries.iter().any(|other| other.slot != slot && other.label() == Some(label)) {
            uri = uri.with(Part::Serial, serial);
        }
        Self { slot, label: Label(label.into()), serial: Label(serial.into()), uri }
    }

    pub(crate) fn name(&self) -> String {
        format!("token {}", quoted(&self.label.0))
    }
}
