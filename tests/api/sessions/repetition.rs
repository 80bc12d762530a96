//! A session starts an operation faster when it has just run a like one. Nothing else may show it.

use super::*;
use crate::mechanism_table::cases::for_each_case;

fn short_mac(len: CK_ULONG) -> Mechanism {
    Mechanism::of(CKM_SHA256_HMAC_GENERAL, |_| len)
}

#[test]
fn a_repeated_operation_gives_what_a_new_session_gives() {
    with_token(|token| {
        let key = |key_type, byte| token.create(&secret_key(key_type, &[byte; 32]));
        let ciphers = [key(CKK_AES, 1)?, key(CKK_AES, 2)?];
        let signers = [key(CKK_GENERIC_SECRET, 3)?, key(CKK_GENERIC_SECRET, 4)?];
        let slot = Slot(token.info()?.slotID);
        let mut random = fastrand::Rng::with_seed(1);
        for turn in 0..300 {
            let (data, nonce) = (seeded_bytes(turn, random.usize(..40)), [random.u8(..); 12]);
            let (which, size) = (usize::from(random.u8(..4) == 0), random.u64(4..=16));
            let gcm = Mechanism::gcm(&nonce, &data[..random.usize(..=data.len())], 8 * size);
            let in_parts = random.u8(..4) == 0;
            let sealed = slot.open_ro()?.encrypt(&gcm, ciphers[which], &data)?;
            let run = |session: Session| match (turn / 10 % 5, in_parts) {
                (0, false) => session.digest([CKM_SHA256, CKM_SHA512][which], &data),
                (0, true) => {
                    session.digest_init(CKM_SHA256)?;
                    session.digest_update(&data)?;
                    session.digest_final()
                }
                (1, false) => session.sign(short_mac(size), signers[which], &data),
                (1, true) => {
                    session.sign_init(short_mac(size), signers[which])?;
                    session.sign_update(&data)?;
                    session.sign_final()
                }
                (2 | 3, true) => {
                    session.encrypt_init(&gcm, ciphers[which])?;
                    Ok([session.encrypt_update(&data)?, session.encrypt_final()?].concat())
                }
                (2, false) => session.encrypt(&gcm, ciphers[which], &data),
                (_, false) => session.decrypt(&gcm, ciphers[which], &sealed),
                (_, true) => {
                    session.decrypt_init(&gcm, ciphers[which])?;
                    Ok([session.decrypt_update(&sealed)?, session.decrypt_final()?].concat())
                }
            };
            assert_eq!(run(*token)?, run(slot.open_ro()?)?, "turn {turn}");
        }
        Ok(())
    });
}

#[test]
fn no_cipher_or_signature_carries_input_into_its_next_operation() {
    for_each_case(|case| {
        let (token, keys) = (case.token, case.keys);
        // One session repeats the making and then the checking; a new one does the other half.
        for (turn, len) in [53, 20, 53, 20].into_iter().enumerate() {
            let (data, new) = (&case.input(len), token.slot.open_ro()?);
            let (maker, checker) = if turn < 2 { (*token, new) } else { (new, *token) };
            let how = &case.mechanism(data.len());
            if case.has(CKF_ENCRYPT) {
                let encrypted = maker.encrypt(how, keys.public, data)?;
                assert_eq!(checker.decrypt(how, keys.private, &encrypted)?, *data);
            } else if case.has(CKF_SIGN) {
                checker.verify(how, keys.public, data, &maker.sign(how, keys.private, data)?)?;
            }
        }
        Ok(())
    });
}

#[test]
fn a_repeated_block_cipher_takes_its_new_iv() {
    with_token(|token| {
        let modes = [CKM_AES_CBC, CKM_AES_CBC_PAD, CKM_AES_CTS, CKM_AES_OFB, CKM_AES_CFB128];
        for (mode, key_type) in
            modes.map(|it| (it, CKK_AES)).into_iter().chain([(CKM_AES_XTS, CKK_AES_XTS)])
        {
            let key = token.create(&secret_key(key_type, &seeded_bytes(1, 32)))?;
            for iv in 0..3 {
                let (how, data) = (&Mechanism::bytes(mode, &[iv; 16]), &[7; 48]);
                let expected = token.slot.open_ro()?.encrypt(how, key, data)?;
                assert_eq!(token.encrypt(how, key, data)?, expected, "{mode:#x}, IV {iv}");
            }
        }
        Ok(())
    });
}

#[test]
fn a_repeated_operation_is_checked_like_the_first() {
    with_token(|token| {
        let other = Slot(token.info()?.slotID).open_rw()?;
        let used_key = |on_token: bool| {
            let template = secret_key(CKK_GENERIC_SECRET, &[2; 32]).with(CKA_TOKEN, on_token);
            let key = token.create(&template.with(CKA_PRIVATE, true))?;
            token.sign(short_mac(8), key, b"first").map(|_| key)
        };
        for on_token in [false, true] {
            let key = used_key(on_token)?;
            token.sign_init(short_mac(33), key).fails(CKR_MECHANISM_PARAM_INVALID);
            used_key(on_token)?;
            token.sign_init(short_mac(8), CK_INVALID_HANDLE).fails(CKR_KEY_HANDLE_INVALID);

            let key = used_key(on_token)?;
            other.set(key, &template![CKA_SIGN => false])?;
            token.sign_init(short_mac(8), key).fails(CKR_KEY_FUNCTION_NOT_PERMITTED);

            let key = used_key(on_token)?;
            token.sign_init(short_mac(8), key)?;
            token.sign_init(short_mac(8), key).fails(CKR_OPERATION_ACTIVE);
            other.destroy(key)?;
            token.sign_final()?;
            token.sign_init(short_mac(8), key).fails(CKR_KEY_HANDLE_INVALID);
        }
        let key = used_key(true)?;
        other.logout()?;
        token.sign_init(short_mac(8), key).fails(CKR_KEY_HANDLE_INVALID);
        Ok(())
    });
}
