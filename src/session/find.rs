//! Searches. Rows are unsealed only as the application asks for more results.

use std::sync::Arc;

use cryptoki_sys::*;

use super::objects::PROFILES;
use super::{Session, Shown};
use crate::error::Result;
use crate::object::nss::{CKO_NSS_SMIME, CKO_NSS_TRUST};
use crate::object::{Attributes, Object, Reading, Value};
use crate::store::RowId;
use crate::token::Stored;

/// The most rows to fetch at once.
const BATCH: usize = 256;

#[derive(Default)]
pub struct Search {
    criteria: Criteria,
    rows: Arc<[RowId]>,
    rows_done: usize,
    /// Matches that are not in the store; they come last.
    others: std::vec::IntoIter<CK_OBJECT_HANDLE>,
}

#[derive(Default)]
struct Criteria {
    template: Attributes,
    /// Set apart if points are shown raw: it must match what is shown.
    point: Option<Value>,
}

impl Criteria {
    fn accept(&self, object: &Object) -> bool {
        let shows = |wanted: &Value| match Shown::new(object, true).read(CKA_EC_POINT) {
            Reading::Value(point) => point == wanted,
            _ => false,
        };
        object.matches(&self.template) && self.point.as_ref().is_none_or(shows)
    }
}

impl Session {
    /// `None` stands for a template that no object can match.
    pub fn start_search(&mut self, template: Option<Attributes>) -> Result<()> {
        ensure!(self.search.is_none(), CKR_OPERATION_ACTIVE, "a search is running");
        self.search = Some(Box::new(match template {
            Some(template) => self.new_search(template)?,
            None => Search::default(),
        }));
        Ok(())
    }

    /// Reports up to `most` matches, and fewer only at the end.
    pub fn continue_search(
        &mut self,
        most: usize,
        report: impl FnMut(CK_OBJECT_HANDLE),
    ) -> Result<()> {
        let mut search = self.take_search()?;
        self.advance(&mut search, most, report)?;
        self.search = Some(search);
        Ok(())
    }

    fn advance(
        &self,
        search: &mut Search,
        most: usize,
        mut report: impl FnMut(CK_OBJECT_HANDLE),
    ) -> Result<()> {
        let mut wanted = most;
        while wanted > 0 && search.rows_done < search.rows.len() {
            let rest = &search.rows[search.rows_done..];
            let batch = &rest[..rest.len().min(wanted).min(BATCH)];
            self.slot.token.load_each(batch, self.user_keys(), |row, object| {
                if search.criteria.accept(object) {
                    report(
                        self.handles(object.is_private())
                            .lock()
                            .of_stored(Stored::new(row, object)),
                    );
                    wanted -= 1;
                }
            })?;
            search.rows_done += batch.len();
        }
        search.others.by_ref().take(wanted).for_each(report);
        Ok(())
    }

    pub fn end_search(&mut self) -> Result<()> {
        self.take_search().map(drop)
    }

    /// A whole search in one call.
    pub fn find(&self, template: Attributes) -> Result<Vec<CK_OBJECT_HANDLE>> {
        let mut found = Vec::new();
        self.advance(&mut self.new_search(template)?, usize::MAX, |handle| found.push(handle))?;
        Ok(found)
    }

    fn take_search(&mut self) -> Result<Box<Search>> {
        self.search.take().ok_or_else(|| refusal!(CKR_OPERATION_NOT_INITIALIZED, "no search runs"))
    }

    fn new_search(&self, mut template: Attributes) -> Result<Search> {
        let (class, on_token) = (template.ulong(CKA_CLASS), template.bool(CKA_TOKEN));
        let raw_points = self.slot.config.raw_edwards_points;
        let point = raw_points.then(|| template.remove(CKA_EC_POINT)).flatten();
        let criteria = Criteria { template, point };

        let mut rows = Arc::default();
        if on_token != Some(false) {
            self.sweep_handles();
            rows = self.slot.token.candidates(&criteria.template, self.user_keys())?;
        }
        // NSS believes the first that it finds, and a superseded one may have survived.
        if matches!(class, Some(CKO_TRUST | CKO_NSS_TRUST | CKO_NSS_SMIME)) {
            rows = rows.iter().rev().copied().collect();
        }

        let mut others = Vec::new();
        let mut consider = |handle, object: &Object| {
            if criteria.accept(object) {
                others.push(handle);
            }
        };
        if on_token != Some(true) {
            for handles in self.handle_tables() {
                handles.lock().each_candidate(&criteria.template, &mut consider);
            }
        }
        if class.is_none_or(|class| class == CKO_PROFILE) {
            (1..).zip(&*PROFILES).for_each(|(handle, profile)| consider(handle, profile));
        }
        Ok(Search { criteria, rows, rows_done: 0, others: others.into_iter() })
    }
}
