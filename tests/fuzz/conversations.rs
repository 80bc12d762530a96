//! Short series of calls that between them send each request that the C API can, apart from those
//! of [`crate::parameters`]. They believe no answer, so they check none.

use crate::attributes::other_classes;
use crate::layouts::new_secret;
use crate::relay::Relay;
use crate::support::*;

pub struct Scene<'a> {
    pub relay: &'a Relay,
    pub slot: Slot,
    /// Read-only, so that no changed request spoils the token for later inputs.
    pub session: Session,
    pub aes_key: Handle,
    pub hmac_key: Handle,
}

pub const CONVERSATIONS: [fn(&Scene) -> Rv; 10] =
    [slots_and_tokens, pins, objects, search, parts, dual, signatures, messages, pending, restart];

/// For a call that fails even when nobody meddles.
fn refused<T>(result: Rv<T>, code: CK_RV) -> Rv {
    result.map(drop).or_else(|error| if error == code { Ok(()) } else { Err(error) })
}

fn slots_and_tokens(&Scene { slot, session, .. }: &Scene) -> Rv {
    output(|ids, count| unsafe { call!(C_GetSlotList(CK_TRUE, ids, count)) })?;
    slot.info().and(slot.token_info()).and(slot.mechanisms())?;
    slot.mechanism_info(CKM_SHA256)?;
    refused(wait_for_slot_event(CKF_DONT_BLOCK), CKR_NO_EVENT)?;
    session.seed_random(b"seed").and(session.random(33)).and(session.info())?;
    slot.open_ro()?.close()?;
    slot.close_all_sessions()
}

fn pins(&Scene { slot, session, .. }: &Scene) -> Rv {
    refused(slot.init_token(b"not the PIN", LABEL), CKR_SESSION_EXISTS)?;
    session.login(CKU_USER, USER_PIN)?;
    refused(session.set_pin(USER_PIN, USER_PIN), CKR_SESSION_READ_ONLY)?;
    refused(session.init_pin(USER_PIN), CKR_USER_NOT_LOGGED_IN)?;
    session.logout()
}

fn objects(&Scene { session, .. }: &Scene) -> Rv {
    for template in other_classes() {
        let object = session.create(&template.with(CKA_PRIVATE, false))?;
        session.set(object, &template![CKA_LABEL => "label"])?;
        read(session, session.copy(object, &template![])?)?;
        session.size(object).and(session.destroy(object))?;
    }
    Ok(())
}

/// One value of each kind, into buffers with a guard.
fn read(session: Session, object: Handle) -> Rv {
    for type_ in [CKA_TOKEN, CKA_CLASS, CKA_LABEL, CKA_START_DATE, CKA_ALLOWED_MECHANISMS] {
        let Attempt { code, .. } = attempt(Some(16), |buffer: *mut u8, len| unsafe {
            let mut entry = CK_ATTRIBUTE { type_, pValue: buffer.cast(), ulValueLen: *len };
            call!(C_GetAttributeValue(session.0, object, &mut entry, 1))
                .map(|()| *len = entry.ulValueLen)
        });
        refused(outcome("C_GetAttributeValue", code), CKR_ATTRIBUTE_TYPE_INVALID)?;
    }
    Ok(())
}

fn search(&Scene { session, .. }: &Scene) -> Rv {
    session.find_init(&template![CKA_CLASS => CKO_SECRET_KEY])?;
    let found = attempt(Some(3), |handles, count| unsafe {
        call!(C_FindObjects(session.0, handles, 3, count))
    });
    session.find_final()?;
    found.value.into_iter().try_for_each(|object| session.size(object).map(drop))
}

fn parts(&Scene { session, aes_key, .. }: &Scene) -> Rv {
    session.digest_init(CKM_SHA256)?;
    session.digest_update(b"data")?;
    session.restore_state(&session.save_state()?, 0, 0)?;
    session.digest_key(aes_key).and(session.digest_final())?;
    session.digest_init(CKM_SHA256)?;
    refused(unsafe { call!(C_DigestUpdate(session.0, null_mut(), 1)) }, CKR_ARGUMENTS_BAD)?;
    session.cancel(CKF_DIGEST)
}

fn dual(&Scene { session, aes_key, hmac_key, .. }: &Scene) -> Rv {
    session.encrypt_init(CKM_AES_ECB, aes_key)?;
    session.sign_init(CKM_SHA256_HMAC, hmac_key)?;
    output(|out, room| unsafe {
        call!(C_SignEncryptUpdate(session.0, ptr(&[1; 32]), 32, out, room))
    })?;
    session.encrypt_update(&[2; 17]).and(session.sign_final()).map(drop)
}

/// The second `Init` is held back.
fn signatures(&Scene { session, hmac_key, .. }: &Scene) -> Rv {
    session.sign(CKM_SHA256_HMAC, hmac_key, b"data")?;
    let mac = session.sign(CKM_SHA256_HMAC, hmac_key, b"data")?;
    session.verify_signature_init(CKM_SHA256_HMAC, hmac_key, &mac)?;
    session.verify_signature_once(b"data")
}

fn messages(&Scene { session, hmac_key, .. }: &Scene) -> Rv {
    let none = &Params::default();
    session.message_sign_init(CKM_SHA256_HMAC, hmac_key)?;
    session.sign_message_begin(none).and(session.sign_message_next(none, b"da"))?;
    session.sign_message_last(none, b"ta").and(session.message_sign_final())
}

/// No call is pending, since a background thread would make a finding hard to repeat.
fn pending(&Scene { session, .. }: &Scene) -> Rv {
    let (function, mut id) = (ptr(b"C_GenerateKeyPair\0"), 0);
    let results = unsafe {
        [
            call!(C_AsyncComplete(session.0, function, &mut CK_ASYNC_DATA::default())),
            call!(C_AsyncGetID(session.0, function, &mut id)),
            call!(C_AsyncJoin(session.0, function, 1, null_mut(), 0)),
        ]
    };
    results.into_iter().find(|result| *result == Err(CKR_DEVICE_ERROR)).unwrap_or(Ok(()))
}

/// The client greets anew, and restores its session, its login and a handle.
fn restart(&Scene { relay, session, aes_key, .. }: &Scene) -> Rv {
    session.login(CKU_USER, USER_PIN)?;
    relay.hang_up();
    session.size(aes_key)?;
    session.create(&new_secret().with(CKA_VALUE, [1; 16]).with(CKA_PRIVATE, true)).map(drop)
}
