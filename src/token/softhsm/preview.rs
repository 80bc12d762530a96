//! The store of a token that is still in SoftHSM's format. It shows the public objects and takes no
//! write. Once any process has converted the token, it stands for the new one.

use std::any::Any;
use std::sync::{Arc, OnceLock};

use super::conversion::{self, Content};
use super::original::Original;
use crate::config::KdfCost;
use crate::os;
use crate::store::sqlite::Folder;
use crate::store::{
    Catalog, Error, Head, Incarnation, News, Past, Record, Result, Revision, Row, RowId, Snapshot,
    Store, Term, Transaction,
};
use crate::token::Who;

pub(crate) struct Preview {
    original: Original,
    folder: Arc<Folder>,
    cost: KdfCost,
    /// Read when they are first wanted.
    rows: OnceLock<Vec<Row>>,
    converted: OnceLock<Box<dyn Store>>,
    /// The converted token, if it may not be written.
    in_memory: OnceLock<Content>,
}

impl Preview {
    pub(super) fn new(original: Original, folder: Arc<Folder>, cost: KdfCost) -> Self {
        let (rows, converted, in_memory) = Default::default();
        Self { original, folder, cost, rows, converted, in_memory }
    }

    /// The store, if it is that of a token which has yet to be converted.
    pub(crate) fn pending(store: &dyn Store) -> Option<&Self> {
        let preview = (store as &dyn Any).downcast_ref::<Self>();
        preview.filter(|preview| {
            preview.in_memory.get().is_none() && matches!(preview.converted(), Ok(None))
        })
    }

    /// Fails, and writes nothing, if the PIN is wrong or any object cannot be carried.
    pub(crate) fn convert(&self, who: &Who, pin: &[u8]) -> crate::error::Result<()> {
        let Some(content) = conversion::whole(&self.original, self.cost, (who, pin))? else {
            return Ok(());
        };
        self.check_unchanged()?;
        if self.is_writable() {
            return conversion::write(&self.original, &self.folder, &content);
        }
        self.in_memory.get_or_init(|| content);
        Ok(())
    }

    /// Converts it to an empty token, which works even if an object cannot be carried.
    pub(crate) fn erase(&self, so_pin: &[u8]) -> crate::error::Result<()> {
        let content = conversion::emptied(&self.original, self.cost, so_pin)?;
        self.check_unchanged()?;
        if !self.is_writable() {
            return Err(self.read_only().into());
        }
        conversion::write(&self.original, &self.folder, &content)
    }

    /// Whoever may not change the original must not take its place either.
    fn is_writable(&self) -> bool {
        self.folder.is_writable() && os::can_write(&self.original.folder)
    }

    /// Or a PIN that SoftHSM has just revoked would open the new token for good.
    fn check_unchanged(&self) -> Result<()> {
        match self.original.has_changed().map_err(|error| self.failed(error))? {
            true => Err(Error::Gone(format!("the token in {} has changed", self.location()))),
            false => Ok(()),
        }
    }

    fn read_only(&self) -> Error {
        let cause = match self.is_writable() {
            true => "takes no change before its first login",
            false => "cannot be converted without write access to that folder and the one above",
        };
        Error::ReadOnly(format!(
            "the token in {} is in SoftHSM's format, and {cause}",
            self.location()
        ))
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
            // SoftHSM rewrites its header in place at each login, so it may be unreadable just now.
            None => match self.check_unchanged() {
                Err(Error::Failed(_)) => Ok(()),
                checked => checked,
            },
        }
    }

    fn is_read_only(&self) -> bool {
        self.converted.get().is_some_and(|store| store.is_read_only())
    }

    fn read(&self) -> Result<Box<dyn Snapshot + '_>> {
        match self.converted()? {
            Some(store) => store.read(),
            None => {
                self.check_present()?;
                Ok(Box::new(Shown { preview: self, unlocked: self.in_memory.get() }))
            }
        }
    }

    fn write(&self) -> Result<Box<dyn Transaction + '_>> {
        self.converted()?.ok_or_else(|| self.read_only())?.write()
    }

    fn location(&self) -> String {
        let original = || self.original.folder.display().to_string();
        self.converted.get().map_or_else(original, |store| store.location())
    }

    fn disconnect(&self) {
        self.converted.get().inspect(|store| store.disconnect());
    }
}

/// A preview as it is at one moment.
struct Shown<'a> {
    preview: &'a Preview,
    unlocked: Option<&'a Content>,
}

impl<'a> Shown<'a> {
    /// In rising order.
    fn all_rows(&self) -> Result<&'a [Row]> {
        self.unlocked.map_or_else(|| self.preview.public_rows(), |(_, rows)| Ok(rows))
    }
}

impl Snapshot for Shown<'_> {
    fn head(&mut self) -> Result<Head> {
        let (incarnation, revision) = (Incarnation(1), Revision(1));
        let first_commit = Head { incarnation, revision, ..Head::UNCOMMITTED };
        Ok(if self.unlocked.is_some() { first_commit } else { Head::UNCOMMITTED })
    }

    fn news(&mut self, known: Head) -> Result<News> {
        let head = self.head()?;
        let records = (head != known).then(|| self.records()).transpose()?;
        Ok(News { head, past: Past::Forgotten, records })
    }

    fn records(&mut self) -> Result<Vec<Record>> {
        let Preview { original, cost, .. } = self.preview;
        let locked = || conversion::records_before(original, *cost);
        let records = self.unlocked.map_or_else(locked, |(records, _)| Ok(records.clone()));
        records.map_err(|error| self.preview.failed(error))
    }

    fn rows(&mut self, ids: &[RowId]) -> Result<Vec<Row>> {
        let rows = self.all_rows()?;
        let places = ids.iter().filter_map(|id| rows.binary_search_by_key(id, |row| row.id).ok());
        Ok(places.map(|at| rows[at].clone()).collect())
    }

    fn search(&mut self, terms: &[Term]) -> Result<Vec<RowId>> {
        let has_any = |row: &&Row| row.terms.iter().any(|term| terms.contains(term));
        Ok(self.all_rows()?.iter().filter(has_any).map(|row| row.id).collect())
    }

    fn list(&mut self, with_private: bool) -> Result<Vec<RowId>> {
        let rows = self.all_rows()?.iter().filter(|row| with_private || !row.private);
        Ok(rows.map(|row| row.id).collect())
    }
}
