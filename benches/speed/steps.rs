//! Each row as calls to a module.

use std::ptr::null_mut;
use std::time::{Duration, Instant};

use cryptoki_sys::*;

use crate::Result;
use crate::client::{Client, Session, attribute, mechanism};
use crate::rows::{self, Buffers, Key, LONG, NUMBERED, SHORT, Step, Work};

const P256: &[u8] = b"\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07";
const P384: &[u8] = b"\x06\x05\x2b\x81\x04\x00\x22";
const ED25519: &[u8] = b"\x06\x03\x2b\x65\x70";
const ED25519_BY_NAME: &[u8] = b"\x13\x0cedwards25519";
const WARM_UP: Duration = Duration::from_secs(5);
const ROOM: CK_ULONG = LONG as CK_ULONG + 64;

/// Puts a key on the token, under its label.
pub fn make_key(session: Session, key: Key) -> Result<()> {
    let label = &key.label();
    let pair =
        |generator, domain: &[_]| session.make_pair(generator, domain, label, true).map(drop);
    let on_curve = |generator, curve| pair(generator, &[attribute::<[u8]>(CKA_EC_PARAMS, curve)]);
    let rsa = |bits: CK_ULONG| {
        let exponent = attribute(CKA_PUBLIC_EXPONENT, b"\x01\x00\x01");
        pair(CKM_RSA_PKCS_KEY_PAIR_GEN, &[attribute(CKA_MODULUS_BITS, &bits), exponent])
    };
    match key {
        Key::Rsa2048 => rsa(2048),
        Key::Rsa4096 => rsa(4096),
        Key::P256 => on_curve(CKM_EC_KEY_PAIR_GEN, P256),
        Key::P384 => on_curve(CKM_EC_KEY_PAIR_GEN, P384),
        Key::Ed25519 => on_curve(CKM_EC_EDWARDS_KEY_PAIR_GEN, ED25519)
            .or_else(|_| on_curve(CKM_EC_EDWARDS_KEY_PAIR_GEN, ED25519_BY_NAME)),
        Key::MlDsa65 => {
            pair(CKM_ML_DSA_KEY_PAIR_GEN, &[attribute(CKA_PARAMETER_SET, &CKP_ML_DSA_65)])
        }
        Key::Hmac => session.make_secret(CKM_GENERIC_SECRET_KEY_GEN, label, true).map(drop),
        Key::Aes => session.make_secret(CKM_AES_KEY_GEN, label, true).map(drop),
    }
}

