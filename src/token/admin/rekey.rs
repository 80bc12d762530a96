//! Giving a token a new master key, with or without its objects.

use cryptoki_sys::*;

use super::master_key::NewMasterKey;
use super::rows::{Progress, each_row};
use crate::config::KdfCost;
use crate::error::Result;
use crate::token::credential::Cost;
use crate::token::softhsm::Preview;
use crate::token::{Identity, Make, Pins, Token, TokenObjects, Who, WriteTurn};

/// Destroys every object and every PIN but the SO's. Only the serial number stays.
pub(crate) fn reinitialize(token: &Token, so_pin: &[u8], label: &[u8], make: Make) -> Result<()> {
    token.check_writable()?;
    let identity = Identity::new(label, Some(token.identity().serial), make)?;
    if let Some(preview) = Preview::pending(&**token.store()) {
        preview.erase(so_pin)?;
    }
    let (_, checked) = Pins::of(token).verify(&Who::Officer, so_pin)?;
    let master_key = NewMasterKey::new(identity, [(Who::Officer, so_pin, checked.cost)])?;
    WriteTurn::take(token)?.commit(|transaction| {
        Pins::of(token).check_unchanged(&Who::Officer, so_pin, &checked)?;
        transaction.clear()?;
        master_key.put(transaction)
    })
}

/// Reseals everything under a new master key. Only a PIN can wrap that key, so `pins`
/// must hold everybody's. Open sessions end.
pub(crate) fn rekey(
    token: &Token,
    pins: &[(Who, &[u8])],
    cost: Option<KdfCost>,
    progress: Progress,
) -> Result<()> {
    token.check_writable()?;
    let verified: Vec<_> =
        pins.iter().map(|(who, pin)| Pins::of(token).verify(who, pin)).collect::<Result<_>>()?;
    let Some(officer) = pins.iter().position(|(who, _)| *who == Who::Officer) else {
        refuse!(CKR_USER_NOT_LOGGED_IN, "a new master key needs the SO's PIN");
    };
    let holders = || pins.iter().zip(verified.iter().map(|(_, credential)| credential));
    let master_key = NewMasterKey::new(
        Identity::new(
            token.identity().label(),
            Some(token.identity().serial),
            token.identity().make,
        )?,
        holders().map(|((who, pin), old)| (who.clone(), *pin, cost.map_or(old.cost, Cost::from))),
    )?;
    WriteTurn::take(token)?.commit(|transaction| {
        for ((who, pin), checked) in holders() {
            Pins::of(token).check_unchanged(who, pin, checked)?;
        }
        let is_missing = |holder: &Who| pins.iter().all(|(who, _)| who != holder);
        if let Some(who) = Pins::of(token).holders().into_iter().find(is_missing) {
            refuse!(
                CKR_FUNCTION_REJECTED,
                "{who} has just been given a PIN, and would lose access; nothing was changed"
            );
        }
        transaction.renew()?;
        master_key.put(transaction)?;
        let ids = transaction.list(true)?;
        each_row(transaction, &ids, progress, |transaction, row| {
            let object = TokenObjects::of(token, Some(&verified[officer].0)).unseal(&row)?;
            let row = master_key.seal(transaction, row.id, &object)?;
            Ok(transaction.replace(&row)?)
        })
    })
}
