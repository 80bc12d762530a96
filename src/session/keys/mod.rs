//! Making keys and moving them: generating, copying, wrapping and deriving, and pending jobs.

mod copy;
mod derive;
mod generate;
mod job;
mod pending;
mod wrap;

pub(crate) use copy::{apply, copy};
pub(crate) use derive::{decapsulate, derive, encapsulate};
pub(super) use generate::PairRequest;
pub(crate) use generate::generate_key;
pub(super) use pending::{KeptJobs, PendingKeys};
pub(crate) use wrap::{unwrap, wrap};
