//! An application that makes no buffer when it is told of no output, as PyKCS11 does.

use super::*;
use crate::mechanism_table::cases::{Case, for_each_case};

/// Passes NULL again if the query answers 0.
fn naively(call: impl Fn(*mut u8, *mut CK_ULONG) -> Rv) -> Vec<u8> {
    let room = attempt(None, &call).length;
    let second = attempt((room > 0).then_some(room), &call);
    assert_eq!(rv_name(second.code), "CKR_OK");
    second.value
}

/// Feeds a function its input a few bytes at a time, and joins the output.
macro_rules! in_parts {
    ($function:ident($session:expr $(, $before:expr)*; $input:expr $(; $after:expr)?)) => {{
        let give = |part: &[u8]| naively(|out, size| unsafe {
            call!($function($session.0 $(, $before)*, ptr(part), len(part), out, size $(, $after)?))
        });
        $input.chunks(5).flat_map(give).collect::<Vec<u8>>()
    }};
}

fn check_cipher(case: &Case) -> Rv {
    let (token, key, data) = (case.token, case.keys.private, case.input(48));
    let mechanism = case.mechanism(data.len());
    let ciphertext = token.encrypt(&mechanism, key, &data)?;

    token.encrypt_init(&mechanism, key)?;
    let most = in_parts!(C_EncryptUpdate(token; data));
    assert_eq!([most, token.encrypt_final()?].concat(), ciphertext);
    token.decrypt_init(&mechanism, key)?;
    let most = in_parts!(C_DecryptUpdate(token; ciphertext));
    assert_eq!([most, token.decrypt_final()?].concat(), data);

    token.digest_init(CKM_SHA256)?;
    token.encrypt_init(&mechanism, key)?;
    let most = in_parts!(C_DigestEncryptUpdate(token; data));
    assert_eq!([most, token.encrypt_final()?].concat(), ciphertext);
    assert_eq!(token.digest_final()?, token.digest(CKM_SHA256, &data)?);
    Ok(())
}

fn check_messages(case: &Case) -> Rv {
    let (token, key, data) = (case.token, case.keys.private, case.input(48));
    let params = case.message_params(data.len());
    token.message_encrypt_init(case.row.id, key)?;
    let ciphertext = token.encrypt_message(&params, &[], &data)?;
    token.message_decrypt_init(case.row.id, key)?;
    token.decrypt_message_begin(&params, &[])?;
    let most = in_parts!(C_DecryptMessageNext(token, params.pointer, params.size; ciphertext; 0));
    assert_eq!([most, token.decrypt_message_next(&params, &[], true)?].concat(), data);
    token.cancel(CKF_MESSAGE_ENCRYPT | CKF_MESSAGE_DECRYPT)
}

#[test]
fn every_part_is_taken_in_every_mode() {
    for_each_case(|case| {
        let is_single_part = case.key_type == CKK_RSA || case.row.name.contains("KEY_WRAP");
        if case.has(CKF_ENCRYPT) && !is_single_part {
            check_cipher(case)?;
        }
        if case.has(CKF_MESSAGE_DECRYPT) {
            check_messages(case)?;
        }
        Ok(())
    });
}

#[test]
fn the_tag_of_an_empty_message_is_checked() {
    with_token(|token| {
        let key = token.create(&secret_key(CKK_AES, &[1; 16]))?;
        token.decrypt_init(Mechanism::gcm(&[3; 12], b"header", 128), key)?;
        let forged = [0_u8; 16];
        let call = |out, size| unsafe { call!(C_Decrypt(token.0, ptr(&forged), 16, out, size)) };
        let room = attempt(None, call).length;
        attempt((room > 0).then_some(room), call).fails(CKR_ENCRYPTED_DATA_INVALID);
        Ok(())
    });
}
