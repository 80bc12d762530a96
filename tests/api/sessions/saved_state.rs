//! `C_GetOperationState` and `C_SetOperationState`.

use super::*;

/// The state of a SHA-256 digest that has taken `data`. The session is left idle.
fn digest_state(session: Session, data: &[u8]) -> Rv<Vec<u8>> {
    session.digest_init(CKM_SHA256)?;
    session.digest_update(data)?;
    save_and_cancel(session)
}

fn save_and_cancel(session: Session) -> Rv<Vec<u8>> {
    let state = session.save_state()?;
    session.cancel(CK_FLAGS::MAX)?;
    Ok(state)
}

#[test]
fn a_state_rewinds_any_number_of_times_in_any_session() {
    with_token(|token| {
        token.digest_init(CKM_SHA256)?;
        token.digest_update(b"head ")?;
        let state = token.save_state()?;
        token.digest_update(b"goes on")?;
        assert_eq!(token.digest_final()?, sha256(b"head goes on"));
        for (session, tail) in [(*token, "a"), (*token, "b"), (token.slot.open_rw()?, "c")] {
            session.restore_state(&state, 0, 0)?;
            session.digest_update(tail.as_bytes())?;
            assert_eq!(session.digest_final()?, sha256(format!("head {tail}").as_bytes()));
        }
        Ok(())
    });
}

#[test]
fn a_state_saved_before_any_input_still_takes_a_single_part_call() {
    with_token(|token| {
        token.digest_init(CKM_SHA256)?;
        token.restore_state(&save_and_cancel(*token)?, 0, 0)?;
        assert_eq!(token.digest_once(b"whole")?, sha256(b"whole"));
        Ok(())
    });
}

#[test]
fn a_digest_s_state_stays_under_a_kibibyte() {
    with_token(|token| {
        let data = seeded_bytes(1, (1 << 15) + 71);
        for mechanism in [CKM_SHA_1, CKM_SHA256, CKM_SHA512, CKM_SHA3_224, CKM_SHA3_512] {
            token.digest_init(mechanism)?;
            token.digest_update(&data)?;
            assert!(save_and_cancel(*token)?.len() < 1024);
        }
        Ok(())
    });
}

#[test]
fn another_process_finishes_a_pair_of_operations_cut_in_mid_block() {
    with_token(|token| {
        let aes = token.create(&secret_key(CKK_AES, &[1; 16]).with(CKA_TOKEN, true))?;
        let pair = token.p256_pair(&template![CKA_TOKEN => true])?;
        let data = seeded_bytes(1, 100);
        token.sign_init(CKM_ECDSA_SHA256, pair.private)?;
        token.encrypt_init(cbc_pad(), aes)?;
        let head = token.sign_encrypt_update(&data[..37])?;

        let handover = (save_and_cancel(*token)?, data[37..].to_vec());
        let (tail, signature) = elsewhere(handover, |(state, rest)| {
            let token = Token::open();
            let key = |class| token.find_one(&template![CKA_CLASS => class]);
            token.restore_state(&state, key(CKO_SECRET_KEY), key(CKO_PRIVATE_KEY))?;
            let tail = [token.sign_encrypt_update(&rest)?, token.encrypt_final()?].concat();
            Ok((tail, token.sign_final()?))
        })?;
        assert_eq!([head, tail].concat(), token.encrypt(cbc_pad(), aes, &data)?);
        token.verify(CKM_ECDSA_SHA256, pair.public, &data, &signature)
    });
}

#[test]
fn a_public_session_s_state_moves_to_another_process() {
    with_token(|token| {
        token.logout()?;
        let digest = elsewhere(digest_state(*token, b"head")?, |state| {
            initialize()?;
            let session = Slot::labelled(LABEL).open_rw()?;
            session.restore_state(&state, 0, 0)?;
            session.digest_final()
        })?;
        assert_eq!(digest, sha256(b"head"));
        Ok(())
    });
}

