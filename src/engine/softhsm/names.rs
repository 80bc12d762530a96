//! What SoftHSM says of its library, its slots and its tokens.

use cryptoki_sys::*;

use crate::token::{Make, padded};

/// The release of SoftHSM whose behaviour this is. Programs choose their workarounds by it.
const VERSION: CK_VERSION = CK_VERSION { major: 2, minor: 6 };

/// The description stays, and tells who is really there.
pub(super) fn library(own: CK_INFO) -> CK_INFO {
    CK_INFO { manufacturerID: padded(b"SoftHSM"), libraryVersion: VERSION, ..own }
}

pub(super) fn slot(id: CK_SLOT_ID, flags: CK_FLAGS) -> CK_SLOT_INFO {
    CK_SLOT_INFO {
        slotDescription: padded(format!("SoftHSM slot ID {id:#x}").as_bytes()),
        manufacturerID: Make::SOFTHSM.manufacturer,
        flags,
        hardwareVersion: VERSION,
        firmwareVersion: VERSION,
    }
}

pub(super) fn token(own: CK_TOKEN_INFO) -> CK_TOKEN_INFO {
    CK_TOKEN_INFO {
        manufacturerID: Make::SOFTHSM.manufacturer,
        model: Make::SOFTHSM.model,
        ulMaxPinLen: 255,
        hardwareVersion: VERSION,
        firmwareVersion: VERSION,
        ..own
    }
}
