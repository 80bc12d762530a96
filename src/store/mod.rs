//! Where tokens are kept: sealed rows, transactions and a change counter. What a row means is
//! the token's business.

mod draft;
mod error;
mod format;
mod history;
mod ids;
mod moves;
#[cfg(feature = "postgres")]
pub mod postgres;
pub(crate) mod question;
mod row;
pub mod sqlite;
mod traits;

pub use error::{Error, Result};
pub use history::{Changes, Head, Past};
pub(crate) use history::{Mark, News, hash_unique_id};
pub(crate) use ids::Incarnation;
pub use ids::{Revision, RowId, SlotId, Term};
pub use moves::{Listing, Moves};
pub use row::{Record, Row};
pub use traits::{Catalog, Store, Transaction};
pub(crate) use traits::{Held, Snapshot};
