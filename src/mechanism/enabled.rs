//! The mechanisms that the configuration offers.

use std::sync::{Arc, OnceLock};

use cryptoki_sys::*;

use super::name::Name;
use super::public_key::rsa::rejecting::ImplicitRejection;
use super::{Mechanism, table};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::limits;

#[derive(Clone)]
pub(crate) struct Enabled {
    rows: Arc<table::ById>,
    has_legacy: bool,
}

impl Enabled {
    pub(crate) fn new(config: &Config) -> Result<Self> {
        for name in config.mechanisms.iter().flatten() {
            ensure!(
                table::all().iter().any(|row| row.name == name),
                CKR_FUNCTION_FAILED,
                "the setting `mechanisms` names {name:?}, which Jeton does not have"
            );
        }
        let rows = configured_table(config).iter().filter(|row| {
            (config.legacy_mechanisms || !row.legacy) && config.admits_mechanism(row.name)
        });
        let rows = Arc::new(rows.map(|row| (row.id, row)).collect());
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

/// The table as the settings change its rows. Operations keep their row, so each version is
/// built once and stays.
fn configured_table(config: &Config) -> &'static [Mechanism] {
    static VERSIONS: [OnceLock<Vec<Mechanism>>; 8] = [const { OnceLock::new() }; _];
    let settings =
        [config.key_wrap_pad_is_kwp, config.implicit_rejection, config.legacy_mechanisms];
    let version = settings.into_iter().fold(0, |bits, is_on| 2 * bits + usize::from(is_on));
    VERSIONS[version]
        .get_or_init(|| table::all().iter().map(|row| configured(row, config)).collect())
}

fn configured(row: &Mechanism, config: &Config) -> Mechanism {
    let mut row = match row.id {
        CKM_AES_KEY_WRAP_PAD if config.key_wrap_pad_is_kwp => {
            let kwp = table::find(CKM_AES_KEY_WRAP_KWP).unwrap_or(row);
            Mechanism { id: row.id, name: row.name, ..*kwp }
        }
        CKM_RSA_PKCS if config.implicit_rejection => {
            Mechanism { family: &ImplicitRejection, ..*row }
        }
        _ => *row,
    };
    if config.legacy_mechanisms {
        row.key_sizes.0 = least_legacy_size(&row);
    }
    row
}

/// A long digest and its padding do not fit the smallest RSA keys.
fn least_legacy_size(row: &Mechanism) -> CK_ULONG {
    match row.id {
        CKM_SHA384_RSA_PKCS | CKM_SHA3_384_RSA_PKCS => 617,
        CKM_SHA512_RSA_PKCS | CKM_SHA3_512_RSA_PKCS => 745,
        CKM_SHA512_RSA_PKCS_PSS | CKM_SHA3_512_RSA_PKCS_PSS => 522,
        _ if row.key_types.contains(&CKK_RSA) => limits::LEGACY_RSA_BITS as CK_ULONG,
        _ if row.key_types.contains(&CKK_EC) => limits::LEGACY_CURVE_BITS as CK_ULONG,
        _ => row.key_sizes.0,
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
