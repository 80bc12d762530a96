//! Making keys and moving them: generating, wrapping and deriving, and pending jobs.

mod derive;
mod generate;
mod job;
mod pending;
mod wrap;

pub use derive::{decapsulate, derive, encapsulate};
pub(super) use generate::PairRequest;
pub use generate::generate_key;
pub(super) use pending::{KeptJobs, PendingKeys};
pub use wrap::{unwrap, wrap};
