//! The RSA mechanisms.

use super::rsa_keys::{N, private_key, public_key};
use super::*;

const LEN: usize = 128;

fn import(token: &Token) -> Rv<KeyPair> {
    let public = public_key().allowing(&[CKA_ENCAPSULATE]);
    let private = private_key().allowing(&[CKA_SIGN_RECOVER, CKA_DECAPSULATE]);
    Ok(KeyPair { public: token.create(&public)?, private: token.create(&private)? })
}

fn oaep(label: &[u8]) -> Mechanism {
    Mechanism::oaep(CKM_SHA_1, CKG_MGF1_SHA1, label)
}

fn rsa_aes(bits: CK_ULONG, oaep: Option<CK_MECHANISM_TYPE>) -> Mechanism {
    Mechanism::of(CKM_RSA_AES_KEY_WRAP, |memory| CK_RSA_AES_KEY_WRAP_PARAMS {
        ulAESKeyBits: bits,
        pOAEPParams: oaep.map_or(null_mut(), |hash| memory.value(oaep_params(hash, 1, &[]))),
    })
}

fn oaep_params(hash: CK_ULONG, source: CK_ULONG, label: &'static [u8]) -> CK_RSA_PKCS_OAEP_PARAMS {
    CK_RSA_PKCS_OAEP_PARAMS {
        hashAlg: hash,
        mgf: CKG_MGF1_SHA1,
        source,
        pSourceData: ptr(label).cast(),
        ulSourceDataLen: len(label),
    }
}

/// Example 1.1 of RSA Laboratories' `oaep-vect.txt`.
#[test]
fn oaep_known_answer() {
    with_token(|token| {
        let key = import(&token)?.private;
        let message = unhex("6628194e12073db03ba94cda9ef9532397d50dba79b987004afefe34");
        let ciphertext = unhex(
            "354fe67b4a126d5d35fe36c777791a3f7ba13def484e2d3908aff722fad468fb
             21696de95d0be911c2d3174f8afcc201035f7b6d8e69402de5451618c21a535f
             a9d7bfc5b8dd9fc243f8cf927db31322d6e881eaa91a996170e657a05a266426
             d98c88003f8477c1227094a0d9fa1e8c4024309ce1ecccb5210035d47ac72e8a",
        );
        assert_eq!(token.decrypt(oaep(b""), key, &ciphertext)?, message);
        let sourceless = Mechanism::of(CKM_RSA_PKCS_OAEP, |_| oaep_params(CKM_SHA_1, 0, b""));
        assert_eq!(token.decrypt(sourceless, key, &ciphertext)?, message);
        token.decrypt(oaep(b"label"), key, &ciphertext).fails(CKR_ENCRYPTED_DATA_INVALID);
        Ok(())
    });
}

/// RFC 8017, section 9.2, with the `DigestInfo` prefix from its first note.
#[test]
fn signatures_hold_the_standard_block() {
    with_token(|token| {
        let pair = import(&token)?;
        let prefix = unhex("3031300d060960864801650304020105000420");
        let info = [prefix, token.digest(CKM_SHA256, b"data")?].concat();
        let block = [&[0, 1][..], &vec![0xff; LEN - 3 - info.len()], &[0], &info].concat();
        let signature = token.sign(CKM_SHA256_RSA_PKCS, pair.private, b"data")?;
        for (mechanism, input) in [(CKM_RSA_PKCS, &info), (CKM_RSA_X_509, &block)] {
            assert_eq!(token.sign(mechanism, pair.private, input)?, signature);
            token.verify(mechanism, pair.public, input, &signature)?;
            token
                .verify(mechanism, pair.public, &altered(input), &signature)
                .fails(CKR_SIGNATURE_INVALID);
            token.sign_recover_init(mechanism, pair.private)?;
            assert_eq!(token.sign_recover_once(input)?, signature);
            token.verify_recover_init(mechanism, pair.public)?;
            assert_eq!(token.verify_recover_once(&signature)?, *input);
            token.sign_init(mechanism, pair.private)?;
            input.chunks(13).try_for_each(|part| token.sign_update(part))?;
            assert_eq!(token.sign_final()?, signature);
        }
        token.verify(CKM_RSA_X_509, pair.public, &block[1..], &signature)
    });
}

