//! The rows of the symmetric mechanisms.

use cryptoki_sys::*;

use super::aead::Algorithm;
use super::block::Mode;
use super::digest::Digest;
use super::generate::Generator;
use super::key_wrap::KeyWrap;
use super::mac::{BlockMac, Gmac, Hmac, Poly1305};
use super::stream::{AesCtr, AesFeedback, ChaCha20};
use crate::crypto::hash;
use crate::crypto::symmetric::stream::Feedback;
use crate::limits;
use crate::mechanism::Mechanism;
use crate::mechanism::params::{Layout, cipher};

const CIPHER: CK_FLAGS = CKF_ENCRYPT | CKF_DECRYPT | CKF_WRAP | CKF_UNWRAP;
const MESSAGES: CK_FLAGS = CKF_MESSAGE_ENCRYPT | CKF_MESSAGE_DECRYPT | CKF_MULTI_MESSAGE;
/// For a MAC that must never see two messages with the same key and parameters.
const ONE_TIME_MAC: CK_FLAGS = CKF_SIGN | CKF_VERIFY;
const MAC: CK_FLAGS = ONE_TIME_MAC | CKF_MESSAGE_SIGN | CKF_MESSAGE_VERIFY | CKF_MULTI_MESSAGE;

const MOST_BYTES: CK_ULONG = limits::SECRET_KEY_BYTES as CK_ULONG;
const ANY_BYTES: (CK_ULONG, CK_ULONG) = (1, MOST_BYTES);

macro_rules! generator {
    ($id:ident, $key_type:ident, $sizes:expr) => {
        mechanism!($id, CKF_GENERATE, &Generator($key_type)).keys(&[$key_type], $sizes)
    };
}

macro_rules! hmac {
    ($id:ident, $hash:ident, $key_type:ident) => {
        mechanism!($id, MAC, &Hmac(&hash::$hash)).keys(&[CKK_GENERIC_SECRET, $key_type], ANY_BYTES)
    };
}

macro_rules! hashes {
    ($($hash:ident: $digest:ident $hmac:ident $general:ident $generate:ident $key_type:ident;)+) => {
        &[$(
            mechanism!($digest, CKF_DIGEST, &Digest(&hash::$hash)),
            hmac!($hmac, $hash, $key_type),
            hmac!($general, $hash, $key_type).params(Layout::Ulong),
            generator!($generate, $key_type, ANY_BYTES),
        )+]
    };
}

pub(crate) static ROWS: &[&[Mechanism]] = &[HASHES, GENERATORS, AES, CHACHA20, LEGACY];

static HASHES: &[Mechanism] = hashes! {
    SHA1: CKM_SHA_1 CKM_SHA_1_HMAC CKM_SHA_1_HMAC_GENERAL CKM_SHA_1_KEY_GEN CKK_SHA_1_HMAC;
    SHA224: CKM_SHA224 CKM_SHA224_HMAC CKM_SHA224_HMAC_GENERAL CKM_SHA224_KEY_GEN CKK_SHA224_HMAC;
    SHA256: CKM_SHA256 CKM_SHA256_HMAC CKM_SHA256_HMAC_GENERAL CKM_SHA256_KEY_GEN CKK_SHA256_HMAC;
    SHA384: CKM_SHA384 CKM_SHA384_HMAC CKM_SHA384_HMAC_GENERAL CKM_SHA384_KEY_GEN CKK_SHA384_HMAC;
    SHA512: CKM_SHA512 CKM_SHA512_HMAC CKM_SHA512_HMAC_GENERAL CKM_SHA512_KEY_GEN CKK_SHA512_HMAC;
    SHA512_224: CKM_SHA512_224 CKM_SHA512_224_HMAC CKM_SHA512_224_HMAC_GENERAL
        CKM_SHA512_224_KEY_GEN CKK_SHA512_224_HMAC;
    SHA512_256: CKM_SHA512_256 CKM_SHA512_256_HMAC CKM_SHA512_256_HMAC_GENERAL
        CKM_SHA512_256_KEY_GEN CKK_SHA512_256_HMAC;
    SHA3_224: CKM_SHA3_224 CKM_SHA3_224_HMAC CKM_SHA3_224_HMAC_GENERAL
        CKM_SHA3_224_KEY_GEN CKK_SHA3_224_HMAC;
    SHA3_256: CKM_SHA3_256 CKM_SHA3_256_HMAC CKM_SHA3_256_HMAC_GENERAL
        CKM_SHA3_256_KEY_GEN CKK_SHA3_256_HMAC;
    SHA3_384: CKM_SHA3_384 CKM_SHA3_384_HMAC CKM_SHA3_384_HMAC_GENERAL
        CKM_SHA3_384_KEY_GEN CKK_SHA3_384_HMAC;
    SHA3_512: CKM_SHA3_512 CKM_SHA3_512_HMAC CKM_SHA3_512_HMAC_GENERAL
        CKM_SHA3_512_KEY_GEN CKK_SHA3_512_HMAC;
};

