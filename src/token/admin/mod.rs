//! Work on a token as a whole: making it, reinitialising it, re-keying it and checking it.

mod check;
mod create;
mod master_key;
mod rekey;
mod rows;

pub use check::{Finding, check, discard};
pub(super) use create::create_in_slot;
pub use create::{NewToken, Veto, create, create_unless};
pub use rekey::{reinitialize, rekey};
pub use rows::Progress;
pub(super) use rows::each_row;
