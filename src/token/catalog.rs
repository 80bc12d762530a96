//! Chooses the store that the configuration names.

use crate::config::{Config, StoreLocation};
use crate::error::Result;
use crate::store::{Catalog, SlotId, sqlite};

pub fn open_catalog(config: &Config) -> Result<Box<dyn Catalog>> {
    match &config.store {
        StoreLocation::Folder(path) => {
            Ok(Box::new(sqlite::Folder::new(path.clone(), config.file_mode)))
        }
        #[cfg(feature = "postgres")]
        StoreLocation::Postgres(url) => {
            Ok(Box::new(crate::store::postgres::Database::new(url, &config.postgres)?))
        }
        #[cfg(not(feature = "postgres"))]
        StoreLocation::Postgres(_) => refuse!(
            cryptoki_sys::CKR_FUNCTION_FAILED,
            "this build of Jeton lacks the `postgres` feature"
        ),
    }
}

/// `occupied` is in rising order.
pub fn lowest_free_slot(occupied: &[SlotId]) -> SlotId {
    (0..).zip(occupied).take_while(|(expected, slot)| expected == *slot).count() as SlotId
}
