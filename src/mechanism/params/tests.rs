//! Values that a client of the service can send, and that no C structure gives.

use std::borrow::Cow;
use std::cell::Cell;

use cryptoki_sys::*;

use super::cipher::{Aead, Generation};
use super::derive::{Field, Format, Hkdf, Sp800};
use super::tls::{KeyBlock, Master, MasterSeed, Randoms};
use super::{Params, cipher, context, derive, tls};
use crate::limits;
use crate::mechanism::Function;

const RANDOMS: Randoms = Randoms { client: &[1; 32], server: &[2; 32] };

fn is_accepted(function: CK_FLAGS, id: CK_MECHANISM_TYPE, params: Params) -> bool {
    let result = Function(function).check(id, &params);
    result.inspect_err(|error| assert!(error.is(CKR_MECHANISM_PARAM_INVALID))).is_ok()
}

fn place(len: usize) -> Cow<'static, [Cell<u8>]> {
    vec![Cell::new(0); len].into()
}

fn sp800<'a>(fields: Vec<Field<'a>>, iv: &'a [u8]) -> Params<'a> {
    let kdf = Sp800 { prf: CKM_SHA256_HMAC, fields, iv, additional: Vec::new() };
    Params::Derive(derive::Params::Sp800(kdf))
}

#[test]
fn a_version_has_no_room_for_more_of_the_pre_master_secret() {
    let accepts = |id, len| {
        let (seed, version) = (MasterSeed::Randoms(RANDOMS), Some(place(len)));
        let master = tls::Params::Master(Master { hash: CKM_SHA256, seed, version });
        is_accepted(CKF_DERIVE, id, Params::Tls(master))
    };
    assert!(accepts(CKM_TLS12_MASTER_KEY_DERIVE, 2));
    assert!(!accepts(CKM_TLS12_MASTER_KEY_DERIVE, 48));
    assert!(!accepts(CKM_TLS12_EXTENDED_MASTER_KEY_DERIVE, 2));
}

#[test]
fn a_key_block_gives_equal_ivs_and_only_by_the_mechanism_that_has_them() {
    let accepts = |id, key_len, ivs: [usize; 2]| {
        let handles = || [0; 2].map(|handle| Cow::Owned(Cell::new(handle)));
        let block = KeyBlock {
            hash: CKM_SHA256,
            randoms: RANDOMS,
            mac_len: 0,
            key_len,
            mac_keys: handles(),
            cipher_keys: handles(),
            ivs: ivs.map(place),
        };
        is_accepted(CKF_DERIVE, id, Params::Tls(tls::Params::KeyBlock(block.into())))
    };
    assert!(accepts(CKM_TLS12_KEY_AND_MAC_DERIVE, 16, [4, 4]));
    assert!(accepts(CKM_TLS12_KEY_SAFE_DERIVE, 16, [0, 0]));
    assert!(!accepts(CKM_TLS12_KEY_SAFE_DERIVE, 0, [16, 16]));
    assert!(!accepts(CKM_TLS12_KEY_SAFE_DERIVE, 0, [0, 16]));
    assert!(!accepts(CKM_TLS12_KEY_AND_MAC_DERIVE, usize::MAX, [4, 4]));
}

#[test]
fn hkdf_without_a_step_cannot_copy_its_key() {
    let accepts = |expand| {
        let hkdf = derive::Params::Hkdf(Hkdf { hash: CKM_SHA256, extract: None, expand });
        is_accepted(CKF_DERIVE, CKM_HKDF_DATA, Params::Derive(hkdf))
    };
    assert!(accepts(Some(b"info")) && !accepts(None));
}

#[test]
fn a_counter_has_one_to_four_bytes_and_only_feedback_has_an_iv() {
    let accepts = |id, bytes, iv| {
        let counter = Field::Counter(Format { little_endian: false, bytes });
        is_accepted(CKF_DERIVE, id, sp800(vec![counter], iv))
    };
    assert!(accepts(CKM_SP800_108_FEEDBACK_KDF, 4, b"iv"));
    assert!(!accepts(CKM_SP800_108_FEEDBACK_KDF, 0, b"iv"));
    assert!(!accepts(CKM_SP800_108_FEEDBACK_KDF, 5, b"iv"));
    assert!(!accepts(CKM_SP800_108_DOUBLE_PIPELINE_KDF, 4, b"iv"));
}

#[test]
fn decoding_stops_at_the_limit_of_a_list() {
    let decodes = |count| {
        let params = sp800(vec![Field::Key(1); count], &[]);
        let mut buffer = [0; 1024];
        postcard::from_bytes::<Params>(postcard::to_slice(&params, &mut buffer).unwrap()).is_ok()
    };
    assert!(decodes(limits::DERIVATION_FIELDS) && !decodes(limits::DERIVATION_FIELDS + 1));
}

#[test]
fn only_the_structures_with_such_fields_generate_a_nonce_or_shorten_a_tag() {
    let accepts = |function, id, tag_len, generates: bool| {
        let generation = generates.then_some(Generation { function: CKG_GENERATE, fixed_bits: 0 });
        let aead = Aead { nonce: place(12), generation, tag_len, ..Aead::default() };
        is_accepted(function, id, Params::Cipher(cipher::Params::Aead(aead)))
    };
    assert!(accepts(CKF_WRAP, CKM_AES_GCM, 12, true));
    assert!(accepts(CKF_MESSAGE_ENCRYPT, CKM_CHACHA20_POLY1305, 16, false));
    assert!(!accepts(CKF_MESSAGE_ENCRYPT, CKM_CHACHA20_POLY1305, 16, true));
    assert!(!accepts(CKF_DECRYPT, CKM_CHACHA20_POLY1305, 1, false));
    assert!(!accepts(CKF_SIGN, CKM_AES_GMAC, 16, true));
    assert!(!accepts(CKF_ENCRYPT, CKM_AES_CCM, 16, false));
    assert!(!accepts(CKF_ENCRYPT, CKM_AES_CTR, 16, false));
}

#[test]
fn a_context_fits_its_length_byte() {
    let accepts = |context| {
        let params = context::Params { context, ..Default::default() };
        is_accepted(CKF_SIGN, CKM_ML_DSA, Params::Context(params))
    };
    assert!(accepts(&[0; 255]) && !accepts(&[0; 256]));
}

#[test]
fn parameters_are_of_the_rows_layout() {
    assert!(is_accepted(CKF_SIGN, CKM_EDDSA, Params::None));
    assert!(!is_accepted(CKF_SIGN, CKM_RSA_PKCS_PSS, Params::None));
    assert!(!is_accepted(CKF_SIGN, CKM_SHA256_HMAC, Params::Ulong(1)));
    assert!(!is_accepted(CKF_ENCRYPT, CKM_AES_ECB, Params::Bytes(&[0; 16])));
}
