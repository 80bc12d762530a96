//! Nonces that the token generates never repeat.

use std::collections::HashSet;

use super::*;

const BASE: [u8; 12] = [0xa5; 12];

fn params(generator: CK_GENERATOR_FUNCTION, fixed_bits: CK_ULONG, iv: &[u8]) -> Params {
    Params::of(|memory| CK_GCM_MESSAGE_PARAMS {
        pIv: memory.slice(iv),
        ulIvLen: len(iv),
        ulIvFixedBits: fixed_bits,
        ivGenerator: generator,
        pTag: memory.slice(&[0; 16]),
        ulTagBits: 128,
    })
}

/// Encrypts a message, and returns its nonce as a number.
fn next_nonce(token: Token, params: &Params) -> Rv<u128> {
    token.encrypt_message(params, &[], b"text")?;
    let iv = params.read_buffer(params.read::<CK_GCM_MESSAGE_PARAMS>().pIv, BASE.len());
    Ok(number(&iv))
}

fn number(bytes: &[u8]) -> u128 {
    bytes.iter().fold(0, |number, byte| number << 8 | u128::from(*byte))
}

fn start(token: Token) -> Rv<Handle> {
    let key = wrapping_key(token, CKK_AES, &[1; 16]);
    token.message_encrypt_init(CKM_AES_GCM, key)?;
    Ok(key)
}

#[test]
fn every_generator_keeps_the_fixed_bits_and_never_repeats_across_operations() {
    with_token(|token| {
        for generator in
            [CKG_GENERATE, CKG_GENERATE_RANDOM, CKG_GENERATE_COUNTER, CKG_GENERATE_COUNTER_XOR]
        {
            let (key, mut seen) = (wrapping_key(token, CKK_AES, &[1; 16]), HashSet::new());
            for _ in 0..3 {
                token.message_encrypt_init(CKM_AES_GCM, key)?;
                // One buffer for all messages, so each call is passed the last nonce.
                let params = params(generator, 29, &BASE);
                for _ in 0..100 {
                    let nonce = next_nonce(token, &params)?;
                    assert_eq!(nonce >> 67, number(&BASE) >> 67);
                    assert!(seen.insert(nonce), "generator {generator} repeated a nonce");
                }
                token.message_encrypt_final()?;
            }
        }
        Ok(())
    });
}

#[test]
fn counters_start_at_zero_and_stop_when_their_bits_run_out() {
    with_token(|token| {
        for (generator, first) in
            [(CKG_GENERATE_COUNTER, number(&BASE) & !3), (CKG_GENERATE_COUNTER_XOR, number(&BASE))]
        {
            start(token)?;
            for count in 0..4 {
                assert_eq!(next_nonce(token, &params(generator, 94, &BASE))?, first ^ count);
            }
            next_nonce(token, &params(generator, 94, &BASE)).fails(CKR_FUNCTION_FAILED);
            token.message_encrypt_final()?;
        }
        Ok(())
    });
}

#[test]
fn requests_that_could_repeat_a_nonce_are_refused() {
    with_token(|token| {
        let key = start(token)?;
        next_nonce(token, &params(CKG_GENERATE_COUNTER_XOR, 0, &BASE))?;
        for (generator, fixed_bits) in [
            (CKG_GENERATE_COUNTER_XOR, 0),
            (CKG_GENERATE, 64),
            (CKG_GENERATE_RANDOM, 64),
            (CKG_GENERATE_COUNTER, 96),
            (CKG_GENERATE_COUNTER, CK_ULONG::MAX),
            (99, 0),
        ] {
            next_nonce(token, &params(generator, fixed_bits, &[0; 12]))
                .fails(CKR_MECHANISM_PARAM_INVALID);
        }
        let target = token.create(&secret_key(CKK_AES, &[2; 16]).readable())?;
        let counted =
            Mechanism { type_: CKM_AES_GCM, params: params(CKG_GENERATE_COUNTER, 0, &BASE) };
        token.wrap_authenticated(counted, key, target, &[]).fails(CKR_MECHANISM_PARAM_INVALID);
        Ok(())
    });
}

#[test]
fn a_wrap_returns_the_nonce_that_it_generated() {
    with_token(|token| {
        let with = wrapping_key(token, CKK_AES, &[1; 16]);
        let key = token.create(&secret_key(CKK_AES, &[2; 16]).readable())?;
        let how = Mechanism::of(CKM_AES_GCM, |memory| CK_GCM_WRAP_PARAMS {
            pIv: memory.slice(&BASE),
            ulIvLen: len(&BASE),
            ivGenerator: CKG_GENERATE,
            ulTagBits: 128,
            ..Default::default()
        });
        let earlier = token.wrap(&how, with, key)?;
        let wrapped = token.wrap(&how, with, key)?;
        assert_ne!(wrapped, earlier);
        let iv = how.params.read_buffer(how.params.read::<CK_GCM_WRAP_PARAMS>().pIv, BASE.len());
        assert_eq!(token.decrypt(Mechanism::gcm(&iv, &[], 128), with, &wrapped)?, [2; 16]);
        Ok(())
    });
}