#[test]
fn a_decryption_is_restored_with_its_digest_or_verification() {
    with_token(|token| {
        let (aes, mac_key) = symmetric_keys(*token)?;
        let data = seeded_bytes(1, 100);
        let ciphertext = token.encrypt(cbc_pad(), aes, &data)?;
        let mac = token.sign(CKM_SHA256_HMAC, mac_key, &data)?;
        let other = token.slot.open_rw()?;

        token.decrypt_init(cbc_pad(), aes)?;
        token.verify_init(CKM_SHA256_HMAC, mac_key)?;
        token.decrypt_verify_update(&ciphertext[..41])?;
        other.restore_state(&save_and_cancel(*token)?, aes, mac_key)?;
        other.decrypt_verify_update(&ciphertext[41..])?;
        other.verify_update(&other.decrypt_final()?)?;
        other.verify_final(&mac)?;

        token.decrypt_init(cbc_pad(), aes)?;
        token.digest_init(CKM_SHA256)?;
        token.decrypt_digest_update(&ciphertext[..48])?;
        other.restore_state(&save_and_cancel(*token)?, aes, 0)?;
        other.decrypt_digest_update(&ciphertext[48..])?;
        other.digest_update(&other.decrypt_final()?)?;
        assert_eq!(other.digest_final()?, sha256(&data));
        Ok(())
    });
}

#[test]
fn any_altered_bit_or_length_is_refused_and_the_session_is_left_as_it_was() {
    with_token(|token| {
        let (_, mac_key) = symmetric_keys(*token)?;
        token.sign_init(CKM_SHA256_HMAC, mac_key)?;
        token.sign_update(b"head")?;
        let state = save_and_cancel(*token)?;
        token.find_init(&template![CKA_CLASS => CKO_SECRET_KEY])?;
        token.digest_init(CKM_SHA256)?;
        token.digest_update(b"undisturbed")?;

        let flipped = (0..state.len() * 8).map(|bit| {
            let mut altered = state.clone();
            altered[bit / 8] ^= 1 << (bit % 8);
            altered
        });
        let cut = (1..state.len()).map(|length| state[..length].to_vec());
        for altered in flipped.chain(cut).chain([[&state[..], b"\0"].concat()]) {
            token.restore_state(&altered, 0, mac_key).fails(CKR_SAVED_STATE_INVALID);
        }
        token.restore_state(&state, 0, 0).fails(CKR_KEY_NEEDED);
        assert_eq!(token.digest_final()?, sha256(b"undisturbed"));
        assert_eq!(token.find_next(8)?.len(), 2);
        Ok(())
    });
}

#[test]
fn a_state_restores_only_in_the_session_state_that_saved_it() {
    with_token(|token| {
        let enter = |state| {
            token.slot.close_all_sessions()?;
            let session = match state {
                CKS_RO_PUBLIC_SESSION | CKS_RO_USER_FUNCTIONS => token.slot.open_ro()?,
                _ => token.slot.open_rw()?,
            };
            match state {
                CKS_RO_USER_FUNCTIONS | CKS_RW_USER_FUNCTIONS => {
                    session.login(CKU_USER, USER_PIN)?
                }
                CKS_RW_SO_FUNCTIONS => session.login(CKU_SO, SO_PIN)?,
                _ => (),
            }
            Rv::Ok(session)
        };
        for source in CKS_RO_PUBLIC_SESSION..=CKS_RW_SO_FUNCTIONS {
            let saved = digest_state(enter(source)?, b"head")?;
            for destination in CKS_RO_PUBLIC_SESSION..=CKS_RW_SO_FUNCTIONS {
                let expected = if source == destination { CKR_OK } else { CKR_SAVED_STATE_INVALID };
                let code = enter(destination)?.restore_state(&saved, 0, 0).code();
                assert_eq!(rv_name(code), rv_name(expected), "from {source} to {destination}");
            }
        }
        Ok(())
    });
}

#[test]
fn another_token_refuses_the_state_and_so_does_one_initialised_again() {
    with_token(|token| {
        let other = Token::make("second");
        other.restore_state(&digest_state(*token, b"head")?, 0, 0).fails(CKR_SAVED_STATE_INVALID);
        token.logout()?;
        other.logout()?;
        let public = digest_state(*token, b"head")?;
        other.restore_state(&public, 0, 0).fails(CKR_SAVED_STATE_INVALID);
        token.close()?;
        token.slot.init_token(SO_PIN, LABEL)?;
        token.slot.open_rw()?.restore_state(&public, 0, 0).fails(CKR_SAVED_STATE_INVALID);
        Ok(())
    });
}

