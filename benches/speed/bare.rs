//! Each row as direct calls to the libraries under Jeton, with the key already prepared.

use std::ffi::c_int;
use std::ptr::{null, null_mut};
use std::sync::OnceLock;

use aws_lc_sys::*;
use jeton::crypto::aws_lc::{Owned, check};
use jeton::crypto::hash;
use jeton::crypto::hmac::HmacKey;

use crate::Result;
use crate::rows::{self, Buffers, Key, SHORT, Step, Work};

const SECRET: [u8; 32] = [7; 32];
/// About the size of a sealed AES key.
const ROW_BYTES: usize = 400;

/// `None` for work that only a token does.
pub fn step(work: Work) -> Result<Option<Step>> {
    init();
    let mut buffers = Buffers::new();
    Ok(Some(match work {
        Work::Sign(key) => signer(key, buffers)?,
        Work::VerifyP256 => unsafe {
            let key = ec_key(NID_X9_62_prime256v1)?;
            let signature = ECDSA_do_sign(SECRET.as_ptr(), 32, key.as_ptr());
            let signature = Owned::new(signature, "sign")?;
            Box::new(move |_| {
                done(ECDSA_do_verify(SECRET.as_ptr(), 32, signature.as_ptr(), key.as_ptr()))
            })
        },
        Work::Gcm(len) => unsafe {
            let key = EVP_AEAD_CTX_new(EVP_aead_aes_256_gcm(), SECRET.as_ptr(), 32, 16);
            let key = Owned::new(key, "prepare a key")?;
            Box::new(move |number| {
                let ((input, output), iv) = (buffers.numbered(number), rows::iv(number));
                let (key, nonce, room) = (key.as_ptr(), iv.as_ptr(), len + 16);
                done(EVP_AEAD_CTX_seal(key, output, &mut 0, room, nonce, 12, input, len, null(), 0))
            })
        },
        Work::Cbc(len) => unsafe {
            let mut key = std::mem::zeroed();
            AES_set_encrypt_key(SECRET.as_ptr(), 256, &mut key);
            Box::new(move |number| {
                let ((input, output), mut iv) = (buffers.numbered(number), rows::iv(number));
                AES_cbc_encrypt(input, output, len, &key, iv.as_mut_ptr(), AES_ENCRYPT);
                Ok(())
            })
        },
        Work::Sha256(len) => Box::new(move |number| {
            buffers.numbered(number);
            let digest = ring::digest::digest(&ring::digest::SHA256, &buffers.input[..len]);
            buffers.output[..32].copy_from_slice(digest.as_ref());
            Ok(())
        }),
        Work::SessionPair => Box::new(move |number| unsafe {
            // Until it is encoded, the public point is not in a form that anyone can use.
            let (key, output) = (ec_key(NID_X9_62_prime256v1)?, buffers.numbered(number).1);
            let point = EC_KEY_get0_public_key(key.as_ptr());
            let form = point_conversion_form_t::POINT_CONVERSION_UNCOMPRESSED;
            let len = EC_POINT_point2oct(EC_group_p256(), point, form, output, 65, null_mut());
            done((len == 65).into())
        }),
        Work::StoreKey => durable_rows()?,
        Work::SaveAndRestore | Work::OpenAndClose | Work::ReadLabel | Work::Find(_) => {
            return Ok(None);
        }
    }))
}

fn signer(key: Key, mut buffers: Box<Buffers>) -> Result<Step> {
    static RSA_KEYS: [OnceLock<Owned<RSA>>; 2] = [const { OnceLock::new() }; 2];
    let len = key.input_len();
    Ok(match key {
        Key::Rsa2048 | Key::Rsa4096 => unsafe {
            let doublings = usize::from(key == Key::Rsa4096);
            let key = RSA_KEYS[doublings].get_or_init(|| rsa_key(2048 << doublings).unwrap());
            Box::new(move |number| {
                let ((input, output), mut hash) = (buffers.numbered(number), [0; 32]);
                let hash = SHA256(input, len, hash.as_mut_ptr());
                done(RSA_sign(NID_sha256, hash, 32, output, &mut 0, key.as_ptr()))
            })
        },
        Key::P256 | Key::P384 => unsafe {
            let key = ec_key(if key == Key::P256 { NID_X9_62_prime256v1 } else { NID_secp384r1 })?;
            Box::new(move |number| {
                let signature = ECDSA_do_sign(buffers.numbered(number).0, len, key.as_ptr());
                Ok(Owned::new(signature, "sign").map(drop)?)
            })
        },
        Key::Ed25519 => unsafe {
            let mut key = [0; 64];
            ED25519_keypair([0; 32].as_mut_ptr(), key.as_mut_ptr());
            Box::new(move |number| {
                let (input, output) = buffers.numbered(number);
                done(ED25519_sign(output, input, len, key.as_ptr()))
            })
        },
        Key::MlDsa65 => unsafe {
            let generator = EVP_PKEY_CTX_new_id(EVP_PKEY_PQDSA, null_mut());
            let (generator, mut key) = (Owned::new(generator, "generate")?, null_mut());
            done(EVP_PKEY_CTX_pqdsa_set_params(generator.as_ptr(), NID_MLDSA65))?;
            done(EVP_PKEY_keygen_init(generator.as_ptr()))?;
            done(EVP_PKEY_keygen(generator.as_ptr(), &mut key))?;
            let key = Owned::new(key, "generate")?;
            Box::new(move |number| {
                let ((input, output), mut context) = (buffers.numbered(number), Default::default());
                done(EVP_DigestSignInit(
                    &mut context,
                    null_mut(),
                    null(),
                    null_mut(),
                    key.as_ptr(),
                ))?;
                let signed = EVP_DigestSign(&mut context, output, &mut { rows::LONG }, input, len);
                EVP_MD_CTX_cleanup(&mut context);
                done(signed)
            })
        },
        Key::Hmac | Key::Aes => {
            // Jeton builds HMAC itself, from two of RustCrypto's hashes.
            let key = HmacKey::new(&hash::SHA256, &SECRET);
            Box::new(move |number| {
                buffers.numbered(number);
                key.finish_into(None, &buffers.input[..SHORT], &mut buffers.output[..32]);
                Ok(())
            })
        }
    })
}

unsafe fn rsa_key(bits: c_int) -> Result<Owned<RSA>> {
    unsafe {
        let (key, exponent) = (Owned::new(RSA_new(), "generate")?, Owned::new(BN_new(), "count")?);
        done(BN_set_u64(exponent.as_ptr(), 65537))?;
        done(RSA_generate_key_ex(key.as_ptr(), bits, exponent.as_ptr(), null_mut())).map(|()| key)
    }
}

fn ec_key(curve: c_int) -> Result<Owned<EC_KEY>> {
    unsafe {
        let key = Owned::new(EC_KEY_new_by_curve_name(curve), "generate")?;
        done(EC_KEY_generate_key(key.as_ptr())).map(|()| key)
    }
}

/// One synced commit for each row, with no index, in the worker's folder.
fn durable_rows() -> Result<Step> {
    let database = rusqlite::Connection::open("bare.db")?;
    database.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
         CREATE TABLE IF NOT EXISTS rows (id INTEGER PRIMARY KEY, body BLOB)",
    )?;
    Ok(Box::new(move |_| {
        let mut insert = database.prepare_cached("INSERT INTO rows (body) VALUES (?)")?;
        Ok(insert.execute([&[1; ROW_BYTES][..]]).map(drop)?)
    }))
}

#[inline]
fn done(status: c_int) -> Result<()> {
    Ok(check(status, "do its part")?)
}
