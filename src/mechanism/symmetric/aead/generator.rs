//! Nonces that the token generates.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use cryptoki_sys::*;
use parking_lot::Mutex;

use crate::crypto::hash::{Hasher, SHA256};
use crate::crypto::random;
use crate::error::Result;
use crate::limits;
use crate::mechanism::Purpose;
use crate::mechanism::params::cipher::Generation;
use crate::object::KeyUse;
use crate::os::{fork, gate, named_counters};

/// Fewer would soon repeat by chance. This is all of CCM's shortest nonce.
const LEAST_RANDOM_BITS: usize = 56;

/// The nonces of one operation.
#[derive(Default)]
pub(crate) struct Generator {
    /// For `CKG_GENERATE`.
    from_random: Option<Sequence>,
    /// For `CKG_GENERATE_COUNTER` and `CKG_GENERATE_COUNTER_XOR`.
    from_zero: Option<Sequence>,
    /// How many `CKG_GENERATE_RANDOM` has made.
    drawn: u64,
}

impl Generator {
    /// Replaces the bits of `nonce` that are not fixed, if the parameters ask for that.
    pub(crate) fn generate(
        &mut self,
        purpose: Purpose,
        key: &KeyUse,
        Generation { function, fixed_bits }: Generation,
        nonce: &[Cell<u8>],
    ) -> Result<()> {
        if function == CKG_NO_GENERATE || matches!(purpose, Purpose::Decrypt | Purpose::Unwrap) {
            return Ok(());
        }
        let field = Field::new(nonce, fixed_bits)?;
        match function {
            CKG_GENERATE => self.count_from_random(field),
            CKG_GENERATE_RANDOM => self.draw(field),
            CKG_GENERATE_COUNTER | CKG_GENERATE_COUNTER_XOR => {
                ensure!(
                    purpose == Purpose::Encrypt,
                    CKR_MECHANISM_PARAM_INVALID,
                    "a counter starts at zero in each process, so it cannot make a wrap's nonce"
                );
                self.count_from_zero(key, function == CKG_GENERATE_COUNTER_XOR, field)
            }
            _ => refuse!(CKR_MECHANISM_PARAM_INVALID, "{function:#x} is not a nonce generator"),
        }
    }

    /// Unlike fresh random bits, this never repeats within the operation and makes no system call.
    fn count_from_random(&mut self, field: Field) -> Result<()> {
        let sequence = match &mut self.from_random {
            Some(known) if known.process == fork::generation() && known.fits(field) => known,
            stale => {
                let counter = Counter::Local(Arc::default());
                stale.insert(Sequence::new(field, field.with_random_bits()?, counter))
            }
        };
        sequence.write_next(field)
    }

    fn draw(&mut self, field: Field) -> Result<()> {
        let nonce = field.with_random_bits()?;
        // This keeps the chance of a repeat under 2^-32, as SP 800-38D requires.
        ensure_unspent(self.drawn, (field.free_bits - 32) / 2)?;
        self.drawn += 1;
        field.write(nonce);
        Ok(())
    }

    fn count_from_zero(&mut self, key: &KeyUse, xor: bool, field: Field) -> Result<()> {
        if let Some(lineage) = key.lineage() {
            ensure_same_process(lineage.process)?;
        }
        let sequence = match &mut self.from_zero {
            Some(known) if known.fits(field) => known,
            Some(_) if xor => {
                refuse!(CKR_MECHANISM_PARAM_INVALID, "the nonce's fixed part changed")
            }
            stale => {
                let base = if xor { field.read().collect() } else { field.with_bits(|_| 0) };
                let counter = gate::briefly(|| Counter::of(key, &base))?;
                stale.insert(Sequence::new(field, base, counter))
            }
        };
        // A caller that reuses its buffer passes the last nonce in place of the base.
        ensure!(
            !xor || [0, sequence.last].into_iter().any(|count| field.read().eq(sequence.at(count))),
            CKR_MECHANISM_PARAM_INVALID,
            "the nonce that the counter is XORed with changed"
        );
        sequence.write_next(field)
    }
}

/// The caller's nonce, whose last `free_bits` are the token's to choose.
#[derive(Clone, Copy)]
struct Field<'a> {
    nonce: &'a [Cell<u8>],
    free_bits: usize,
}

impl<'a> Field<'a> {
    fn new(nonce: &'a [Cell<u8>], fixed_bits: CK_ULONG) -> Result<Self> {
        let free_bits = (nonce.len() * 8).saturating_sub(fixed_bits as usize);
        ensure!(free_bits > 0, CKR_MECHANISM_PARAM_INVALID, "the whole nonce is fixed");
        Ok(Self { nonce, free_bits })
    }