#[test]
fn a_restore_replaces_the_session_s_operations_and_search() {
    with_token(|token| {
        let (aes, _) = symmetric_keys(*token)?;
        let state = digest_state(*token, b"saved")?;
        token.find_init(&template![])?;
        token.digest_init(CKM_SHA512)?;
        token.encrypt_init(cbc_pad(), aes)?;
        token.restore_state(&state, 0, 0)?;
        token.find_next(1).fails(CKR_OPERATION_NOT_INITIALIZED);
        token.encrypt_final().fails(CKR_OPERATION_NOT_INITIALIZED);
        assert_eq!(token.digest_final()?, sha256(b"saved"));
        Ok(())
    });
}

#[test]
fn the_state_s_own_keys_are_needed_and_no_others() {
    with_token(|token| {
        let (aes, mac_key) = symmetric_keys(*token)?;
        let other_aes = token.create(&secret_key(CKK_AES, &[8; 16]))?;
        let other_mac = token.create(&secret_key(CKK_GENERIC_SECRET, &[8; 32]))?;
        let digest = digest_state(*token, b"")?;
        token.encrypt_init(cbc_pad(), aes)?;
        let cipher = token.save_state()?;
        token.sign_init(CKM_SHA256_HMAC, mac_key)?;
        let both = token.save_state()?;
        token.cancel(CKF_ENCRYPT)?;
        let mac = token.save_state()?;

        for (row, (state, cipher_key, signing_key, expected)) in [
            (&digest, aes, 0, CKR_KEY_NOT_NEEDED),
            (&digest, 0, mac_key, CKR_KEY_NOT_NEEDED),
            (&cipher, 0, 0, CKR_KEY_NEEDED),
            (&cipher, other_aes, 0, CKR_KEY_CHANGED),
            (&cipher, aes, mac_key, CKR_KEY_NOT_NEEDED),
            (&cipher, aes, 0, CKR_OK),
            (&cipher, aes, aes, CKR_OK),
            (&mac, 0, 0, CKR_KEY_NEEDED),
            (&mac, 0, other_mac, CKR_KEY_CHANGED),
            (&mac, aes, mac_key, CKR_KEY_NOT_NEEDED),
            (&mac, 0, mac_key, CKR_OK),
            // As NSS and OpenSSL's provider pass it.
            (&mac, mac_key, 0, CKR_OK),
            (&mac, mac_key, mac_key, CKR_OK),
            (&both, aes, 0, CKR_KEY_NEEDED),
            (&both, 0, mac_key, CKR_KEY_NEEDED),
            (&both, other_aes, mac_key, CKR_KEY_CHANGED),
            (&both, aes, other_mac, CKR_KEY_CHANGED),
            (&both, aes, mac_key, CKR_OK),
        ]
        .into_iter()
        .enumerate()
        {
            let code = token.restore_state(state, cipher_key, signing_key).code();
            assert_eq!(rv_name(code), rv_name(expected), "row {row}");
        }
        Ok(())
    });
}

#[test]
fn a_restore_checks_the_key_s_rights_again() {
    with_token(|token| {
        let (_, key) = symmetric_keys(*token)?;
        token.sign_init(CKM_SHA256_HMAC, key)?;
        let state = save_and_cancel(*token)?;
        token.set(key, &template![CKA_SIGN => false])?;
        token.restore_state(&state, 0, key).fails(CKR_KEY_FUNCTION_NOT_PERMITTED);
        token.destroy(key)?;
        token
            .restore_state(&state, 0, key)
            .fails_with_any(&[CKR_KEY_HANDLE_INVALID, CKR_KEY_CHANGED]);
        token.sign_final().fails(CKR_OPERATION_NOT_INITIALIZED);
        Ok(())
    });
}

#[test]
fn a_restore_never_revives_a_context_login() {
    with_token(|token| {
        let pair = token.p256_pair(&template![CKA_ALWAYS_AUTHENTICATE => true])?;
        token.sign_init(CKM_ECDSA_SHA256, pair.private)?;
        token.login(CKU_CONTEXT_SPECIFIC, USER_PIN)?;
        token.sign_update(b"data")?;
        let state = token.save_state()?;
        token.restore_state(&state, 0, pair.private)?;
        token.sign_final().fails(CKR_USER_NOT_LOGGED_IN);

        token.restore_state(&state, 0, pair.private)?;
        token.login(CKU_CONTEXT_SPECIFIC, USER_PIN)?;
        token.verify(CKM_ECDSA_SHA256, pair.public, b"data", &token.sign_final()?)
    });
}

