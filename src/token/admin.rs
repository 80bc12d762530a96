//! Work on a token as a whole: making it, starting it afresh, re-keying it and checking it.

use cryptoki_sys::*;

use super::credential::{Cost, Credential};
use super::{Identity, Keys, Make, Records, Token, Who, lowest_free_slot, record, row};
use crate::config::KdfCost;
use crate::error::{Error, Fault, Result};
use crate::object::Object;
use crate::store::{self, Catalog, Row, RowId, SlotId, Snapshot, Transaction};

/// Told how many objects are done, and how many there are.
pub type Progress<'a> = &'a mut dyn FnMut(usize, usize);

pub struct NewToken<'a> {
    /// The lowest free one if `None`.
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

/// What [`Token::check`] has to say about one row.
pub enum Finding<'a> {
    Sound(&'a Object),
    /// It is private, and no keys were given.
    Sealed,
    Damaged(Error),
}

/// The token appears whole or not at all.
pub fn create(catalog: &dyn Catalog, token: &NewToken, progress: Progress) -> Result<SlotId> {
    let identity = Identity::new(token.label, token.serial, token.make)?;
    let mut pins = vec![(Who::Officer, token.so_pin)];
    pins.extend(token.user_pin.map(|pin| (Who::User, pin)));
    let cost = token.cost.into();
    let foundation =
        Foundation::new(identity, pins.into_iter().map(|(who, pin)| (who, pin, cost)))?;
    in_slot(catalog, token.slot, |transaction| {
        foundation.put(transaction)?;
        for (done, object) in token.objects.iter().enumerate() {
            let id = transaction.next_id()?;
            transaction.insert(&foundation.seal(id, object)?)?;
            progress(done + 1, token.objects.len());
        }
        Ok(())
    })
}

