//! Where tokens are kept: sealed rows, transactions and a change counter. What a row means is
//! the token's business.

mod draft;
mod error;
mod format;
mod history;
mod ids;
#[cfg(feature = "postgres")]
pub mod postgres;
pub mod question;
mod row;
pub mod sqlite;
mod traits;

pub use error::{Error, Result};
pub use history::{Changes, Head, Mark, News, Past, fingerprint};
pub use ids::{Incarnation, Revision, RowId, SlotId, Term};
pub use row::{Record, Row};
pub use traits::{Catalog, Held, Snapshot, Store, Transaction};
