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

/// Looks at the other tokens just before a new one appears, and can refuse it.
pub type Veto<'a> = Option<&'a dyn Fn() -> Result<()>>;

/// The token appears whole or not at all.
pub fn create(catalog: &dyn Catalog, token: &NewToken, progress: Progress) -> Result<SlotId> {
    create_unless(catalog, token, None, progress)
}

pub fn create_unless(
    catalog: &dyn Catalog,
    token: &NewToken,
    veto: Veto,
    progress: Progress,
) -> Result<SlotId> {
    let identity = Identity::new(token.label, token.serial, token.make)?;
    let mut pins = vec![(Who::Officer, token.so_pin)];
    pins.extend(token.user_pin.map(|pin| (Who::User, pin)));
    let cost = token.cost.into();
    let foundation =
        Foundation::new(identity, pins.into_iter().map(|(who, pin)| (who, pin, cost)))?;
    in_slot(catalog, token.slot, veto, |transaction| {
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
pub(super) fn in_slot(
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
            let _others_wait = transaction.meanwhile(|| veto.map(consult).transpose())?;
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
        self.write()?.commit(|transaction| {
            self.check_unchanged(&Who::Officer, so_pin, &checked)?;
            transaction.clear()?;
            foundation.put(transaction)
        })
    }

    /// Reseals everything under a new master key. Only a PIN can wrap that key, so `pins`
    /// must hold everybody's. Open sessions end.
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
        self.write()?.commit(|transaction| {
            for ((who, pin), checked) in holders() {
                self.check_unchanged(who, pin, checked)?;
            }
            let is_missing = |holder: &Who| pins.iter().all(|(who, _)| who != holder);
            if let Some(who) = self.pin_holders().into_iter().find(is_missing) {
                refuse!(
                    CKR_FUNCTION_REJECTED,
                    "{who} has just been given a PIN, and would lose access; nothing was changed"
                );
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
            match self.examine(snapshot, &row, keys)? {
                Ok(object) => report(row.id, Finding::Sound(&object)),
                Err(damage) => report(row.id, Finding::Damaged(damage)),
            }
            Ok(())
        })?;
        let records = Records::new(snapshot.records()?, self.store.location());
        Ok(records.damage().chain(snapshot.flaws()?.into_iter().map(Error::from)).collect())
    }

    /// The inner error is the row's damage.
    fn examine(
        &self,
        snapshot: &mut dyn Snapshot,
        row: &Row,
        keys: Option<&Keys>,
    ) -> Result<Result<Object>> {
        match self.unseal(row, keys) {
            Ok(object) if !is_indexed(snapshot, row, &object, keys)? => {
                let (name, place) =
                    (crate::text::escape(object.unique_id()), self.store.location());
                let cause =
                    format_args!("object {name} of {place} is damaged: searches can miss it");
                Ok(Err(Error::refused(CKR_DEVICE_ERROR, cause)))
            }
            Err(error) if error.is_out_of_memory() => Err(error),
            verdict => Ok(verdict),
        }
    }

    /// Removes rows that [`Token::check`] found damaged, and that no handle can name. It removes
    /// none if one has been mended since.
    pub fn discard(&self, ids: &[RowId], keys: Option<&Keys>) -> Result<()> {
        self.write()?.commit_as(keys, |_, transaction| {
            each_row(transaction, ids, &mut |_, _| {}, |transaction, row| {
                ensure!(
                    self.examine(transaction, &row, keys)?.is_err(),
                    CKR_FUNCTION_REJECTED,
                    "row {} is sound by now, so nothing was discarded",
                    row.id
                );
                Ok(transaction.remove(row.id)?)
            })
        })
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
    let mut rest = ids;
    while !rest.is_empty() {
        for row in snapshot.next_rows(&mut rest)? {
            visit(snapshot, row)?;
        }
        progress(ids.len() - rest.len(), ids.len());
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