#[test]
fn a_state_shows_neither_a_digested_key_nor_the_input() {
    with_token(|token| {
        let value = seeded_bytes(1, 24);
        let key = token.create(&secret_key(CKK_AES, &value).with(CKA_PRIVATE, false))?;
        for _ in ["user", "public"] {
            token.digest_init(CKM_SHA256)?;
            token.digest_update(b"plain input")?;
            token.digest_key(key)?;
            let state = save_and_cancel(*token)?;
            assert!(!value.windows(6).any(|part| contains(&state, part)));
            assert!(!contains(&state, b"plain input"));
            token.restore_state(&state, 0, 0)?;
            assert_eq!(token.digest_final()?, sha256(&[b"plain input", &value[..]].concat()));
            token.logout().ok();
        }
        Ok(())
    });
}

#[test]
fn searches_and_recovery_are_not_operations_to_save() {
    with_token(|token| {
        token.find_init(&template![])?;
        token.save_state().fails(CKR_OPERATION_NOT_INITIALIZED);
        token.find_final()?;
        let pair = token.rsa_pair(1024, &template![CKA_SIGN_RECOVER => true])?;
        token.sign_recover_init(CKM_RSA_PKCS, pair.private)?;
        token.save_state().fails(CKR_OPERATION_NOT_INITIALIZED);
        Ok(())
    });
}

#[test]
fn an_aead_encryption_that_has_given_output_is_unsaveable_but_goes_on() {
    with_token(|token| {
        let (aes, _) = symmetric_keys(*token)?;
        let gcm = Mechanism::gcm(&[3; 12], b"", 128);
        token.encrypt_init(&gcm, aes)?;
        let head = token.encrypt_update(&[5; 64])?;
        assert!(!head.is_empty());
        token.save_state().fails(CKR_STATE_UNSAVEABLE);
        let ciphertext = [head, token.encrypt_final()?].concat();
        assert_eq!(token.decrypt(&gcm, aes, &ciphertext)?, [5; 64]);
        Ok(())
    });
}

/// Restores in a read/write session what a read-only one saved, and the other way round.
fn cross_restore(token: Token) -> Rv<[Rv<Vec<u8>>; 2]> {
    let (read_only, read_write) = (token.slot.open_ro()?, token.slot.open_rw()?);
    Ok([(read_only, read_write), (read_write, read_only)].map(|(saver, restorer)| {
        restorer.restore_state(&digest_state(saver, b"hello")?, 0, 0)?;
        restorer.digest_final()
    }))
}

#[test]
fn the_log_names_the_setting_only_for_a_state_that_it_would_restore() {
    with_token(|token| {
        let mut state = digest_state(*token, b"hello")?;
        *state.last_mut().unwrap() ^= 1;
        token.restore_state(&state, 0, 0).fails(CKR_SAVED_STATE_INVALID);
        assert!(!module_log().contains("bind_state_to_login"));
        cross_restore(token)?.into_iter().for_each(|it| it.fails(CKR_SAVED_STATE_INVALID));
        assert_eq!(module_log().matches("bind_state_to_login").count(), 2);
        Ok(())
    });
}

#[test]
fn a_setting_binds_a_state_to_the_login_alone() {
    Setup::new().setting("bind_state_to_login = true").with_token(|token| {
        let both = [Ok(sha256(b"hello")), Ok(sha256(b"hello"))];
        assert_eq!(cross_restore(token)?, both);
        let of_user = digest_state(*token, b"hello")?;
        token.logout()?;
        token.restore_state(&of_user, 0, 0).fails(CKR_SAVED_STATE_INVALID);
        let of_nobody = digest_state(*token, b"hello")?;
        assert_eq!(cross_restore(token)?, both);

        token.slot.close_all_sessions()?;
        let officer = token.slot.open_rw()?;
        officer.login(CKU_SO, SO_PIN)?;
        for state in [of_user, of_nobody] {
            officer.restore_state(&state, 0, 0).fails(CKR_SAVED_STATE_INVALID);
        }
        Ok(())
    });
}
