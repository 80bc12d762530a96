//! Implicit rejection of bad PKCS #1 v1.5 padding (draft-irtf-cfrg-rsa-guidance).
//!
//! No detail may change: two implementations that share a key and answer differently would show
//! which ciphertexts are bad.

use subtle::{Choice, ConditionallySelectable, ConstantTimeEq, ConstantTimeLess};

use crate::crypto::Secret;
use crate::crypto::hash::{Hasher, SHA256};
use crate::crypto::hmac::HmacKey;

/// Two bytes of block type and eight of padding come before the separator.
const FIRST_SEPARATOR: u16 = 10;
const LENGTH_CANDIDATES: usize = 128;

/// The message in `block` or, if its padding is bad, one that follows from the key and the
/// ciphertext. Neither time nor memory access shows which. All three are as long as the modulus.
pub(super) fn unpad(block: &[u8], private_exponent: &[u8], ciphertext: &[u8]) -> Secret {
    let len = block.len() as u16;
    let key = derivation_key(private_exponent, ciphertext);
    let mut message = expand(&key, b"message", block.len());
    let substitute_start = len - substitute_len(&key, len - FIRST_SEPARATOR);

    let (is_good, real_start) = find_message(block);
    for (byte, real) in message.iter_mut().zip(block) {
        byte.conditional_assign(real, is_good);
    }
    // The length is no secret from here on, since a substitute can have any that a message can.
    let start = u16::conditional_select(&substitute_start, &real_start, is_good);
    Secret::new(message[start.into()..].to_vec())
}

/// Whether the padding is good, and if so where the message starts.
fn find_message(block: &[u8]) -> (Choice, u16) {
    // Going backwards leaves the first zero. Without any, the position stays too small.
    let mut separator = 0;
    for (position, byte) in block.iter().enumerate().skip(2).rev() {
        separator.conditional_assign(&(position as u16), byte.ct_eq(&0));
    }
    let is_good = block[..2].ct_eq(&[0, 2]) & !u16::ct_lt(&separator, &FIRST_SEPARATOR);
    (is_good, separator + 1)
}

fn derivation_key(private_exponent: &[u8], ciphertext: &[u8]) -> HmacKey {
    let mut digest = Secret::new(vec![0; SHA256.output_len]);
    Hasher::new(&SHA256).finish_into(private_exponent, &mut digest);
    HmacKey::new(&SHA256, &HmacKey::new(&SHA256, &digest).mac(ciphertext))
}

/// The last candidate that is below `bound`, or else 0.
fn substitute_len(key: &HmacKey, bound: u16) -> u16 {
    let mask = u16::MAX >> bound.leading_zeros();
    let mut len = 0;
    for pair in expand(key, b"length", 2 * LENGTH_CANDIDATES).chunks_exact(2) {
        let candidate = u16::from_be_bytes([pair[0], pair[1]]) & mask;
        len.conditional_assign(&candidate, candidate.ct_lt(&bound));
    }
    len
}

/// The draft's pseudorandom function.
fn expand(key: &HmacKey, label: &[u8], len: usize) -> Secret {
    let bits = (8 * len as u16).to_be_bytes();
    let mut output = Secret::new(vec![0; len]);
    for (counter, part) in (0_u16..).zip(output.chunks_mut(SHA256.output_len)) {
        let input = [&counter.to_be_bytes(), label, &bits].concat();
        part.copy_from_slice(&key.mac(&input)[..part.len()]);
    }
    output
}
