//! Work on a token as a whole: making it, reinitialising it, re-keying it and checking it.

mod check;
mod create;
pub(super) mod master_key;
mod rekey;
mod rows;

pub(crate) use check::{Finding, check, discard};
pub(super) use create::create_in_slot;
pub use create::{NewToken, create};
pub(crate) use create::{Veto, create_unless};
pub(crate) use rekey::{reinitialize, rekey};
pub(crate) use rows::Progress;
pub(super) use rows::each_row;
