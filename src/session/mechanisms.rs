//! The mechanisms that the configuration offers, and whether a key may be used with one.

use std::sync::{Arc, LazyLock};

use cryptoki_sys::*;

use crate::config::Config;
use crate::error::Result;
use crate::mechanism::params::{Layout, Params};
use crate::mechanism::{Mechanism, Purpose, table};
use crate::object::Object;
use crate::object::attribute::Name;

/// A mechanism as a caller names it.
pub struct Request<P> {
    pub id: CK_MECHANISM_TYPE,
    pub params: P,
}

/// Parameters that can be read once the table gives their layout.
pub trait Parameters<'a> {
    fn is_absent(&self) -> bool;

    fn read(self, layout: Layout) -> Result<Params<'a>>;
}

impl<'a> Parameters<'a> for Params<'a> {
    fn is_absent(&self) -> bool {
        matches!(self, Self::None)
    }

    fn read(self, _: Layout) -> Result<Self> {
        Ok(self)
    }
}

#[derive(Clone)]
pub struct Mechanisms(Arc<[(CK_MECHANISM_TYPE, &'static Mechanism)]>);

static PAD_AS_KWP: LazyLock<Option<Mechanism>> = LazyLock::new(|| {
    let (pad, kwp) = table::find(CKM_AES_KEY_WRAP_PAD).zip(table::find(CKM_AES_KEY_WRAP_KWP))?;
    Some(Mechanism { id: pad.id, name: pad.name, ..*kwp })
});

impl Mechanisms {
    pub fn new(config: &Config) -> Result<Self> {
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
        Ok(Self(rows.map(|row| (row.id, meaning(row))).collect()))
    }

    pub fn ids(&self) -> Vec<CK_MECHANISM_TYPE> {
        self.0.iter().map(|(id, _)| *id).collect()
    }

    /// The mechanism, if it is offered and has all of `flags`.
    #[inline]
    pub fn find(&self, id: CK_MECHANISM_TYPE, flags: CK_FLAGS) -> Result<&'static Mechanism> {
        let Ok(at) = self.0.binary_search_by_key(&id, |(id, _)| *id) else {
            match table::find(id) {
                Some(row) => refuse!(
                    CKR_MECHANISM_INVALID,
                    "{} is not enabled; see the settings legacy_mechanisms and mechanisms",
                    row.name
                ),
                None => refuse!(CKR_MECHANISM_INVALID, "mechanism {id:#x} is unknown"),
            }
        };
        let row = self.0[at].1;
        ensure!(
            row.flags & flags == flags,
            CKR_MECHANISM_INVALID,
            "{} cannot be used with this function",
            row.name
        );
        Ok(row)
    }
}

/// Checks the key's class, type and rights.
#[inline]
pub fn check_use(key: &Object, mechanism: &Mechanism, purpose: Purpose) -> Result<()> {
    let half = if purpose.is_public() { CKO_PUBLIC_KEY } else { CKO_PRIVATE_KEY };
    let types = mechanism.key_types;
    ensure!(
        (key.class() == CKO_SECRET_KEY || key.class() == half)
            && key.key_type().is_some_and(|key_type| types.is_empty() || types.contains(&key_type)),
        CKR_KEY_TYPE_INCONSISTENT,
        "{} cannot {purpose:?} with a key of this class and type",
        mechanism.name
    );
    let (_, usage) = purpose.permissions();
    ensure!(
        key.permits(usage) || mechanism.id == CKM_PUB_KEY_FROM_PRIV_KEY,
        CKR_KEY_FUNCTION_NOT_PERMITTED,
        "the key's {} is false",
        Name(usage)
    );
    check_allowed(key, mechanism)
}

#[inline]
pub fn check_allowed(key: &Object, mechanism: &Mechanism) -> Result<()> {
    ensure!(
        key.allows(mechanism.id),
        CKR_MECHANISM_INVALID,
        "{} is not among the key's CKA_ALLOWED_MECHANISMS",
        mechanism.name
    );
    Ok(())
}
