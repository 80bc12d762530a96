//! Fuzz data as choices. A zero byte, or the end of the data, always makes the first usual
//! choice, so that a row of zeros is a valid call.

use crate::support::*;

const EDGES: [CK_ULONG; 8] = [
    CK_ULONG::MAX,
    CK_ULONG::MAX - 7,
    CK_ULONG::MAX / 2 + 1,
    CK_ULONG::MAX / 8 + 1,
    0xffff_ffff,
    0x8000_0000,
    0x1_0000,
    0x100,
];

pub struct Input<'a>(pub &'a [u8]);

impl Input<'_> {
    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub fn flag(&mut self) -> bool {
        self.byte() & 1 == 1
    }

    /// True for one value in sixteen.
    pub fn rarely(&mut self) -> bool {
        self.byte() >= 0xf0
    }

    pub fn array<const N: usize>(&mut self) -> [u8; N] {
        std::array::from_fn(|_| self.byte())
    }

    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        let index = match items.len() {
            ..=256 => self.byte().into(),
            _ => u16::from_le_bytes(self.array()),
        };
        items[usize::from(index) % items.len()].clone()
    }

    /// Mostly one of the usual numbers, but it can be any.
    pub fn number(&mut self, usual: &[CK_ULONG]) -> CK_ULONG {
        match self.byte() {
            choice @ ..0xd0 => usual[usize::from(choice) % usual.len()],
            0xd0..0xf0 => self.byte().into(),
            choice @ 0xf0..0xf8 => EDGES[usize::from(choice) % EDGES.len()],
            _ => CK_ULONG::from_le_bytes(self.array()),
        }
    }

    /// Mostly of one of the usual lengths, and at most of 64 KiB.
    pub fn bytes(&mut self, usual_lengths: &[usize]) -> Vec<u8> {
        let length = match self.byte() {
            choice @ ..0xc0 => usual_lengths[usize::from(choice) % usual_lengths.len()],
            0xc0..0xfc => self.byte().into(),
            _ => u16::from_le_bytes(self.array()).into(),
        };
        let (mut bytes, mode) = (vec![0; length], self.byte());
        match mode {
            ..0x70 => bytes.fill(mode + 1),
            0x70..0x80 => bytes.fill(0xff),
            _ => {
                let given = self.0.split_off(..length.min(self.0.len())).unwrap();
                bytes[..given.len()].copy_from_slice(given);
            }
        }
        bytes
    }

    /// Mostly the valid bytes, but they can be changed or replaced.
    pub fn spoil(&mut self, mut valid: Vec<u8>) -> Vec<u8> {
        let choice = self.byte();
        if choice >= 0x80 {
            let at = usize::from(u16::from_le_bytes(self.array())) % (valid.len() + 1);
            match choice {
                ..0xb0 if at < valid.len() => valid[at] ^= self.byte(),
                ..0xc0 => valid.truncate(at),
                0xc0..0xd0 => valid.insert(at, self.byte()),
                _ => valid = self.bytes(&[valid.len(), 0]),
            }
        }
        valid
    }
}