static GENERATORS: &[Mechanism] = &[
    generator!(CKM_GENERIC_SECRET_KEY_GEN, CKK_GENERIC_SECRET, (8, MOST_BYTES * 8)),
    generator!(CKM_HKDF_KEY_GEN, CKK_HKDF, ANY_BYTES),
    generator!(CKM_AES_KEY_GEN, CKK_AES, (16, 32)),
    generator!(CKM_AES_XTS_KEY_GEN, CKK_AES_XTS, (32, 64)),
    generator!(CKM_CHACHA20_KEY_GEN, CKK_CHACHA20, (32, 32)),
    generator!(CKM_POLY1305_KEY_GEN, CKK_POLY1305, (32, 32)),
];

static AES: &[Mechanism] = &[
    aes(mechanism!(CKM_AES_ECB, CIPHER, &Mode::Ecb)),
    aes(mechanism!(CKM_AES_CBC, CIPHER, &Mode::Cbc)).params(Layout::Bytes),
    aes(mechanism!(CKM_AES_CBC_PAD, CIPHER, &Mode::CbcPad)).params(Layout::Bytes),
    aes(mechanism!(CKM_AES_CTS, CIPHER, &Mode::Cts)).params(Layout::Bytes),
    mechanism!(CKM_AES_XTS, CIPHER, &Mode::Xts)
        .keys(&[CKK_AES_XTS], (32, 64))
        .params(Layout::Bytes),
    aes(mechanism!(CKM_AES_CTR, CIPHER, &AesCtr)).params(Layout::Cipher(cipher::Layout::Ctr)),
    aes(mechanism!(CKM_AES_OFB, CIPHER, &AesFeedback(Feedback::Ofb))).params(Layout::Bytes),
    aes(mechanism!(CKM_AES_CFB8, CIPHER, &AesFeedback(Feedback::Cfb8))).params(Layout::Bytes),
    aes(mechanism!(CKM_AES_CFB128, CIPHER, &AesFeedback(Feedback::Cfb128))).params(Layout::Bytes),
    aes(mechanism!(CKM_AES_GCM, CIPHER | MESSAGES, &Algorithm::Gcm))
        .params(Layout::Cipher(cipher::Layout::Gcm))
        .message_params(Layout::Cipher(cipher::Layout::GcmMessage)),
    aes(mechanism!(CKM_AES_CCM, CIPHER | MESSAGES, &Algorithm::Ccm))
        .params(Layout::Cipher(cipher::Layout::Ccm))
        .message_params(Layout::Cipher(cipher::Layout::CcmMessage)),
    aes(mechanism!(CKM_AES_GMAC, ONE_TIME_MAC, &Gmac)).params(Layout::Cipher(cipher::Layout::Gmac)),
    aes(mechanism!(CKM_AES_CMAC, MAC, &BlockMac::Cmac)),
    aes(mechanism!(CKM_AES_CMAC_GENERAL, MAC, &BlockMac::Cmac)).params(Layout::Ulong),
    aes(mechanism!(CKM_AES_MAC, MAC, &BlockMac::Cbc)),
    aes(mechanism!(CKM_AES_MAC_GENERAL, MAC, &BlockMac::Cbc)).params(Layout::Ulong),
    aes(mechanism!(CKM_AES_KEY_WRAP, CIPHER, &KeyWrap::Plain)).params(Layout::Bytes),
    aes(mechanism!(CKM_AES_KEY_WRAP_PAD, CIPHER, &KeyWrap::Pkcs7)).params(Layout::Bytes),
    aes(mechanism!(CKM_AES_KEY_WRAP_PKCS7, CIPHER, &KeyWrap::Pkcs7)).params(Layout::Bytes),
    aes(mechanism!(CKM_AES_KEY_WRAP_KWP, CIPHER, &KeyWrap::Kwp)).params(Layout::Bytes),
];

