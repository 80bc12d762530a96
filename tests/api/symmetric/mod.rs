//! Digests, MACs, ciphers and secret keys.

mod known_answers;
mod length_queries;
pub mod nonces;
mod refusals;
mod residue;
mod secret_keys;
mod zero_fill;

use crate::support::*;

fn wrapping_key(token: Token, key_type: CK_KEY_TYPE, value: &[u8]) -> Handle {
    token.create(&secret_key(key_type, value).allowing(&[CKA_WRAP, CKA_UNWRAP])).unwrap()
}

fn ctr(counter_bits: CK_ULONG, block: u128) -> Mechanism {
    let cb = block.to_be_bytes();
    Mechanism::of(CKM_AES_CTR, |_| CK_AES_CTR_PARAMS { ulCounterBits: counter_bits, cb })
}

fn ccm(data_len: usize, nonce: &[u8], aad: &[u8], mac_len: CK_ULONG) -> Mechanism {
    Mechanism::of(CKM_AES_CCM, |memory| CK_CCM_PARAMS {
        ulDataLen: data_len as CK_ULONG,
        pNonce: memory.slice(nonce),
        ulNonceLen: len(nonce),
        pAAD: memory.slice(aad),
        ulAADLen: len(aad),
        ulMACLen: mac_len,
    })
}

fn chacha20(counter: &[u8], nonce: &[u8]) -> Mechanism {
    Mechanism::of(CKM_CHACHA20, |memory| CK_CHACHA20_PARAMS {
        pBlockCounter: memory.slice(counter),
        blockCounterBits: 8 * len(counter),
        pNonce: memory.slice(nonce),
        ulNonceBits: 8 * len(nonce),
    })
}

fn chacha20_poly1305(nonce: &[u8], nonce_len: CK_ULONG, aad: &[u8]) -> Mechanism {
    Mechanism::of(CKM_CHACHA20_POLY1305, |memory| CK_SALSA20_CHACHA20_POLY1305_PARAMS {
        pNonce: memory.slice(nonce),
        ulNonceLen: nonce_len,
        pAAD: memory.slice(aad),
        ulAADLen: len(aad),
    })
}

fn general(type_: CK_MECHANISM_TYPE, mac_len: CK_ULONG) -> Mechanism {
    Mechanism::of(type_, |_| mac_len)
}
