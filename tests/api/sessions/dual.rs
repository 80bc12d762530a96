//! Two operations in one session, and `C_DigestKey`.

use super::*;

/// Feeds `data` in uneven parts, and joins the output.
fn in_parts(data: &[u8], update: impl Fn(&[u8]) -> Rv<Vec<u8>>) -> Rv<Vec<u8>> {
    Ok(data.chunks(13).map(update).collect::<Rv<Vec<_>>>()?.concat())
}

#[test]
fn each_dual_function_equals_its_two_halves() {
    with_token(|token| {
        let (aes, mac_key) = symmetric_keys(*token)?;
        let data = seeded_bytes(1, 100);
        let ciphertext = token.encrypt(cbc_pad(), aes, &data)?;
        let mac = token.sign(CKM_SHA256_HMAC, mac_key, &data)?;

        token.digest_init(CKM_SHA256)?;
        token.encrypt_init(cbc_pad(), aes)?;
        let head = in_parts(&data, |part| token.digest_encrypt_update(part))?;
        assert_eq!([head, token.encrypt_final()?].concat(), ciphertext);
        assert_eq!(token.digest_final()?, sha256(&data));

        token.encrypt_init(cbc_pad(), aes)?;
        token.sign_init(CKM_SHA256_HMAC, mac_key)?;
        let head = in_parts(&data, |part| token.sign_encrypt_update(part))?;
        assert_eq!(token.sign_final()?, mac);
        assert_eq!([head, token.encrypt_final()?].concat(), ciphertext);

        // What C_DecryptFinal returns reaches the other operation only if the caller passes it on.
        token.decrypt_init(cbc_pad(), aes)?;
        token.digest_init(CKM_SHA256)?;
        assert_eq!(in_parts(&ciphertext, |part| token.decrypt_digest_update(part))?, data[..96]);
        assert_eq!(token.decrypt_final()?, data[96..]);
        assert_eq!(token.digest_final()?, sha256(&data[..96]));

        token.verify_init(CKM_SHA256_HMAC, mac_key)?;
        token.decrypt_init(cbc_pad(), aes)?;
        assert_eq!(in_parts(&ciphertext, |part| token.decrypt_verify_update(part))?, data[..96]);
        token.verify_update(&token.decrypt_final()?)?;
        token.verify_final(&mac)
    });
}

#[test]
fn the_digest_sees_plaintext_once_even_in_place_or_after_a_short_buffer() {
    with_token(|token| {
        let (aes, _) = symmetric_keys(*token)?;
        let data = seeded_bytes(2, 48);
        let mut buffer = data.clone();
        for (function, encrypting) in
            [(table().C_DigestEncryptUpdate, true), (table().C_DecryptDigestUpdate, false)]
        {
            token.digest_init(CKM_SHA256)?;
            match encrypting {
                true => token.encrypt_init(CKM_AES_ECB, aes)?,
                false => token.decrypt_init(CKM_AES_ECB, aes)?,
            }
            let place = buffer.as_mut_ptr();
            for (mut room, expected) in [(47, CKR_BUFFER_TOO_SMALL), (48, CKR_OK)] {
                let code = unsafe { function.unwrap()(token.0, place, 48, place, &mut room) };
                assert_eq!(code, expected);
            }
            assert_eq!(token.digest_final()?, sha256(&data));
            token.cancel(CKF_ENCRYPT | CKF_DECRYPT)?;
            assert_eq!(buffer == data, !encrypting);
        }
        Ok(())
    });
}

#[test]
fn dual_calls_mix_with_single_ones_and_either_half_can_be_cancelled() {
    with_token(|token| {
        let (aes, _) = symmetric_keys(*token)?;
        let start = || {
            token.digest_init(CKM_SHA256)?;
            token.encrypt_init(cbc_pad(), aes)?;
            token.digest_update(b"d")?;
            token.encrypt_update(b"e")?;
            token.digest_encrypt_update(b" both")
        };
        start()?;
        token.cancel(CKF_ENCRYPT)?;
        token.encrypt_final().fails(CKR_OPERATION_NOT_INITIALIZED);
        assert_eq!(token.digest_final()?, sha256(b"d both"));

        start()?;
        unsafe { call!(C_DigestInit(token.0, null_mut())) }?;
        token.digest_final().fails(CKR_OPERATION_NOT_INITIALIZED);
        let ciphertext = token.encrypt_final()?;
        assert_eq!(token.decrypt(cbc_pad(), aes, &ciphertext)?, b"e both");
        Ok(())
    });
}

#[test]
fn digest_key_hashes_the_value_of_a_secret_key_only() {
    with_token(|token| {
        let (aes, _) = symmetric_keys(*token)?;
        token.digest_init(CKM_SHA256)?;
        token.digest_update(b"before")?;
        token.digest_key(aes)?;
        token.digest_update(b"after")?;
        assert_eq!(token.digest_final()?, sha256(&[b"before", &[1; 16][..], b"after"].concat()));

        let pair = token.p256_pair(&template![])?;
        for (object, code) in [
            (pair.private, CKR_KEY_INDIGESTIBLE),
            (pair.public, CKR_KEY_INDIGESTIBLE),
            (token.create(&data_object("no key"))?, CKR_KEY_HANDLE_INVALID),
        ] {
            token.digest_init(CKM_SHA256)?;
            token.digest_key(object).fails(code);
            token.cancel(CKF_DIGEST)?;
        }
        Ok(())
    });
}