/// Fills a new token, moving on to the next free slot if it loses a race for one.
fn in_slot(
    catalog: &dyn Catalog,
    wanted: Option<SlotId>,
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

impl Token {
    /// Destroys every object and every PIN but the SO's. Only the serial number stays.
    pub fn reinitialize(&self, so_pin: &[u8], label: &[u8]) -> Result<()> {
        self.check_writable()?;
        let identity = Identity::new(label, Some(self.identity.serial), Make::JETON)?;
        let (_, checked) = self.verify(&Who::Officer, so_pin)?;
        let foundation = Foundation::new(identity, [(Who::Officer, so_pin, checked.cost)])?;
        self.write(|transaction| {
            self.check_unchanged(transaction, &Who::Officer, so_pin, &checked)?;
            transaction.clear()?;
            foundation.put(transaction)
        })
    }

    /// Reseals everything under a new master key. Only a PIN can wrap that key, so whoever is
    /// missing from `pins`, which must hold the SO's, loses access. Open sessions end.
    pub fn rekey(
        &self,
        pins: &[(Who, &[u8])],
        cost: Option<KdfCost>,
        progress: Progress,
    ) -> Result<()> {
        self.check_writable()?;
        let verified: Vec<_> =
            pins.iter().map(|(who, pin)| self.verify(who, pin)).collect::<Result<_>>()?;
        let Some(officer) = pins.iter().position(|(who, _)| *who == Who::Officer) else {
            refuse!(CKR_USER_NOT_LOGGED_IN, "a new master key needs the SO's PIN");
        };
        let holders = || pins.iter().zip(verified.iter().map(|(_, credential)| credential));
        let foundation = Foundation::new(
            Identity::new(self.identity.label(), Some(self.identity.serial), self.identity.make)?,
            holders()
                .map(|((who, pin), old)| (who.clone(), *pin, cost.map_or(old.cost, Cost::from))),
        )?;
        self.write(|transaction| {
            for ((who, pin), checked) in holders() {
                self.check_unchanged(transaction, who, pin, checked)?;
            }
            for holder in self.records_in(transaction)?.holders() {
                transaction.remove_record(&holder.record_name())?;
            }
            transaction.renew()?;
            foundation.put(transaction)?;
            let ids = transaction.list(true)?;
            each_row(transaction, &ids, progress, |transaction, row| {
                let object = self.unseal(&row, Some(&verified[officer].0))?;
                Ok(transaction.replace(&foundation.seal(row.id, &object)?)?)
            })
        })
    }

    /// Reports on every object, and returns the damage to the token's records and its file.
    pub fn check(
        &self,
        keys: Option<&Keys>,
        progress: Progress,
        report: &mut dyn FnMut(RowId, Finding),
    ) -> Result<Vec<Error>> {
        let (mut snapshot, _) = self.read()?;
        let ids = snapshot.list(true)?;
        each_row(&mut *snapshot, &ids, progress, |snapshot, row| {
            if row.private && keys.is_none() {
                report(row.id, Finding::Sealed);
                return Ok(());
            }
            match self.unseal(&row, keys) {
                Ok(object) if is_indexed(snapshot, &row, &object, keys)? => {
                    report(row.id, Finding::Sound(&object));
                }
                Ok(object) => {
                    let name = crate::text::escape(object.unique_id());
                    let place = self.store.location();
                    let cause =
                        format_args!("object {name} of {place} is damaged: searches can miss it");
                    report(row.id, Finding::Damaged(Error::refused(CKR_DEVICE_ERROR, cause)));
                }
                Err(error) if error.is_out_of_memory() => return Err(error),
                Err(damage) => report(row.id, Finding::Damaged(damage)),
            }
            Ok(())
        })?;
        let records = Records::new(snapshot.records()?, self.store.location());
        Ok(records.damage().chain(snapshot.flaws()?.into_iter().map(Error::from)).collect())
    }

    /// Removes rows that [`Token::check`] found damaged, and that no handle can name.
    pub fn discard(&self, ids: &[RowId]) -> Result<()> {
        self.write(|transaction| Ok(ids.iter().try_for_each(|id| transaction.remove(*id))?))
    }
}

fn is_indexed(
    snapshot: &mut dyn Snapshot,
    row: &Row,
    object: &Object,
    keys: Option<&Keys>,
) -> Result<bool> {
    let mut stored = row.terms.clone();
    stored.sort_unstable();
    let by_unique_id = super::index::Lookup::Bytes(CKA_UNIQUE_ID, object.unique_id()).digest();
    let term = super::index::term(&by_unique_id, keys.filter(|_| row.private));
    Ok(stored == row::terms(object, keys) && snapshot.search(&[term])?.contains(&row.id))
}

/// Reads a batch at a time, so that memory does not grow with the token.
pub(super) fn each_row<S: Snapshot + ?Sized>(
    snapshot: &mut S,
    ids: &[RowId],
    progress: Progress,
    mut visit: impl FnMut(&mut S, Row) -> Result<()>,
) -> Result<()> {
    let mut done = 0;
    for batch in ids.chunks(64) {
        for row in snapshot.rows(batch)? {
            visit(snapshot, row)?;
        }
        done += batch.len();
        progress(done, ids.len());
    }
    Ok(())
}

/// A new master key and its credentials, made before the store is locked: Argon2 is slow.
struct Foundation {
    identity: Identity,
    keys: Keys,
    credentials: Vec<(Who, Credential)>,
}

impl Foundation {
    fn new<'a>(
        identity: Identity,
        pins: impl IntoIterator<Item = (Who, &'a [u8], Cost)>,
    ) -> Result<Self> {
        let keys = Keys::generate(&identity)?;
        let wrap = |(who, pin, cost)| {
            Credential::new(&who, pin, cost, &keys, &identity).map(|credential| (who, credential))
        };
        let credentials = pins.into_iter().map(wrap).collect::<Result<_>>()?;
        Ok(Self { identity, keys, credentials })
    }

    fn put(&self, transaction: &mut dyn Transaction) -> Result<()> {
        record::put(transaction, record::IDENTITY, |writer| self.identity.encode(writer))?;
        self.credentials
            .iter()
            .try_for_each(|(who, credential)| credential.put(&who.record_name(), transaction))
    }

    fn seal(&self, id: RowId, object: &Object) -> Result<Row> {
        row::seal(id, object, &self.identity, Some(&self.keys))
    }
}
