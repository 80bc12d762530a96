//! A new master key, for a token that is being created, reinitialised or re-keyed.

use crate::error::Result;
use crate::object::Object;
use crate::store::{Record, Row, RowId, Transaction};
use crate::token::credential::{Cost, Credential};
use crate::token::softhsm::master_key::{Key, PinBlob};
use crate::token::{Identity, TokenKeys, Who, record, row};

/// It comes with its credentials, and is made before the store is locked: Argon2 is slow.
pub(crate) struct NewMasterKey {
    identity: Identity,
    keys: TokenKeys,
    credentials: Vec<(Who, Credential)>,
}

impl NewMasterKey {
    pub(crate) fn new<'a>(
        identity: Identity,
        pins: impl IntoIterator<Item = (Who, &'a [u8], Cost)>,
    ) -> Result<Self> {
        let keys = TokenKeys::generate(&identity)?;
        let wrap = |(who, pin, cost)| {
            Credential::new(&who, pin, cost, &keys, &identity).map(|credential| (who, credential))
        };
        let credentials = pins.into_iter().map(wrap).collect::<Result<_>>()?;
        Ok(Self { identity, keys, credentials })
    }

    /// Lets in whoever has the PIN for one of SoftHSM's blobs, which gives `key`.
    pub(crate) fn inherit(
        &mut self,
        who: Who,
        blob: &PinBlob,
        key: &Key,
        cost: Cost,
    ) -> Result<()> {
        self.identity = self.identity.in_second_format();
        let credential =
            Credential::inherited(&who, (blob, key), cost, &self.keys, &self.identity)?;
        self.credentials.push((who, credential));
        Ok(())
    }

    pub(crate) fn put(&self, transaction: &mut dyn Transaction) -> Result<()> {
        record::put_identity(transaction, &self.identity)?;
        self.credentials.iter().try_for_each(|(who, credential)| {
            record::put_credential(transaction, &who.record_name(), credential)
        })
    }

    /// A whole token, for a store of any kind.
    pub(crate) fn into_content(
        mut self,
        objects: &[(RowId, Object)],
    ) -> Result<(Vec<Record>, Vec<Row>)> {
        if !objects.iter().all(|(_, object)| object.fits_first_format()) {
            self.identity = self.identity.in_second_format();
        }
        let credentials = self.credentials.iter();
        let credentials =
            credentials.map(|(who, it)| record::of_credential(&who.record_name(), it));
        let seal = |(id, object): &_| row::seal(*id, object, &self.identity, Some(&self.keys));
        Ok((
            [record::of_identity(&self.identity)].into_iter().chain(credentials).collect(),
            objects.iter().map(seal).collect::<Result<_>>()?,
        ))
    }

    /// The object's row, for the caller to store in this transaction.
    pub(crate) fn seal(
        &self,
        transaction: &mut dyn Transaction,
        id: RowId,
        object: &Object,
    ) -> Result<Row> {
        record::make_room_for(transaction, &self.identity, object)?;
        row::seal(id, object, &self.identity, Some(&self.keys))
    }
}
