//! SHAKE256 (FIPS 202) with a state that can be saved, which no library offers. The permutation
//! and the sponge are RustCrypto's; only the padding is here.

use keccak::{Keccak, State1600};
use sponge_cursor::SpongeCursor;

use crate::codec::{Malformed, Reader, Writer};

const RATE: usize = 136;

#[derive(Clone, Default)]
pub(crate) struct Shake256 {
    lanes: State1600,
    cursor: SpongeCursor<RATE>,
}

impl Shake256 {
    /// Ed448 and ML-DSA both take this much output.
    pub(crate) const OUTPUT_BYTES: usize = 64;

    pub(crate) fn update(&mut self, input: &[u8]) {
        Keccak::new().with_f1600(|f1600| self.cursor.absorb_u64_le(&mut self.lanes, f1600, input));
    }

    /// The output for the input so far, followed by `rest`.
    pub(crate) fn finish(&self, rest: &[u8]) -> [u8; Self::OUTPUT_BYTES] {
        let mut last = self.clone();
        last.update(rest);
        let end = last.cursor.pos();
        last.lanes[end / 8] ^= 0x1f << (8 * (end % 8));
        last.lanes[RATE / 8 - 1] ^= 1 << 63;
        let mut output = [0; Self::OUTPUT_BYTES];
        Keccak::new().with_f1600(|f1600| {
            SpongeCursor::<RATE>::default().squeeze_read_u64_le(&mut last.lanes, f1600, &mut output)
        });
        output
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

impl Drop for Shake256 {
    fn drop(&mut self) {
        zeroize::Zeroize::zeroize(&mut self.lanes);
    }
}
