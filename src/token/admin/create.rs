//! Making a token.

use super::master_key::NewMasterKey;
use super::rows::Progress;
use crate::config::KdfCost;
use crate::error::{Fault, Result};
use crate::object::Object;
use crate::store::{self, Catalog, SlotId, Transaction};
use crate::token::{Identity, Make, Who, lowest_free_slot};

pub struct NewToken<'a> {
    /// If `None`, the lowest free one, or for a token of SoftHSM's make what SoftHSM would choose.
    pub slot: Option<SlotId>,
    pub label: &'a [u8],
    /// Random if `None`.
    pub serial: Option<[u8; 16]>,
    pub make: Make,
    pub so_pin: &'a [u8],
    pub user_pin: Option<&'a [u8]>,
    pub cost: KdfCost,
    pub objects: &'a [Object],
}

/// A last check before a new token is committed, such as that its label is free. It runs under the
/// catalogue's lock, and its error cancels the creation.
pub(crate) type Veto<'a> = Option<&'a dyn Fn() -> Result<()>>;

/// The token appears whole or not at all.
pub fn create(catalog: &dyn Catalog, token: &NewToken, progress: Progress) -> Result<SlotId> {
    create_unless(catalog, token, None, progress)
}

/// As [`create`], unless `veto` fails.
pub(crate) fn create_unless(
    catalog: &dyn Catalog,
    token: &NewToken,
    veto: Veto,
    progress: Progress,
) -> Result<SlotId> {
    let identity = Identity::new(token.label, token.serial, token.make)?;
    let by_serial = SlotId::of_softhsm_serial(&identity.serial);
    let slot = token.slot.or(by_serial.filter(|_| token.make == Make::SOFTHSM));
    let mut pins = vec![(Who::Officer, token.so_pin)];
    pins.extend(token.user_pin.map(|pin| (Who::User, pin)));
    let cost = token.cost.into();
    let master_key =
        NewMasterKey::new(identity, pins.into_iter().map(|(who, pin)| (who, pin, cost)))?;
    create_in_slot(catalog, slot, veto, |transaction| {
        master_key.put(transaction)?;
        for (done, object) in token.objects.iter().enumerate() {
            let id = transaction.next_id()?;
            let row = master_key.seal(transaction, id, object)?;
            transaction.insert(&row)?;
            progress(done + 1, token.objects.len());
        }
        Ok(())
    })
}

/// Fills a new token, moving on to the next free slot if it loses a race for one.
pub(crate) fn create_in_slot(
    catalog: &dyn Catalog,
    wanted: Option<SlotId>,
    veto: Veto,
    mut fill: impl FnMut(&mut dyn Transaction) -> Result<()>,
) -> Result<SlotId> {
    let mut lost = None;
    loop {
        let slot = match wanted {
            Some(slot) => slot,
            None => lowest_free_slot(&catalog.slots()?),
        };
        let mut attempt = || -> Result<()> {
            let mut transaction = catalog.create(slot)?;
            fill(&mut *transaction)?;
            let consult = |veto: &dyn Fn() -> Result<()>| {
                let lock = catalog.lock()?;
                veto().map(|()| lock)
            };
            let _catalog_lock = transaction.meanwhile(|| veto.map(consult).transpose())?;
            Ok(transaction.commit()?)
        };
        match attempt() {
            Err(error)
                if let Fault::Store(store::Error::Exists(_)) = error.fault()
                    && wanted.is_none()
                    && lost != Some(slot) =>
            {
                lost = Some(slot);
            }
            result => return result.map(|()| slot),
        }
    }
}