#[test]
fn bad_signatures_and_input_are_refused() {
    with_token(|token| {
        let KeyPair { public, private } = import(&token)?;
        let pss = Mechanism::pss(CKM_RSA_PKCS_PSS, CKM_SHA256, CKG_MGF1_SHA256, 32);
        for mechanism in
            [CKM_RSA_PKCS.into(), CKM_RSA_X_509.into(), CKM_SHA1_RSA_PKCS.into(), pss.clone()]
        {
            let good = token.sign(&mechanism, private, &[7; 32])?;
            let verify = |signature: &[u8]| token.verify(&mechanism, public, &[7; 32], signature);
            for wrong in [altered(&good), unhex(N), vec![0; LEN]] {
                verify(&wrong).fails(CKR_SIGNATURE_INVALID);
            }
            for wrong in [&[][..], &good[1..], &[&[0], &good[..]].concat()] {
                verify(wrong).fails(CKR_SIGNATURE_LEN_RANGE);
            }
        }
        token.sign(CKM_RSA_PKCS, private, &[1; LEN - 11])?;
        token.sign(CKM_RSA_PKCS, private, &[1; LEN - 10]).fails(CKR_DATA_LEN_RANGE);
        token.sign(CKM_RSA_X_509, private, &[0; LEN + 1]).fails(CKR_DATA_LEN_RANGE);
        token.sign(CKM_RSA_X_509, private, &unhex(N)).fails(CKR_DATA_INVALID);
        token.sign(&pss, private, &[1; 31]).fails(CKR_DATA_LEN_RANGE);
        token.sign_init(CKM_RSA_PKCS, private)?;
        token.sign_update(&[1; LEN + 1]).fails(CKR_DATA_LEN_RANGE);
        token.verify_recover_init(CKM_RSA_PKCS, public)?;
        token.verify_recover_once(&[1; LEN]).fails(CKR_SIGNATURE_INVALID);
        Ok(())
    });
}

#[test]
fn raw_rsa_maps_zero_one_and_minus_one_to_themselves() {
    with_token(|token| {
        let pair = import(&token)?;
        let (mut one, mut minus_one) = (vec![0; LEN], unhex(N));
        one[LEN - 1] = 1;
        minus_one[LEN - 1] -= 1;
        for number in [vec![0; LEN], one, minus_one] {
            assert_eq!(token.encrypt(CKM_RSA_X_509, pair.public, &number)?, number);
            assert_eq!(token.decrypt(CKM_RSA_X_509, pair.private, &number)?, number);
        }
        token.encrypt(CKM_RSA_X_509, pair.public, &unhex(N)).fails(CKR_DATA_INVALID);
        token.decrypt(CKM_RSA_X_509, pair.private, &unhex(N)).fails(CKR_ENCRYPTED_DATA_INVALID);
        Ok(())
    });
}

