//! SHAKE128 and SHAKE256 (FIPS 202) with a state that can be saved, which no library offers. The
//! permutation and the sponge are RustCrypto's; only the padding is here.

use keccak::{Keccak, State1600};
use sponge_cursor::SpongeCursor;

use crate::codec::{Malformed, Reader, Writer};

pub(crate) type Shake128 = Shake<168, 32>;
pub(crate) type Shake256 = Shake<136, 64>;

/// 2.16.840.1.101.3.4.2.11 and .12 in DER, with their tag and length.
pub(crate) const SHAKE128_OID: &[u8] = &[6, 9, 0x60, 0x86, 0x48, 1, 0x65, 3, 4, 2, 11];
pub(crate) const SHAKE256_OID: &[u8] = &[6, 9, 0x60, 0x86, 0x48, 1, 0x65, 3, 4, 2, 12];

/// `DIGEST` is how much output signatures take: twice the strength.
#[derive(Clone, Default)]
pub(crate) struct Shake<const RATE: usize, const DIGEST: usize> {
    lanes: State1600,
    cursor: SpongeCursor<RATE>,
}

impl<const RATE: usize, const DIGEST: usize> Shake<RATE, DIGEST> {
    pub(crate) const BLOCK_BYTES: usize = RATE;
    pub(crate) const OUTPUT_BYTES: usize = DIGEST;

    pub(crate) fn update(&mut self, input: &[u8]) {
        Keccak::new().with_f1600(|f1600| self.cursor.absorb_u64_le(&mut self.lanes, f1600, input));
    }

    /// The digest of the input so far, followed by `rest`.
    pub(crate) fn finish(&self, rest: &[u8]) -> [u8; DIGEST] {
        let mut output = [0; DIGEST];
        self.finish_into(rest, &mut output);
        output
    }

    /// As [`Shake::finish`], for output of any length.
    pub(crate) fn finish_into(&self, rest: &[u8], output: &mut [u8]) {
        let mut last = self.clone();
        last.update(rest);
        let end = last.cursor.pos();
        last.lanes[end / 8] ^= 0x1f << (8 * (end % 8));
        last.lanes[RATE / 8 - 1] ^= 1 << 63;
        Keccak::new().with_f1600(|f1600| {
            SpongeCursor::<RATE>::default().squeeze_read_u64_le(&mut last.lanes, f1600, output)
        });
    }

    pub(crate) fn save(&self, state: &mut Writer) {
        self.lanes.iter().for_each(|lane| state.u64(*lane));
        state.u8(self.cursor.raw_pos());
    }

    pub(crate) fn resume(state: &mut Reader) -> Result<Self, Malformed> {
        let mut lanes = State1600::default();
        for lane in &mut lanes {
            *lane = state.u64()?;
        }
        let cursor = SpongeCursor::new(state.u8()?).ok_or(Malformed("a sponge is overfull"))?;
        Ok(Self { lanes, cursor })
    }
}

impl<const RATE: usize, const DIGEST: usize> Drop for Shake<RATE, DIGEST> {
    fn drop(&mut self) {
        zeroize::Zeroize::zeroize(&mut self.lanes);
    }
}
