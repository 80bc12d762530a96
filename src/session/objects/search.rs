//! Searches. Rows are unsealed only as the application asks for more results.

use std::sync::Arc;

use cryptoki_sys::*;

use super::resolve::{PROFILES, sweep_handles};
use crate::error::Result;
use crate::object::nss::{CKO_NSS_SMIME, CKO_NSS_TRUST};
use crate::object::{Attributes, Object};
use crate::session::ObjectHandle;
use crate::session::caller::Caller;
use crate::store::RowId;
use crate::token::{StoredId, search};

/// The most rows to fetch at once.
const BATCH: usize = 256;

/// The default finds nothing.
#[derive(Default)]
pub(crate) struct Search {
    template: Attributes,
    rows: Arc<[RowId]>,
    rows_done: usize,
    /// Matches that are not in the store; they come last.
    others: std::vec::IntoIter<ObjectHandle>,
}

impl Search {
    pub(crate) fn new(caller: &Caller, template: Attributes) -> Result<Self> {
        let (class, on_token) = (template.ulong(CKA_CLASS), template.bool(CKA_TOKEN));

        let mut rows = Arc::default();
        if on_token != Some(false) {
            sweep_handles(caller);
            rows = search::candidates(caller.token(), &template, caller.user_keys())?;
        }
        // NSS believes the first that it finds, and a superseded one may have survived.
        if matches!(class, Some(CKO_TRUST | CKO_NSS_TRUST | CKO_NSS_SMIME)) {
            rows = rows.iter().rev().copied().collect();
        }

        let mut others = Vec::new();
        let mut consider = |handle, object: &Object| {
            if is_found(caller, object, &template) {
                others.push(handle);
            }
        };
        if on_token != Some(true) {
            for handles in caller.handle_tables() {
                handles.lock().each_candidate(&template, &mut consider);
            }
        }
        if class.is_none_or(|class| class == CKO_PROFILE) {
            (1..).zip(&*PROFILES).for_each(|(at, profile)| consider(ObjectHandle(at), profile));
        }
        Ok(Self { template, rows, rows_done: 0, others: others.into_iter() })
    }

    /// Reports up to `most` matches, and fewer only at the end.
    pub(crate) fn next(
        &mut self,
        caller: &Caller,
        most: usize,
        report: &mut dyn FnMut(ObjectHandle),
    ) -> Result<()> {
        let mut wanted = most;
        while wanted > 0 && self.rows_done < self.rows.len() {
            let rest = &self.rows[self.rows_done..];
            let batch = &rest[..rest.len().min(wanted).min(BATCH)];
            caller.token_objects().load_each(batch, |row, object| {
                if is_found(caller, object, &self.template) {
                    let stored = StoredId::new(row, object);
                    let handle = caller.handles_for(object).lock().of_stored(stored);
                    report(handle);
                    wanted -= 1;
                }
            })?;
            self.rows_done += batch.len();
        }
        self.others.by_ref().take(wanted).for_each(report);
        Ok(())
    }
}

fn is_found(caller: &Caller, object: &Object, template: &Attributes) -> bool {
    object.matches(template) && caller.access().is_none_or(|access| access.finds(object, template))
}

/// A whole search at once.
pub(super) fn find(caller: &Caller, template: Attributes) -> Result<Vec<ObjectHandle>> {
    let mut found = Vec::new();
    Search::new(caller, template)?.next(caller, usize::MAX, &mut |handle| found.push(handle))?;
    Ok(found)
}
