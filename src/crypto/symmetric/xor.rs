//! XOR of byte strings.

/// Over the length of the shorter.
#[inline]
pub(super) fn xor_into(target: &mut [u8], other: &[u8]) {
    target.iter_mut().zip(other).for_each(|(byte, other)| *byte ^= other);
}
