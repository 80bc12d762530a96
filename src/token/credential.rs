//! The master key, wrapped under one person's PIN.

use argon2::{Algorithm, Argon2, Block, Params, Version};
use cryptoki_sys::*;
use zeroize::{Zeroize, Zeroizing};

use super::softhsm::master_key::{Key, PinBlob};
use super::{Identity, Ticket, TokenKeys, Who};
use crate::codec::{Malformed, Reader, Writer};
use crate::config::KdfCost;
use crate::crypto::random;
use crate::crypto::seal::SealingKey;
use crate::error::Result;
use crate::limits;
use crate::os::{Queue, Wipe, gate};

/// Limits how many threads run Argon2 at once, since each run allocates its whole memory cost.
static ARGON2_RUNS: Queue = Queue::new(limits::PINS_AT_ONCE);
/// glibc keeps a freed block of up to 32 MiB for the thread that used it, and gives a larger one
/// back to the system. So all but small allocations are rounded up to this many 1 KiB blocks; pages
/// that go unused cost nothing.
const UNPOOLED_BLOCKS: usize = 33 << 10;
const SMALL_BLOCKS: usize = 1 << 10;

/// Argon2id's parameters; it runs in one lane.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Cost {
    memory_kib: u32,
    passes: u32,
}

impl From<KdfCost> for Cost {
    fn from(cost: KdfCost) -> Self {
        let (memory_kib, passes) = match cost {
            KdfCost::Test => (64, 1),
            KdfCost::Default => (19 << 10, 2),
            KdfCost::Strong => (256 << 10, 3),
        };
        Self { memory_kib, passes }
    }
}

impl Cost {
    fn derive_key(self, pin: &[u8], salt: &[u8]) -> Result<Zeroizing<Ticket>> {
        let failed = |error| refusal!(CKR_FUNCTION_FAILED, "Argon2id failed: {error}");
        let params = Params::new(self.memory_kib, self.passes, 1, None).map_err(failed)?;
        let _turn = ARGON2_RUNS.wait();
        let (mut blocks, count) = (Vec::new(), params.block_count());
        let room = if count < SMALL_BLOCKS { count } else { count.max(UNPOOLED_BLOCKS) };
        blocks.try_reserve_exact(room).map_err(|_| {
            refusal!(CKR_HOST_MEMORY, "checking a PIN needs {} KiB", self.memory_kib)
        })?;
        let mut key = Zeroizing::new([0; 32]);
        let derived = gate::aside(|| {
            blocks.resize(count, Block::new());
            let derived = Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
                .hash_password_into_with_memory(pin, salt, &mut *key, &mut blocks);
            blocks.iter_mut().for_each(Zeroize::zeroize);
            derived
        });
        derived.map(|()| key).map_err(failed)
    }
}

#[derive(Clone)]
pub(crate) struct Credential {
    pub(crate) cost: Cost,
    salt: [u8; 16],
    wrapped: Vec<u8>,
    /// Wrong PINs since the last right one.
    pub(crate) failures: u32,
    /// For a PIN of SoftHSM's that Jeton has yet to see: what it opens stands in for it.
    inherited: Option<PinBlob>,
}

impl Credential {
    pub(crate) fn new(
        who: &Who,
        pin: &[u8],
        cost: Cost,
        keys: &TokenKeys,
        identity: &Identity,
    ) -> Result<Self> {
        check_new_pin(pin)?;
        let salt = random::array()?;
        let wrapped = Wipe::Full.after(|| -> Result<_> {
            let key = SealingKey::new(&*cost.derive_key(pin, &salt)?);
            Ok(key.seal(&context(who, identity), keys.master())?)
        })?;
        Ok(Self { cost, salt, wrapped, failures: 0, inherited: None })
    }

    /// For whichever PIN opens `blob`, which gives `key`.
    pub(crate) fn inherited(
        who: &Who,
        (blob, key): (&PinBlob, &Key),
        cost: Cost,
        keys: &TokenKeys,
        identity: &Identity,
    ) -> Result<Self> {
        let credential = Self::new(who, key.bytes(), cost, keys, identity)?;
        Ok(Self { inherited: Some(blob.clone()), ..credential })
    }

    pub(crate) fn is_inherited(&self) -> bool {
        self.inherited.is_some()
    }

    /// A credential that no PIN opens, and that takes as long to try as a real one.
    pub(crate) fn decoy(cost: Cost) -> Result<Self> {
        Ok(Self { cost, salt: random::array()?, wrapped: Vec::new(), failures: 0, inherited: None })
    }

    /// `None` if the PIN is wrong.
    pub(crate) fn open(
        &self,
        who: &Who,
        pin: &[u8],
        identity: &Identity,
    ) -> Result<Option<TokenKeys>> {
        if !limits::PIN_BYTES.contains(&pin.len()) {
            return Ok(None);
        }
        Wipe::Full.after(|| {
            let key = match self.inherited.as_ref().map(|blob| blob.open(pin)) {
                None => self.cost.derive_key(pin, &self.salt)?,
                Some(Some(opened)) => self.cost.derive_key(opened.bytes(), &self.salt)?,
                Some(None) => return Ok(None),
            };
            self.open_with(who, &key, identity)
        })
    }

    /// `None` if the ticket is wrong. The caller wipes the stack.
    pub(super) fn open_with(
        &self,
        who: &Who,
        ticket: &Ticket,
        identity: &Identity,
    ) -> Result<Option<TokenKeys>> {
        let master = SealingKey::new(ticket).open(&context(who, identity), &self.wrapped)?;
        let master = master.as_ref().and_then(|master| master.as_array());
        master.map(|master| TokenKeys::from_master(master, identity, Some(ticket))).transpose()
    }

    /// Whether the PIN has not been set again between the two. Their counts of failures may differ.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.salt == other.salt
    }

    pub(crate) fn encode(&self, writer: &mut Writer) {
        writer.u32(self.cost.memory_kib);
        writer.u32(self.cost.passes);
        writer.raw(&self.salt);
        writer.bytes(&self.wrapped);
        writer.u32(self.failures);
        self.inherited.iter().for_each(|blob| writer.raw(&blob.0));
    }

    pub(crate) fn decode(reader: &mut Reader) -> Result<Self, Malformed> {
        let cost = Cost { memory_kib: reader.u32()?, passes: reader.u32()? };
        if !(Params::MIN_M_COST..=limits::KDF_MEMORY_KIB).contains(&cost.memory_kib)
            || !(1..=limits::KDF_PASSES).contains(&cost.passes)
        {
            return Err(Malformed("its Argon2 cost is outside the limits"));
        }
        let (salt, wrapped) = (reader.array()?, reader.bytes()?.to_vec());
        let failures = reader.u32()?;
        let inherited = (!reader.is_empty()).then(|| reader.array().map(PinBlob)).transpose()?;
        Ok(Self { cost, salt, wrapped, failures, inherited })
    }
}

pub(crate) fn check_new_pin(pin: &[u8]) -> Result<()> {
    ensure!(
        limits::PIN_BYTES.contains(&pin.len()),
        CKR_PIN_LEN_RANGE,
        "a PIN has {} to {} bytes",
        limits::PIN_BYTES.start(),
        limits::PIN_BYTES.end()
    );
    Ok(())
}

fn context(who: &Who, identity: &Identity) -> Vec<u8> {
    [&identity.id, who.record_name().as_bytes()].concat()
}