#[test]
fn no_pss_parameter_is_ignored() {
    with_token(|token| {
        let KeyPair { public, private } = import(&token)?;
        let pss = |hash, mgf, salt| Mechanism::pss(CKM_SHA256_RSA_PKCS_PSS, hash, mgf, salt);
        let signature = token.sign(pss(CKM_SHA256, CKG_MGF1_SHA1, 0), private, b"data")?;
        let verify = |mechanism| token.verify(mechanism, public, b"data", &signature);
        verify(pss(CKM_SHA256, CKG_MGF1_SHA1, 0))?;
        verify(pss(CKM_SHA256, CKG_MGF1_SHA1, 1)).fails(CKR_SIGNATURE_INVALID);
        verify(pss(CKM_SHA256, CKG_MGF1_SHA256, 0)).fails(CKR_SIGNATURE_INVALID);
        for wrong in [
            pss(CKM_SHA384, CKG_MGF1_SHA1, 0),
            pss(CKM_SHA256, 0, 0),
            pss(CKM_SHA256, CKG_MGF1_SHA1, 95),
            pss(CKM_SHA256, CKG_MGF1_SHA1, CK_ULONG::MAX),
            Mechanism::pss(CKM_RSA_PKCS_PSS, CKM_AES_CBC, CKG_MGF1_SHA1, 0),
            Mechanism::bytes(CKM_RSA_PKCS_PSS, &[0; 7]),
            CKM_RSA_PKCS_PSS.into(),
        ] {
            token.sign_init(wrong, private).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        Ok(())
    });
}

#[test]
fn a_message_may_bring_its_own_pss_parameters() {
    with_token(|token| {
        let KeyPair { public, private } = import(&token)?;
        let pss = |salt| Mechanism::pss(CKM_SHA256_RSA_PKCS_PSS, CKM_SHA256, CKG_MGF1_SHA256, salt);
        let own = Params::of(|_| CK_RSA_PKCS_PSS_PARAMS {
            hashAlg: CKM_SHA256,
            mgf: CKG_MGF1_SHA256,
            sLen: 7,
        });
        token.message_sign_init(pss(32), private)?;
        for (params, salt) in [(own, 7), (Params::default(), 32)] {
            token.verify(pss(salt), public, b"data", &token.sign_message(&params, b"data")?)?;
        }
        Ok(())
    });
}

#[test]
fn encryption_keeps_to_its_lengths() {
    with_token(|token| {
        let KeyPair { public, private } = import(&token)?;
        for (mechanism, most) in [(CKM_RSA_PKCS.into(), LEN - 11), (oaep(b"label"), LEN - 42)] {
            for message in [vec![], vec![0; most]] {
                let ciphertext = token.encrypt(&mechanism, public, &message)?;
                assert_eq!(token.decrypt(&mechanism, private, &ciphertext)?, message);
            }
            token.encrypt(&mechanism, public, &vec![0; most + 1]).fails(CKR_DATA_LEN_RANGE);
            for wrong in [0, LEN - 1, LEN + 1] {
                token
                    .decrypt(&mechanism, private, &vec![1; wrong])
                    .fails(CKR_ENCRYPTED_DATA_LEN_RANGE);
            }
            // The query does not decrypt, so it cannot know that this is no ciphertext.
            token.decrypt_init(&mechanism, private)?;
            let call = |room| {
                attempt(room, |out, size| unsafe {
                    call!(C_Decrypt(token.0, ptr(&[1; LEN]), len(&[1; LEN]), out, size))
                })
            };
            assert_eq!((call(None).code, call(None).length), (CKR_OK, most));
            call(Some(most)).fails(CKR_ENCRYPTED_DATA_INVALID);
        }
        let too_long = Mechanism::oaep(CKM_SHA512, CKG_MGF1_SHA512, b"");
        token.encrypt_init(too_long, public).fails(CKR_KEY_SIZE_RANGE);
        for wrong in [
            Mechanism::of(CKM_RSA_PKCS_OAEP, |_| oaep_params(CKM_SHA_1, 0, b"label")),
            Mechanism::of(CKM_RSA_PKCS_OAEP, |_| oaep_params(CKM_SHA_1, 2, b"")),
            Mechanism::oaep(CKM_MD5, CKG_MGF1_SHA1, b""),
            oaep(&vec![0; (64 << 10) + 1]),
        ] {
            token.encrypt_init(wrong, public).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        Ok(())
    });
}

#[test]
fn saved_state_keeps_the_parameters_and_the_parts() {
    with_token(|token| {
        let KeyPair { public, private } = import(&token)?;
        let other = token.slot.open_rw()?;
        let ciphertext = token.encrypt(oaep(b"label"), public, b"message")?;
        token.decrypt_init(oaep(b"label"), private)?;
        assert!(token.decrypt_update(&ciphertext[..50])?.is_empty());
        other.restore_state(&token.save_state()?, private, 0)?;
        other.decrypt_update(&ciphertext[50..])?;
        assert_eq!(other.decrypt_final()?, b"message");
        token.decrypt_update(&ciphertext).fails(CKR_ENCRYPTED_DATA_LEN_RANGE);

        let pss = Mechanism::pss(CKM_RSA_PKCS_PSS, CKM_SHA3_256, CKG_MGF1_SHA384, 5);
        token.sign_init(&pss, private)?;
        token.sign_update(&[7; 12])?;
        other.restore_state(&token.save_state()?, 0, private)?;
        other.sign_update(&[7; 20])?;
        other.verify(&pss, public, &[7; 32], &other.sign_final()?)
    });
}

#[test]
fn bad_padding_and_a_bad_length_look_alike() {
    with_token(|token| {
        let KeyPair { public, private } = import(&token)?;
        let aes = generic_secret().with(CKA_KEY_TYPE, CKK_AES);
        let bad_padding = token.encrypt(CKM_RSA_X_509, public, &[1; LEN])?;
        let bad_length = token.encrypt(CKM_RSA_PKCS, public, &[1; 17])?;
        for ciphertext in [bad_padding, bad_length, unhex(N), vec![0; LEN]] {
            token
                .unwrap_key(CKM_RSA_PKCS, private, &ciphertext, &aes)
                .fails(CKR_WRAPPED_KEY_INVALID);
            token
                .decapsulate(CKM_RSA_PKCS, private, &ciphertext, &aes)
                .fails(CKR_WRAPPED_KEY_INVALID);
        }
        let des = generic_secret().with(CKA_KEY_TYPE, CKK_DES3);
        let bad_parity = token.encrypt(CKM_RSA_PKCS, public, &[3; 24])?;
        token.unwrap_key(CKM_RSA_PKCS, private, &bad_parity, &des).fails(CKR_WRAPPED_KEY_INVALID);
        token.decapsulate(CKM_RSA_PKCS, private, &bad_parity, &des).fails(CKR_WRAPPED_KEY_INVALID);
        Ok(())
    });
}

#[test]
fn keys_survive_wrapping_and_encapsulation() {
    with_token(|token| {
        let pair = import(&token)?;
        let value = [&[0, 0][..], &[9; 14]].concat();
        let key = token.create(&secret_key(CKK_AES, &value).readable())?;
        let aes = generic_secret().with(CKA_KEY_TYPE, CKK_AES).with(CKA_VALUE_LEN, 16);
        for (mechanism, usual) in
            [(CKM_RSA_PKCS.into(), 32), (oaep(b"l"), 32), (CKM_RSA_X_509.into(), LEN)]
        {
            let wrapped = token.wrap(&mechanism, pair.public, key)?;
            let unwrapped = token.unwrap_key(&mechanism, pair.private, &wrapped, &aes)?;
            assert_eq!(token.get(unwrapped, CKA_VALUE)?, value);

            assert_eq!(exchange(*token, &mechanism, &pair, &generic_secret())?.0.len(), usual);
            let (shared, ciphertext) = exchange(*token, &mechanism, &pair, &aes)?;
            assert_eq!(shared.len(), 16);
            assert!(token.decrypt(&mechanism, pair.private, &ciphertext)?.ends_with(&shared));
            token
                .decapsulate(&mechanism, pair.private, &ciphertext[1..], &aes)
                .fails(CKR_WRAPPED_KEY_LEN_RANGE);
            let huge = generic_secret().with(CKA_VALUE_LEN, LEN + 1);
            token.encapsulate(&mechanism, pair.public, &huge).fails(CKR_KEY_SIZE_RANGE);
        }
        Ok(())
    });
}

#[test]
fn rsa_aes_wrap_refuses_damage_and_bad_parameters() {
    with_token(|token| {
        let KeyPair { public, private } = import(&token)?;
        let key = token.create(&secret_key(CKK_GENERIC_SECRET, b"five!").readable())?;
        let good = || rsa_aes(192, Some(CKM_SHA256));
        let wrapped = token.wrap(good(), public, key)?;
        let unwrap = |mechanism, wrapped: &[u8]| {
            token.unwrap_key(mechanism, private, wrapped, &generic_secret())
        };
        assert_eq!(token.get(unwrap(good(), &wrapped)?, CKA_VALUE)?, b"five!");
        unwrap(good(), &altered(&wrapped)).fails(CKR_WRAPPED_KEY_INVALID);
        unwrap(rsa_aes(256, Some(CKM_SHA256)), &wrapped).fails(CKR_WRAPPED_KEY_INVALID);
        for short in [0, LEN, LEN + 8, wrapped.len() - 1] {
            unwrap(good(), &wrapped[..short]).fails(CKR_WRAPPED_KEY_LEN_RANGE);
        }
        for wrong in [rsa_aes(100, Some(CKM_SHA256)), rsa_aes(128, None)] {
            token.wrap(wrong, public, key).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        Ok(())
    });
}
