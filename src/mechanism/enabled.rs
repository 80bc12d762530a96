//! The mechanisms that the configuration offers.

use std::sync::{Arc, LazyLock};

use cryptoki_sys::*;

use super::name::Name;
use super::{Mechanism, table};
use crate::config::Config;
use crate::error::{Error, Result};

#[derive(Clone)]
pub(crate) struct Enabled {
    rows: Arc<table::ById>,
    has_legacy: bool,
}

static PAD_AS_KWP: LazyLock<Option<Mechanism>> = LazyLock::new(|| {
    let (pad, kwp) = table::find(CKM_AES_KEY_WRAP_PAD).zip(table::find(CKM_AES_KEY_WRAP_KWP))?;
    Some(Mechanism { id: pad.id, name: pad.name, ..*kwp })
});

impl Enabled {
    pub(crate) fn new(config: &Config) -> Result<Self> {
        let allowed = config.mechanisms.as_deref();
        for name in allowed.unwrap_or_default() {
            ensure!(
                table::all().iter().any(|row| row.name == name),
                CKR_FUNCTION_FAILED,
                "the setting `mechanisms` names {name:?}, which Jeton does not have"
            );
        }
        let rows = table::all().iter().filter(|row| {
            (config.legacy_mechanisms || !row.legacy)
                && allowed.is_none_or(|names| names.iter().any(|name| name == row.name))
        });
        let meaning = |row: &'static Mechanism| match row.id {
            CKM_AES_KEY_WRAP_PAD if config.key_wrap_pad_is_kwp => {
                PAD_AS_KWP.as_ref().unwrap_or(row)
            }
            _ => row,
        };
        let rows = Arc::new(rows.map(|row| (row.id, meaning(row))).collect());
        Ok(Self { rows, has_legacy: config.legacy_mechanisms })
    }

    pub(crate) fn ids(&self) -> Vec<CK_MECHANISM_TYPE> {
        table::all().iter().map(|row| row.id).filter(|id| self.rows.contains_key(id)).collect()
    }

    /// The mechanism, if it is offered and has all of `flags`.
    #[inline]
    pub(crate) fn find(
        &self,
        id: CK_MECHANISM_TYPE,
        flags: CK_FLAGS,
    ) -> Result<&'static Mechanism> {
        let Some(&row) = self.rows.get(&id) else {
            return Err(not_offered(id, self.has_legacy));
        };
        ensure!(
            row.flags & flags == flags,
            CKR_MECHANISM_INVALID,
            "{} cannot be used with this function",
            row.name
        );
        Ok(row)
    }
}

#[cold]
fn not_offered(id: CK_MECHANISM_TYPE, has_legacy: bool) -> Error {
    let cause = match table::find(id) {
        Some(row) if row.legacy && !has_legacy => "needs the setting legacy_mechanisms",
        Some(_) => "is not among those of the setting mechanisms",
        None => "is not supported",
    };
    refusal!(CKR_MECHANISM_INVALID, "{} {cause}", Name(id))
}
