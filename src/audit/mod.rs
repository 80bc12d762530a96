//! The audit trail: records, their chain and its check. `docs/audit.md` gives the format.

mod chain;
mod event;
mod file_name;
mod key;
mod reading;
mod trail;
mod verify;
mod writer;

pub(crate) use event::{Event, Named};
pub(crate) use key::{PublicKey, SigningKey};
pub(crate) use reading::{Record, merged_records};
pub(crate) use trail::Trail;
pub(crate) use verify::{Demands, Verdict, verify};
