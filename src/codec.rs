//! The byte encoding of everything stored or saved: big-endian integers of fixed width, and
//! byte strings behind a 32-bit length.

use crate::heap::{self, Exhausted};
use crate::os::Secret;

/// Bytes that do not follow the encoding.
#[derive(Debug, thiserror::Error)]
#[error("malformed data: {0}")]
pub struct Malformed(pub(crate) &'static str);

/// Collects encoded values, and leaves no copy of them behind in freed memory.
#[derive(Default)]
pub struct Writer(Secret, Option<Exhausted>);

impl Writer {
    #[inline]
    pub(crate) fn u8(&mut self, value: u8) {
        self.raw(&[value]);
    }

    #[inline]
    pub(crate) fn bool(&mut self, value: bool) {
        self.u8(value.into());
    }

    #[inline]
    pub fn u32(&mut self, value: u32) {
        self.raw(&value.to_be_bytes());
    }

    #[inline]
    pub fn u64(&mut self, value: u64) {
        self.raw(&value.to_be_bytes());
    }

    /// A length or count.
    #[inline]
    pub(crate) fn size(&mut self, value: usize) {
        self.u32(u32::try_from(value).expect("the limits keep sizes under 4 GiB"));
    }

    #[inline]
    pub fn bytes(&mut self, value: &[u8]) {
        self.size(value.len());
        self.raw(value);
    }

    /// Bytes whose length the reader knows.
    #[inline]
    pub fn raw(&mut self, value: &[u8]) {
        if self.0.capacity() - self.0.len() >= value.len() || self.grow(value.len()) {
            self.0.extend_from_slice(value);
        }
    }

    /// Adds zeros up to a multiple of `block` bytes.
    #[inline]
    pub(crate) fn pad(&mut self, block: usize) {
        for _ in self.0.len()..self.0.len().next_multiple_of(block) {
            self.u8(0);
        }
    }

    /// `Vec` would free the old buffer without wiping it.
    fn grow(&mut self, extra: usize) -> bool {
        let capacity = (self.0.len() + extra + 256).max(self.0.capacity() * 2);
        match heap::with_capacity(capacity) {
            Ok(mut larger) => {
                larger.extend_from_slice(&self.0);
                self.0 = larger.into();
            }
            Err(exhausted) => self.1 = Some(exhausted),
        }
        self.1.is_none()
    }

    /// For content that can be large.
    pub(crate) fn try_written(&mut self) -> Result<&mut [u8], Exhausted> {
        self.1.map_or(Ok(&mut self.0), Err)
    }

    pub fn written(&mut self) -> &mut [u8] {
        self.try_written().expect("there is memory for small content")
    }

    pub fn finish(mut self) -> Secret {
        self.written();
        self.0
    }
}

pub struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    #[inline]
    pub(crate) fn u8(&mut self) -> Result<u8, Malformed> {
        self.array().map(u8::from_be_bytes)
    }

    #[inline]
    pub(crate) fn bool(&mut self) -> Result<bool, Malformed> {
        match self.u8()? {
            0 => Ok(false),
            1 => Ok(true),
            _ => Err(Malformed("a flag is neither 0 nor 1")),
        }
    }

    #[inline]
    pub fn u32(&mut self) -> Result<u32, Malformed> {
        self.array().map(u32::from_be_bytes)
    }

    #[inline]
    pub(crate) fn u64(&mut self) -> Result<u64, Malformed> {
        self.array().map(u64::from_be_bytes)
    }

    #[inline]
    pub fn size(&mut self) -> Result<usize, Malformed> {
        self.u32().map(|size| size as usize)
    }

    #[inline]
    pub fn bytes(&mut self) -> Result<&'a [u8], Malformed> {
        let len = self.size()?;
        self.raw(len)
    }

    #[inline]
    pub fn raw(&mut self, len: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..len).ok_or(Malformed("it ends too soon"))
    }

    #[inline]
    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        Ok(self.raw(N)?.try_into().expect("raw returns N bytes"))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Accepts what [`Writer::pad`] adds.
    #[inline]
    pub(crate) fn finish_padded(self, block: usize) -> Result<(), Malformed> {
        let is_padding = self.0.len() < block && self.0.iter().all(|byte| *byte == 0);
        if is_padding { Ok(()) } else { self.finish() }
    }

    pub(crate) fn finish(self) -> Result<(), Malformed> {
        if self.is_empty() { Ok(()) } else { Err(Malformed("bytes follow its end")) }
    }
}

/// Lower-case hexadecimal.
pub(crate) fn hex(bytes: &[u8]) -> String {
    let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
    let pairs = Vec::from_iter(bytes.iter().map(|byte| [digit(byte >> 4), digit(byte & 15)]));
    String::from_utf8(pairs.into_flattened()).expect("digits are ASCII")
}