/// The session is the step's own.
pub fn step(client: Client, session: Session, work: Work) -> Result<Step> {
    let (handle, mut buffers) = (session.handle, Buffers::new());
    let find = |class, key: Key| session.find(class, CKA_LABEL, &key.label());
    Ok(match work {
        Work::Sign(key) => {
            let mut sign = signer(session, key)?;
            Box::new(move |number| sign(buffers.numbered(number)).map(drop))
        }
        Work::VerifyP256 => {
            let key = find(CKO_PUBLIC_KEY, Key::P256)?;
            let len = signer(session, Key::P256)?(buffers.numbered(1))?;
            Box::new(move |_| {
                let (digest, signature) = buffers.numbered(1);
                call!(session, C_VerifyInit(handle, &mut mechanism(CKM_ECDSA, &()), key))?;
                call!(session, C_Verify(handle, digest, 32, signature, len))
            })
        }
        Work::Gcm(len) | Work::Cbc(len) => {
            let key = find(CKO_SECRET_KEY, Key::Aes)?;
            Box::new(move |number| {
                let ((input, output), mut iv) = (buffers.numbered(number), rows::iv(number));
                let gcm = CK_GCM_PARAMS {
                    pIv: iv.as_mut_ptr(),
                    ulIvLen: 12,
                    ulIvBits: 96,
                    pAAD: null_mut(),
                    ulAADLen: 0,
                    ulTagBits: 128,
                };
                let mut mechanism = match work {
                    Work::Gcm(_) => mechanism(CKM_AES_GCM, &gcm),
                    _ => mechanism(CKM_AES_CBC, &iv),
                };
                call!(session, C_EncryptInit(handle, &mut mechanism, key))?;
                call!(session, C_Encrypt(handle, input, len as CK_ULONG, output, &mut { ROOM }))
            })
        }
        Work::Sha256(len) => Box::new(move |number| {
            let (input, output) = buffers.numbered(number);
            call!(session, C_DigestInit(handle, &mut mechanism(CKM_SHA256, &())))?;
            call!(session, C_Digest(handle, input, len as CK_ULONG, output, &mut { ROOM }))
        }),
        Work::SaveAndRestore => {
            call!(session, C_DigestInit(handle, &mut mechanism(CKM_SHA256, &())))?;
            Box::new(move |number| {
                let ((input, state), mut len) = (buffers.numbered(number), ROOM);
                call!(session, C_DigestUpdate(handle, input, SHORT as CK_ULONG + 16))?;
                call!(session, C_GetOperationState(handle, state, &mut len))?;
                call!(session, C_SetOperationState(handle, state, len, 0, 0))
            })
        }
        Work::OpenAndClose => Box::new(move |_| client.open()?.close()),
        Work::ReadLabel => {
            let key = find(CKO_PRIVATE_KEY, Key::P256)?;
            Box::new(move |_| {
                let place = buffers.output.as_mut_ptr().cast();
                let mut label = CK_ATTRIBUTE { type_: CKA_LABEL, pValue: place, ulValueLen: ROOM };
                call!(session, C_GetAttributeValue(handle, key, &mut label, 1))
            })
        }
        Work::SessionPair => Box::new(move |_| {
            let curve = [attribute(CKA_EC_PARAMS, P256)];
            let pair = session.make_pair(CKM_EC_KEY_PAIR_GEN, &curve, "fleeting", false)?;
            pair.into_iter().try_for_each(|key| session.destroy(key))
        }),
        Work::StoreKey => Box::new(move |number| {
            session.make_secret(CKM_AES_KEY_GEN, &format!("new {number}"), true).map(drop)
        }),
        Work::Find(by) => {
            let name = |step| rows::numbered(rows::scattered(step, NUMBERED));
            let names = Vec::from_iter((0..NUMBERED).map(name));
            let find = move |number| {
                session.find(CKO_SECRET_KEY, by, &names[(number % NUMBERED) as usize]).map(drop)
            };
            // A turn is too short to fill a cache.
            let start = Instant::now();
            (0..NUMBERED).take_while(|_| start.elapsed() < WARM_UP).try_for_each(&find)?;
            Box::new(find)
        }
    })
}

/// Signs from one buffer into another, and returns the signature's length.
fn signer(
    session: Session,
    key: Key,
) -> Result<impl FnMut((*mut u8, *mut u8)) -> Result<CK_ULONG>> {
    let (id, class) = match key {
        Key::Rsa2048 | Key::Rsa4096 => (CKM_SHA256_RSA_PKCS, CKO_PRIVATE_KEY),
        Key::P256 | Key::P384 => (CKM_ECDSA, CKO_PRIVATE_KEY),
        Key::Ed25519 => (CKM_EDDSA, CKO_PRIVATE_KEY),
        Key::MlDsa65 => (CKM_ML_DSA, CKO_PRIVATE_KEY),
        Key::Hmac | Key::Aes => (CKM_SHA256_HMAC, CKO_SECRET_KEY),
    };
    let (len, key) = (key.input_len() as CK_ULONG, session.find(class, CKA_LABEL, &key.label())?);
    Ok(move |(input, output)| {
        let mut written = ROOM;
        call!(session, C_SignInit(session.handle, &mut mechanism(id, &()), key))?;
        call!(session, C_Sign(session.handle, input, len, output, &mut written)).map(|()| written)
    })
}
