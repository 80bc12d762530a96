//! Parameters, lengths and ciphertexts that the symmetric mechanisms refuse.

use jeton::limits;

use super::*;

#[test]
fn malformed_parameters_are_refused_at_the_start() {
    with_token(|token| {
        let key = wrapping_key(token, CKK_AES, &[1; 16]);
        let words = |count| Mechanism::bytes(CKM_AES_GCM, &vec![0; count * size_of::<CK_ULONG>()]);
        let wrap_structure = Mechanism::of(CKM_AES_GCM, |memory| CK_GCM_WRAP_PARAMS {
            pIv: memory.slice(&[0; 12]),
            ulIvLen: 12,
            ulTagBits: 128,
            ..Default::default()
        });
        for how in [
            Mechanism::bytes(CKM_AES_ECB, &[0; 16]),
            CKM_AES_CBC.into(),
            Mechanism::bytes(CKM_AES_CBC_PAD, &[0; 15]),
            Mechanism::bytes(CKM_AES_OFB, &[0; 17]),
            Mechanism::bytes(CKM_AES_KEY_WRAP, &[0; 4]),
            Mechanism::bytes(CKM_AES_KEY_WRAP_KWP, &[0; 8]),
            ctr(0, 0),
            ctr(129, 0),
            CKM_AES_GCM.into(),
            words(4),
            words(8),
            wrap_structure,
            Mechanism::gcm(&[], &[], 128),
            Mechanism::gcm(&vec![0; limits::NONCE_BYTES + 1], &[], 128),
            Mechanism::gcm(&[0; 12], &[], 0),
            Mechanism::gcm(&[0; 12], &[], 100),
            Mechanism::gcm(&[0; 12], &[], 136),
            ccm(1, &[0; 6], &[], 8),
            ccm(1, &[0; 14], &[], 8),
            ccm(1, &[0; 12], &[], 2),
            ccm(1, &[0; 12], &[], 9),
            ccm(1 << 16, &[0; 13], &[], 8),
        ] {
            token.encrypt_init(&how, key).fails(CKR_MECHANISM_PARAM_INVALID);
            token.decrypt_init(&how, key).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        for how in [
            general(CKM_AES_CMAC_GENERAL, 0),
            general(CKM_AES_MAC_GENERAL, 17),
            Mechanism { type_: CKM_AES_GMAC, ..Mechanism::gcm(&[0; 12], b"data", 128) },
        ] {
            token.sign_init(how, key).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        let key = wrapping_key(token, CKK_CHACHA20, &[1; 32]);
        for how in [
            chacha20(&[0; 8], &[0; 12]),
            chacha20(&[0; 4], &[0; 16]),
            chacha20(&[], &[0; 12]),
            chacha20_poly1305(&[0; 16], 16, &[]),
        ] {
            token.encrypt_init(how, key).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        Ok(())
    });
}

#[test]
fn input_of_the_wrong_length_is_refused_and_ends_the_operation() {
    with_token(|token| {
        let key = wrapping_key(token, CKK_AES, &[1; 16]);
        let with_iv = |type_| Mechanism::bytes(type_, &[0; 16]);
        for (how, plain, encrypted) in [
            (CKM_AES_ECB.into(), Some(17), 15),
            (with_iv(CKM_AES_CBC), Some(1), 31),
            (with_iv(CKM_AES_CBC_PAD), None, 0),
            (with_iv(CKM_AES_CBC_PAD), None, 17),
            (with_iv(CKM_AES_CTS), Some(15), 15),
            (Mechanism::gcm(&[0; 12], &[], 128), None, 15),
            (ccm(5, &[0; 12], &[], 8), Some(6), 12),
            (CKM_AES_KEY_WRAP.into(), Some(17), 25),
            (CKM_AES_KEY_WRAP.into(), Some(8), 16),
            (CKM_AES_KEY_WRAP_PKCS7.into(), Some(7), 16),
            (CKM_AES_KEY_WRAP_KWP.into(), Some(0), 8),
        ] {
            if let Some(count) = plain {
                token.encrypt(&how, key, &vec![0; count]).fails(CKR_DATA_LEN_RANGE);
            }
            token.decrypt(&how, key, &vec![0; encrypted]).fails(CKR_ENCRYPTED_DATA_LEN_RANGE);
            token.decrypt_final().fails(CKR_OPERATION_NOT_INITIALIZED);
        }
        token.verify(CKM_AES_CMAC, key, b"data", &[0; 15]).fails(CKR_SIGNATURE_LEN_RANGE);
        Ok(())
    });
}

#[test]
fn a_counter_may_reach_its_last_value_but_not_wrap_around() {
    with_token(|token| {
        let aes = wrapping_key(token, CKK_AES, &[1; 16]);
        let chacha = wrapping_key(token, CKK_CHACHA20, &[1; 32]);
        for (how, key, room) in [
            (ctr(2, 1), aes, 48),
            (ctr(32, 0x7_ffff_fffe), aes, 32),
            (ctr(128, u128::MAX), aes, 16),
            (chacha20(&[0xff; 4], &[0; 12]), chacha, 64),
            (chacha20(&(u64::MAX - 1).to_le_bytes(), &[0; 8]), chacha, 128),
        ] {
            token.encrypt(&how, key, &vec![0; room + 1]).fails(CKR_DATA_LEN_RANGE);
            token.encrypt_init(&how, key)?;
            token.encrypt_update(&vec![0; room - 1])?;
            token.restore_state(&token.save_state()?, key, 0)?;
            token.encrypt_update(&[0])?;
            token.encrypt_update(&[0]).fails(CKR_DATA_LEN_RANGE);
        }
        Ok(())
    });
}

#[test]
fn only_well_formed_padding_is_removed() {
    with_token(|token| {
        let key = wrapping_key(token, CKK_AES, &[1; 16]);
        let with_iv = |type_| Mechanism::bytes(type_, &[0; 16]);
        let mut one_wrong = [16; 16];
        one_wrong[0] = 15;
        for block in [[0; 16], [17; 16], [255; 16], one_wrong, *b"0123456789abc\x02\x03\x03"] {
            let ciphertext = token.encrypt(with_iv(CKM_AES_CBC), key, &block)?;
            token
                .decrypt(with_iv(CKM_AES_CBC_PAD), key, &ciphertext)
                .fails(CKR_ENCRYPTED_DATA_INVALID);
            let wrapped = token.encrypt(CKM_AES_KEY_WRAP, key, &block)?;
            token.decrypt(CKM_AES_KEY_WRAP_PKCS7, key, &wrapped).fails(CKR_ENCRYPTED_DATA_INVALID);
        }
        Ok(())
    });
}

#[test]
fn an_altered_ciphertext_is_refused_and_the_buffer_is_never_written() {
    with_token(|token| {
        let aes = wrapping_key(token, CKK_AES, &[1; 16]);
        let chacha = wrapping_key(token, CKK_CHACHA20, &[1; 32]);
        let aeads = [0, 40, 5000].into_iter().flat_map(|count| {
            [
                (Mechanism::gcm(&[2; 12], b"bound", 96), aes, count),
                (ccm(count, &[2; 12], b"bound", 8), aes, count),
                (chacha20_poly1305(&[2; 24], 24, b"bound"), chacha, count),
            ]
        });
        for (how, key, count) in aeads.chain([
            (CKM_AES_KEY_WRAP.into(), aes, 40),
            (CKM_AES_KEY_WRAP_KWP.into(), aes, 40),
            (Mechanism::bytes(CKM_AES_KEY_WRAP_KWP, &[2; 4]), aes, 40),
        ]) {
            let text = seeded_bytes(1, count);
            let sealed = token.encrypt(&how, key, &text)?;
            assert_eq!(token.decrypt(&how, key, &sealed)?, text);
            for at in (0..sealed.len()).rev().take(64) {
                let mut altered = sealed.clone();
                altered[at] ^= 0x10;
                let mut buffer = altered.clone();
                token.decrypt_init(&how, key)?;
                let (place, count) = (buffer.as_mut_ptr(), len(&buffer));
                unsafe { call!(C_Decrypt(token.0, place, count, place, &mut len(&altered))) }
                    .fails(CKR_ENCRYPTED_DATA_INVALID);
                assert_eq!(buffer, altered);
            }
        }
        Ok(())
    });
}

#[test]
fn input_that_must_be_held_is_bounded() {
    with_token(|token| {
        let key = wrapping_key(token, CKK_AES, &[1; 16]);
        let too_much = vec![0; limits::BUFFERED_BYTES];
        token.decrypt_init(Mechanism::gcm(&[0; 12], &[], 128), key)?;
        token.decrypt_update(&[0])?;
        token.decrypt_update(&too_much).fails(CKR_ENCRYPTED_DATA_LEN_RANGE);
        token.encrypt_init(ccm(usize::MAX, &[0; 7], &[], 8), key)?;
        token.encrypt_update(&[0])?;
        token.encrypt_update(&too_much).fails(CKR_DATA_LEN_RANGE);
        Ok(())
    });
}