#[test]
fn a_forked_child_never_repeats_its_parent_s_nonces() {
    with_token(|token| {
        let key = start(token)?;
        for generator in [CKG_GENERATE, CKG_GENERATE_RANDOM] {
            let next = || next_nonce(token, &params(generator, 0, &BASE));
            let nonces = [next()?, in_child(next)?, in_child(next)?, next()?];
            assert_eq!(HashSet::from(nonces).len(), nonces.len());
        }

        let count = || next_nonce(token, &params(CKG_GENERATE_COUNTER, 0, &BASE));
        in_child(count).fails(CKR_FUNCTION_FAILED);
        assert_eq!(count()?, 0);
        let in_a_new_operation = || {
            token.message_encrypt_final()?;
            token.message_encrypt_init(CKM_AES_GCM, key)?;
            count()
        };
        in_child(in_a_new_operation).fails(CKR_FUNCTION_FAILED);

        let begun = params(CKG_GENERATE, 0, &BASE);
        token.encrypt_message_begin(&begun, &[])?;
        let end = || token.encrypt_message_next(&begun, b"text", true).map(|text| number(&text));
        in_child(end).fails(CKR_FUNCTION_FAILED);
        end().map(drop)
    });
}

/// The first nonce of an operation that counts.
pub fn count_once(token: Token, key: Handle) -> Rv<u128> {
    token.message_encrypt_init(CKM_AES_GCM, key)?;
    let nonce = next_nonce(token, &params(CKG_GENERATE_COUNTER, 0, &BASE));
    token.message_encrypt_final().and(nonce)
}

#[test]
fn a_counter_goes_on_in_a_changed_or_copied_key() {
    with_token(|token| {
        for on_token in [false, true] {
            let key = token.create(&secret_key(CKK_AES, &[1; 16]).with(CKA_TOKEN, on_token))?;
            assert_eq!(count_once(token, key)?, 0);
            token.set(key, &template![CKA_LABEL => "changed"])?;
            assert_eq!(count_once(token, key)?, 1);
            assert_eq!(count_once(token, token.copy(key, &template![CKA_TOKEN => false])?)?, 2);
            assert_eq!(count_once(token, key)?, 3);
        }
        Ok(())
    });
}

#[test]
fn a_token_key_s_counter_outlives_the_library_and_is_shared_with_children() {
    with_token(|token| {
        let stored = |value| secret_key(CKK_AES, &[value; 16]).with(CKA_TOKEN, true);
        let key = token.create(&stored(1).with(CKA_LABEL, "counted"))?;
        let afresh = || {
            let token = token.reopen();
            count_once(token, token.find_one(&template![CKA_LABEL => "counted"]))
        };
        assert_eq!(in_child(|| count_once(token, key))?, 0);
        assert_eq!(count_once(token, key)?, 1);
        assert_eq!(in_child(afresh)?, 2);
        assert_eq!(count_once(token, token.create(&stored(2))?)?, 0);

        token.message_encrypt_init(CKM_AES_GCM, key)?;
        let next = || next_nonce(token, &params(CKG_GENERATE_COUNTER, 0, &BASE));
        assert_eq!([next()?, in_child(next)?, next()?, afresh()?], [3, 4, 5, 6]);
        Ok(())
    });
}

#[test]
fn a_child_counts_only_with_session_keys_of_its_own() {
    with_token(|token| {
        let create = |value| token.create(&secret_key(CKK_AES, &[value; 16]));
        let unused = create(1)?;
        in_child(|| count_once(token, unused)).fails(CKR_FUNCTION_FAILED);
        assert_eq!(in_child(|| count_once(token, create(2)?))?, 0);
        assert_eq!(count_once(token, unused)?, 0);
        Ok(())
    });
}

#[test]
fn a_message_keeps_the_nonce_that_it_began_with() {
    with_token(|token| {
        start(token)?;
        let [first, other] = [BASE, [0; 12]].map(|iv| params(CKG_NO_GENERATE, 0, &iv));
        for last in [false, true] {
            token.encrypt_message_begin(&first, &[])?;
            token.encrypt_message_next(&first, b"text", false)?;
            token.encrypt_message_next(&other, b"text", last).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        Ok(())
    });
}
