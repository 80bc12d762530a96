//! The standard's structures of information, for `serde`.

#![allow(non_snake_case)]

use cryptoki_sys::*;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
#[serde(remote = "CK_VERSION")]
struct Version {
    major: u8,
    minor: u8,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "CK_SLOT_INFO")]
pub(super) struct Slot {
    #[serde(with = "serde_bytes")]
    slotDescription: [u8; 64],
    manufacturerID: [u8; 32],
    flags: CK_FLAGS,
    #[serde(with = "Version")]
    hardwareVersion: CK_VERSION,
    #[serde(with = "Version")]
    firmwareVersion: CK_VERSION,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "CK_TOKEN_INFO")]
pub(super) struct Token {
    label: [u8; 32],
    manufacturerID: [u8; 32],
    model: [u8; 16],
    serialNumber: [u8; 16],
    flags: CK_FLAGS,
    ulMaxSessionCount: CK_ULONG,
    ulSessionCount: CK_ULONG,
    ulMaxRwSessionCount: CK_ULONG,
    ulRwSessionCount: CK_ULONG,
    ulMaxPinLen: CK_ULONG,
    ulMinPinLen: CK_ULONG,
    ulTotalPublicMemory: CK_ULONG,
    ulFreePublicMemory: CK_ULONG,
    ulTotalPrivateMemory: CK_ULONG,
    ulFreePrivateMemory: CK_ULONG,
    #[serde(with = "Version")]
    hardwareVersion: CK_VERSION,
    #[serde(with = "Version")]
    firmwareVersion: CK_VERSION,
    utcTime: [u8; 16],
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "CK_MECHANISM_INFO")]
pub(super) struct Mechanism {
    ulMinKeySize: CK_ULONG,
    ulMaxKeySize: CK_ULONG,
    flags: CK_FLAGS,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "CK_SESSION_INFO")]
pub(super) struct Session {
    slotID: CK_SLOT_ID,
    state: CK_STATE,
    flags: CK_FLAGS,
    ulDeviceError: CK_ULONG,
}