    fn read(self) -> impl Iterator<Item = u8> {
        self.nonce.iter().map(Cell::get)
    }

    fn write(self, bytes: impl IntoIterator<Item = u8>) {
        self.nonce.iter().zip(bytes).for_each(|(cell, byte)| cell.set(byte));
    }

    /// The free bits of the byte at `index`.
    fn mask(self, index: usize) -> u8 {
        let later_bits = 8 * (self.nonce.len() - 1 - index);
        ((1u16 << self.free_bits.saturating_sub(later_bits).min(8)) - 1) as u8
    }

    fn with_bits(self, byte_at: impl Fn(usize) -> u8) -> Vec<u8> {
        let merge = |(at, fixed): (usize, u8)| fixed & !self.mask(at) | byte_at(at) & self.mask(at);
        self.read().enumerate().map(merge).collect()
    }

    fn with_random_bits(self) -> Result<Vec<u8>> {
        ensure!(
            self.free_bits >= LEAST_RANDOM_BITS,
            CKR_MECHANISM_PARAM_INVALID,
            "a random nonce needs {LEAST_RANDOM_BITS} bits that are not fixed, not {}",
            self.free_bits
        );
        let bytes = random::secret(self.nonce.len())?;
        Ok(self.with_bits(|at| bytes[at]))
    }
}

/// Nonces that are a base XORed with a counter.
struct Sequence {
    base: Vec<u8>,
    free_bits: usize,
    counter: Counter,
    last: u64,
    /// The fork generation in which it began.
    process: u64,
}

impl Sequence {
    fn new(field: Field, base: Vec<u8>, counter: Counter) -> Self {
        Self { base, free_bits: field.free_bits, counter, last: 0, process: fork::generation() }
    }

    /// Whether the field has the same shape and fixed part.
    fn fits(&self, field: Field) -> bool {
        let mut pairs = field.read().zip(&self.base).enumerate();
        (self.base.len(), self.free_bits) == (field.nonce.len(), field.free_bits)
            && pairs.all(|(at, (given, base))| (given ^ base) & !field.mask(at) == 0)
    }

    fn at(&self, count: u64) -> impl Iterator<Item = u8> {
        let count = count.to_le_bytes();
        let from_end = (0..self.base.len()).rev();
        self.base.iter().zip(from_end).map(move |(byte, at)| byte ^ count.get(at).unwrap_or(&0))
    }

    fn write_next(&mut self, field: Field) -> Result<()> {
        let count = self.counter.next();
        ensure_unspent(count, self.free_bits)?;
        self.last = count;
        field.write(self.at(count));
        Ok(())
    }
}

/// A key's operations share a counter for each base, so that only the first starts at zero.
enum Counter {
    /// Goes away with its session key, of which a server makes one for each connection.
    Local(Arc<AtomicU64>),
    /// A token key can be read from the store again, here or in a child.
    Lasting(&'static AtomicU64),
}

type LocalCounters = Mutex<HashMap<u64, Arc<AtomicU64>>>;

impl Counter {
    fn of(key: &KeyUse, base: &[u8]) -> Result<Self> {
        // If two names collide, their nonces only skip some counts.
        let mut hasher = Hasher::new(&SHA256);
        hasher.update(key.fingerprint());
        let name = u64::from_ne_bytes(*hasher.finish(base).first_chunk().expect("it is longer"));
        let most = limits::NONCE_COUNTERS;
        let found = match key.lineage() {
            Some(lineage) => {
                let mut counters = lineage.state::<LocalCounters>()?.lock();
                (counters.len() < most || counters.contains_key(&name))
                    .then(|| Self::Local(counters.entry(name).or_default().clone()))
            }
            None => named_counters::find(name).map(Self::Lasting),
        };
        found.ok_or_else(|| {
            refusal!(CKR_FUNCTION_FAILED, "no room for another nonce counter; the limit is {most}")
        })
    }

    fn next(&self) -> u64 {
        let count = match self {
            Self::Local(count) => &**count,
            Self::Lasting(count) => count,
        };
        count.fetch_add(1, Ordering::Relaxed)
    }
}

fn ensure_unspent(count: u64, bits: usize) -> Result<()> {
    ensure!(
        count < 1 << bits.min(63),
        CKR_FUNCTION_FAILED,
        "the generator has made all 2^{bits} nonces that it safely can"
    );
    Ok(())
}

pub(crate) fn ensure_same_process(process: u64) -> Result<()> {
    ensure!(
        process == fork::generation(),
        CKR_FUNCTION_FAILED,
        "the message or session key dates from before a fork, so the parent may use its nonces"
    );
    Ok(())
}
