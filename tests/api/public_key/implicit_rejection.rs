//! RSA PKCS #1 v1.5 decryption under the setting `implicit_rejection`.

use super::rsa_keys::{private_key, public_key};
use super::*;

const SETTING: &str = "implicit_rejection = true";
/// No valid block under the key of `rsa_keys`.
const BAD: [u8; 128] = [7; 128];
/// What OpenSSL decrypts it to, through Python's `cryptography`.
const SUBSTITUTE: &str = "5faeff5c971952f527cdb0ceca8cf7df5e80a33f13dcf13fc8126304056e174a
    23e53077e9b6217c3ffb486e950bfea224cbf0b8a3b71ee379efe489bf60cec8
    b92c88a6fbf9f0f577f0e16dc00ca1aea3";

fn decryption_key(token: Token) -> Rv<Handle> {
    token.create(&private_key().allowing(&[CKA_DECAPSULATE]))
}

#[test]
fn every_way_to_decrypt_gives_the_same_substitute() {
    Setup::new().setting(SETTING).with_token(|token| {
        let (key, log) = (decryption_key(token)?, module_log());
        assert_eq!(token.decrypt(CKM_RSA_PKCS, key, &BAD)?, unhex(SUBSTITUTE));
        for made in [
            token.unwrap_key(CKM_RSA_PKCS, key, &BAD, &generic_secret())?,
            token.decapsulate(CKM_RSA_PKCS, key, &BAD, &generic_secret())?,
        ] {
            assert_eq!(token.get(made, CKA_VALUE)?, unhex(SUBSTITUTE));
        }
        assert!(!module_log()[log.len()..].contains("RSA:"));
        Ok(())
    });
}

#[test]
fn a_restored_decryption_follows_the_setting() {
    with_token(|token| {
        let key = token.create(&private_key().with(CKA_TOKEN, true))?;
        token.decrypt(CKM_RSA_PKCS, key, &BAD).fails(CKR_ENCRYPTED_DATA_INVALID);
        token.decrypt_init(CKM_RSA_PKCS, key)?;
        token.decrypt_update(&BAD[..50])?;
        let state = token.save_state()?;

        configure(SETTING);
        let token = token.reopen();
        token.restore_state(&state, token.find_one(&template![CKA_KEY_TYPE => CKK_RSA]), 0)?;
        token.decrypt_update(&BAD[50..])?;
        assert_eq!(token.decrypt_final()?, unhex(SUBSTITUTE));
        Ok(())
    });
}

#[test]
fn lengths_and_refusals_are_those_of_a_good_message() {
    Setup::new().setting(SETTING).with_token(|token| {
        let (key, message) = (decryption_key(token)?, unhex(SUBSTITUTE));
        let good = token.encrypt(CKM_RSA_PKCS, token.create(&public_key())?, &message)?;
        for ciphertext in [&good[..], &BAD] {
            token.decrypt_init(CKM_RSA_PKCS, key)?;
            let decrypt = |room| {
                let Attempt { code, length, .. } = attempt(room, |out, out_len| unsafe {
                    call!(C_Decrypt(token.0, ptr(ciphertext), len(ciphertext), out, out_len))
                });
                (code, length)
            };
            assert_eq!(decrypt(None), (CKR_OK, 117));
            assert_eq!(decrypt(Some(1)), (CKR_BUFFER_TOO_SMALL, message.len()));
            assert_eq!(decrypt(Some(message.len())), (CKR_OK, message.len()));

            let longer = generic_secret().with(CKA_VALUE_LEN, message.len() + 1);
            token.unwrap_key(CKM_RSA_PKCS, key, ciphertext, &longer).fails(CKR_WRAPPED_KEY_INVALID);
            assert!(module_log().lines().last().unwrap().contains("not one that fits"));
        }
        Ok(())
    });
}

#[test]
fn public_faults_signatures_and_oaep_are_still_refused() {
    Setup::new().setting(SETTING).with_token(|token| {
        let (key, public) = (decryption_key(token)?, token.create(&public_key())?);
        token.decrypt(CKM_RSA_PKCS, key, &BAD[1..]).fails(CKR_ENCRYPTED_DATA_LEN_RANGE);
        token.decrypt(CKM_RSA_PKCS, key, &[0xff; 128]).fails(CKR_ENCRYPTED_DATA_INVALID);
        let oaep = Mechanism::oaep(CKM_SHA256, CKG_MGF1_SHA256, b"");
        token.decrypt(&oaep, key, &BAD).fails(CKR_ENCRYPTED_DATA_INVALID);
        token.verify(CKM_RSA_PKCS, public, b"data", &token.sign(CKM_RSA_PKCS, key, b"data")?)?;
        token.verify(CKM_RSA_PKCS, public, b"data", &BAD).fails(CKR_SIGNATURE_INVALID);
        Ok(())
    });
}
