//! The token's records. Each ends in a checksum, so that damage never passes for a wrong PIN.

use cryptoki_sys::*;
use ring::digest::{Context, SHA256};

use super::credential::Credential;
use super::who::Membership;
use super::{Identity, Who};
use crate::codec::{Malformed, Reader, Writer};
use crate::error::{Error, Result};
use crate::object::Object;
use crate::store::{self, Record, Transaction};
use crate::text;

const IDENTITY: &str = "token";
const CHECKSUM_BYTES: usize = 16;

/// Records as they were read. They are decoded one by one, so damage to one spares the rest.
pub(crate) struct Records {
    records: Vec<Record>,
    location: String,
}

impl Records {
    pub(crate) fn new(records: Vec<Record>, location: String) -> Self {
        Self { records, location }
    }

    pub(crate) fn identity(&self) -> Result<Identity> {
        let cause = match self.decode(IDENTITY, Identity::decode) {
            Ok(Some(identity)) => return Ok(identity),
            Ok(None) => format!("{} is damaged: the record \"token\" is missing", self.location),
            Err(error) => error.to_string(),
        };
        Err(store::Error::Unrecognized(cause).into())
    }

    pub(crate) fn has_identity_of(&self, other: Option<&[Record]>) -> bool {
        let other = Self::new(other.unwrap_or_default().into(), String::new());
        matches!((self.identity(), other.identity()), (Ok(own), Ok(other)) if own.id == other.id)
    }

    pub(crate) fn credential(&self, who: &Who) -> Result<Option<Credential>> {
        self.decode(&who.record_name(), Credential::decode)
    }

    /// `None` unless `who` is a named user of the token.
    pub(crate) fn membership(&self, who: &Who) -> Option<Membership> {
        let Who::Named(name) = who else { return None };
        self.value(&who.record_name())?;
        let added = self.value(&Membership::record_name(name)).map(Vec::from);
        Some(Membership { who: who.clone(), added })
    }

    fn value(&self, name: &str) -> Option<&[u8]> {
        self.records.iter().find(|record| record.name == name).map(|record| &record.value[..])
    }

    /// Everyone who has a PIN.
    pub(crate) fn holders(&self) -> impl Iterator<Item = Who> {
        self.records.iter().filter_map(|record| Who::from_record_name(&record.name))
    }

    /// An error for each damaged record but the identity. The checksum covers the name too.
    pub(crate) fn damage(&self) -> impl Iterator<Item = Error> {
        let is_credential = |record: &&Record| record.name != IDENTITY;
        let credentials = self.records.iter().filter(is_credential);
        credentials.filter_map(|record| self.decode(&record.name, Credential::decode).err())
    }

    fn decode<T>(
        &self,
        name: &str,
        decode: fn(&mut Reader) -> Result<T, Malformed>,
    ) -> Result<Option<T>> {
        let read = |value: &[u8]| {
            let mut reader = Reader::new(strip_checksum(name.as_bytes(), value)?);
            let decoded = decode(&mut reader)?;
            reader.finish().map(|()| decoded)
        };
        self.value(name).map(read).transpose().map_err(|Malformed(cause)| {
            let name = text::escape(name.as_bytes());
            refusal!(CKR_DEVICE_ERROR, "record \"{name}\" of {} is damaged: {cause}", self.location)
        })
    }
}

pub(crate) fn put_identity(transaction: &mut dyn Transaction, identity: &Identity) -> Result<()> {
    put(transaction, of_identity(identity))
}

/// Raises the token's format, if the object that is about to be stored needs that.
pub(crate) fn make_room_for(
    transaction: &mut dyn Transaction,
    identity: &Identity,
    object: &Object,
) -> Result<()> {
    if object.fits_first_format() {
        return Ok(());
    }
    put_identity(transaction, &identity.in_second_format())
}

pub(crate) fn put_credential(
    transaction: &mut dyn Transaction,
    name: &str,
    credential: &Credential,
) -> Result<()> {
    put(transaction, of_credential(name, credential))
}

fn put(transaction: &mut dyn Transaction, record: Record) -> Result<()> {
    Ok(transaction.put_record(&record.name, &record.value)?)
}

pub(crate) fn of_identity(identity: &Identity) -> Record {
    encoded(IDENTITY, |writer| identity.encode(writer))
}

pub(crate) fn of_credential(name: &str, credential: &Credential) -> Record {
    encoded(name, |writer| credential.encode(writer))
}

fn encoded(name: &str, encode: impl FnOnce(&mut Writer)) -> Record {
    let mut writer = Writer::default();
    encode(&mut writer);
    let sum = checksum(name.as_bytes(), writer.written());
    writer.raw(&sum);
    Record { name: name.into(), value: writer.written().to_vec() }
}

pub(crate) fn checksum(context: &[u8], content: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let mut hash = Context::new(&SHA256);
    hash.update(&(context.len() as u64).to_be_bytes());
    hash.update(context);
    hash.update(content);
    *hash.finish().as_ref().first_chunk().expect("SHA-256 gives 32 bytes")
}

/// Verifies the checksum at the end of `bytes`, and returns what comes before it.
pub(crate) fn strip_checksum<'a>(context: &[u8], bytes: &'a [u8]) -> Result<&'a [u8], Malformed> {
    match bytes.split_last_chunk() {
        Some((content, sum)) if *sum == checksum(context, content) => Ok(content),
        _ => Err(Malformed("its checksum is wrong")),
    }
}
