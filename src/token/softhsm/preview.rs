//! The store of a token that is still in SoftHSM's format. It shows the public objects and takes no
//! write. Once any process has converted the token, it stands for the new one.

use std::any::Any;
use std::sync::{Arc, OnceLock};

use super::conversion;
use super::original::Original;
use crate::config::KdfCost;
use crate::store::sqlite::Folder;
use crate::store::{
    Catalog, Error, Head, News, Past, Record, Result, Row, RowId, Snapshot, Store, Term,
    Transaction,
};
use crate::token::Who;

pub(crate) struct Preview {
    original: Original,
    folder: Arc<Folder>,
    cost: KdfCost,
    /// Read when they are first wanted.
    rows: OnceLock<Vec<Row>>,
    converted: OnceLock<Box<dyn Store>>,
}

impl Preview {
    pub(super) fn new(original: Original, folder: Arc<Folder>, cost: KdfCost) -> Self {
        Self { original, folder, cost, rows: OnceLock::new(), converted: OnceLock::new() }
    }

    /// The store, if it is that of a token which has yet to be converted.
    pub(crate) fn pending(store: &dyn Store) -> Option<&Self> {
        let preview = (store as &dyn Any).downcast_ref::<Self>();
        preview.filter(|preview| matches!(preview.converted(), Ok(None)))
    }

    /// Fails, and writes nothing, if the PIN is wrong or any object cannot be carried.
    pub(crate) fn convert(&self, who: &Who, pin: &[u8]) -> crate::error::Result<()> {
        conversion::convert(&self.original, &self.folder, self.cost, (who, pin))
    }

    fn converted(&self) -> Result<Option<&dyn Store>> {
        let slot = self.original.header.slot;
        if self.converted.get().is_none() && self.folder.holds(slot) {
            // Another thread may have been quicker.
            let _ = self.converted.set(self.folder.open(slot)?);
        }
        Ok(self.converted.get().map(|store| &**store))
    }

    fn public_rows(&self) -> Result<&[Row]> {
        if let Some(rows) = self.rows.get() {
            return Ok(rows);
        }
        let rows = conversion::public_rows(&self.original).map_err(|it| self.failed(it))?;
        Ok(self.rows.get_or_init(|| rows))
    }

    fn failed(&self, cause: crate::error::Error) -> Error {
        Error::Failed(format!("{}: {cause}", self.location()))
    }
}

impl Store for Preview {
    fn stamp(&self) -> Option<u64> {
        self.converted.get()?.stamp()
    }

    fn check_present(&self) -> Result<()> {
        match self.converted()? {
            Some(store) => store.check_present(),
            None if self.original.is_still_there() => Ok(()),
            None => Err(Error::Gone(format!("the token in {} has gone", self.location()))),
        }
    }

    fn is_read_only(&self) -> bool {
        self.converted.get().is_some_and(|store| store.is_read_only())
    }

    fn read(&self) -> Result<Box<dyn Snapshot + '_>> {
        match self.converted()? {
            Some(store) => store.read(),
            None => self.check_present().map(|()| Box::new(self) as _),
        }
    }

    fn write(&self) -> Result<Box<dyn Transaction + '_>> {
        let Some(store) = self.converted()? else {
            return Err(Error::ReadOnly(format!(
                "the token in {} is in SoftHSM's format, and takes no change before its first login",
                self.location()
            )));
        };
        store.write()
    }

    fn location(&self) -> String {
        let original = || self.original.folder.display().to_string();
        self.converted.get().map_or_else(original, |store| store.location())
    }

    fn disconnect(&self) {
        self.converted.get().inspect(|store| store.disconnect());
    }
}

impl Snapshot for &Preview {
    fn head(&mut self) -> Result<Head> {
        Ok(Head::UNCOMMITTED)
    }

    fn news(&mut self, _: Head) -> Result<News> {
        Ok(News { head: Head::UNCOMMITTED, past: Past::Forgotten, records: None })
    }

    fn records(&mut self) -> Result<Vec<Record>> {
        conversion::records_before(&self.original, self.cost).map_err(|it| self.failed(it))
    }

    fn rows(&mut self, ids: &[RowId]) -> Result<Vec<Row>> {
        let rows = self.public_rows()?;
        let places = ids.iter().filter_map(|id| rows.binary_search_by_key(id, |row| row.id).ok());
        Ok(places.map(|at| rows[at].clone()).collect())
    }

    fn search(&mut self, terms: &[Term]) -> Result<Vec<RowId>> {
        let has_any = |row: &&Row| row.terms.iter().any(|term| terms.contains(term));
        Ok(self.public_rows()?.iter().filter(has_any).map(|row| row.id).collect())
    }

    fn list(&mut self, _with_private: bool) -> Result<Vec<RowId>> {
        Ok(self.public_rows()?.iter().map(|row| row.id).collect())
    }
}