static CHACHA20: &[Mechanism] = &[
    mechanism!(CKM_CHACHA20, CIPHER, &ChaCha20)
        .keys(&[CKK_CHACHA20], (256, 256))
        .params(Layout::Cipher(cipher::Layout::ChaCha20)),
    mechanism!(
        CKM_CHACHA20_POLY1305,
        CKF_ENCRYPT | CKF_DECRYPT | MESSAGES,
        &Algorithm::ChaCha20Poly1305
    )
    .keys(&[CKK_CHACHA20], (256, 256))
    .params(Layout::Cipher(cipher::Layout::ChaCha20Poly1305))
    .message_params(Layout::Cipher(cipher::Layout::ChaCha20Poly1305Message)),
    mechanism!(CKM_POLY1305, ONE_TIME_MAC, &Poly1305).keys(&[CKK_POLY1305], (32, 32)),
];

static LEGACY: &[Mechanism] = &[
    mechanism!(CKM_MD5, CKF_DIGEST, &Digest(&hash::MD5)).legacy(),
    hmac!(CKM_MD5_HMAC, MD5, CKK_MD5_HMAC).legacy(),
    hmac!(CKM_MD5_HMAC_GENERAL, MD5, CKK_MD5_HMAC).params(Layout::Ulong).legacy(),
    generator!(CKM_DES_KEY_GEN, CKK_DES, (8, 8)).legacy(),
    generator!(CKM_DES2_KEY_GEN, CKK_DES2, (16, 16)).legacy(),
    generator!(CKM_DES3_KEY_GEN, CKK_DES3, (24, 24)).legacy(),
    des(mechanism!(CKM_DES_ECB, CIPHER, &Mode::Ecb)),
    des(mechanism!(CKM_DES_CBC, CIPHER, &Mode::Cbc)).params(Layout::Bytes),
    des(mechanism!(CKM_DES_CBC_PAD, CIPHER, &Mode::CbcPad)).params(Layout::Bytes),
    des3(mechanism!(CKM_DES3_ECB, CIPHER, &Mode::Ecb)),
    des3(mechanism!(CKM_DES3_CBC, CIPHER, &Mode::Cbc)).params(Layout::Bytes),
    des3(mechanism!(CKM_DES3_CBC_PAD, CIPHER, &Mode::CbcPad)).params(Layout::Bytes),
    des3(mechanism!(CKM_DES3_MAC, MAC, &BlockMac::Cbc)),
    des3(mechanism!(CKM_DES3_MAC_GENERAL, MAC, &BlockMac::Cbc)).params(Layout::Ulong),
    des3(mechanism!(CKM_DES3_CMAC, MAC, &BlockMac::Cmac)),
    des3(mechanism!(CKM_DES3_CMAC_GENERAL, MAC, &BlockMac::Cmac)).params(Layout::Ulong),
];

const fn aes(row: Mechanism) -> Mechanism {
    row.keys(&[CKK_AES], (16, 32))
}

const fn des(row: Mechanism) -> Mechanism {
    row.keys(&[CKK_DES], (8, 8)).legacy()
}

const fn des3(row: Mechanism) -> Mechanism {
    row.keys(&[CKK_DES2, CKK_DES3], (16, 24)).legacy()
}
