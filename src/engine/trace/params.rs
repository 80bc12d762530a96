//! Shows a mechanism's parameters: choices and sizes by value, and never the content of any bytes.

use cryptoki_sys::*;

use super::attributes::template;
use super::values::{constant, length, list};
use crate::mechanism::name::Name;
use crate::mechanism::params::{Params, cipher, context, derive, public_key, tls};

/// `None` if there are none.
pub(super) fn show(params: &Params) -> Option<String> {
    let fields = match params {
        Params::None => return None,
        Params::Bytes(bytes) => return Some(length(bytes)),
        Params::Ulong(number) => return Some(number.to_string()),
        Params::Cipher(params) => of_cipher(params),
        Params::Context(params) => of_context(params),
        Params::Derive(params) => of_derivation(params),
        Params::PublicKey(params) => of_public_key(params),
        Params::Tls(params) => of_tls(params),
    };
    Some(format!("{{{fields}}}"))
}

fn of_cipher(params: &cipher::Params) -> String {
    match params {
        cipher::Params::Ctr { counter_bits, .. } => format!("counter_bits={counter_bits}"),
        cipher::Params::ChaCha20 { counter, nonce } => {
            format!("counter={}, nonce={}", length(counter), length(nonce))
        }
        cipher::Params::Aead(aead) => {
            let generator = aead.generation.map(|it| {
                let function = constant!(it.function;
                    CKG_NO_GENERATE CKG_GENERATE CKG_GENERATE_COUNTER CKG_GENERATE_RANDOM
                    CKG_GENERATE_COUNTER_XOR
                );
                format!(", generator={function}, fixed_bits={}", it.fixed_bits)
            });
            format!(
                "nonce={}, associated_data={}, tag={} bytes{}{}",
                length(&aead.nonce),
                length(aead.associated_data),
                aead.tag_len,
                aead.data_len.map(|len| format!(", data={len} bytes")).unwrap_or_default(),
                generator.unwrap_or_default(),
            )
        }
    }
}

fn of_context(params: &context::Params) -> String {
    let choice = match params.pre_hash {
        Some(pre_hash) => format!("pre_hash={pre_hash}"),
        None => {
            let hedge = constant!(params.hedge;
                CKH_HEDGE_PREFERRED CKH_HEDGE_REQUIRED CKH_DETERMINISTIC_REQUIRED
            );
            format!("hedge={hedge}")
        }
    };
    let hash = params.hash.map(|hash| format!(", hash={}", Name(hash))).unwrap_or_default();
    format!("context={}, {choice}{hash}", length(params.context))
}

fn of_derivation(params: &derive::Params) -> String {
    match params {
        derive::Params::Data(data) | derive::Params::IvAndData(_, data) => {
            format!("data={}", length(data))
        }
        derive::Params::Hkdf(hkdf) => {
            let salt = hkdf.extract.map(|salt| match salt {
                derive::Salt::Bytes(salt) => format!(", salt={}", length(salt)),
                derive::Salt::Key(key) => format!(", salt_key={key:#x}"),
            });
            let info = hkdf.expand.map(|info| format!(", info={}", length(info)));
            let (salt, info) = (salt.unwrap_or_default(), info.unwrap_or_default());
            format!("hash={}{salt}{info}", Name(hkdf.hash))
        }
        // Like a PIN, the password keeps even its length.
        derive::Params::Pbkdf2(derive::Pbkdf2 { prf, salt, iterations, .. }) => {
            let prf = constant!(*prf;
                CKP_PKCS5_PBKD2_HMAC_SHA1 CKP_PKCS5_PBKD2_HMAC_SHA224 CKP_PKCS5_PBKD2_HMAC_SHA256
                CKP_PKCS5_PBKD2_HMAC_SHA384 CKP_PKCS5_PBKD2_HMAC_SHA512
            );
            format!("prf={prf}, password=hidden, salt={}, iterations={iterations}", length(salt))
        }
        derive::Params::Sp800(kdf) => format!(
            "prf={}, fields={}, iv={}, additional_keys={}",
            Name(kdf.prf),
            list(kdf.fields.iter().map(prf_input)),
            length(kdf.iv),
            list(kdf.additional.iter().map(|key| template(&key.template))),
        ),
    }
}

fn prf_input(field: &derive::Field) -> String {
    match field {
        derive::Field::IterationVariable(_) => "iteration variable".into(),
        derive::Field::Counter(_) => "counter".into(),
        derive::Field::Length { .. } => "length".into(),
        derive::Field::Bytes(bytes) => length(bytes),
        derive::Field::Key(key) => format!("key {key:#x}"),
    }
}

fn of_public_key(params: &public_key::Params) -> String {
    use public_key::Params::*;
    match params {
        Pss(pss) => format!("{}, salt={} bytes", hashes(pss.hash, pss.mgf), pss.salt_len),
        Oaep(oaep) => of_oaep(oaep),
        RsaAesWrap { aes_bits, oaep } => format!("aes_bits={aes_bits}, {}", of_oaep(oaep)),
        Ecdh { kdf, peer } => format!("{}, peer={}", of_kdf(kdf), length(peer)),
        EcdhAesWrap { aes_bits, kdf } => format!("aes_bits={aes_bits}, {}", of_kdf(kdf)),
    }
}

fn of_oaep(oaep: &public_key::Oaep) -> String {
    format!("{}, label={}", hashes(oaep.hash, oaep.mgf), length(oaep.label))
}

fn hashes(hash: CK_MECHANISM_TYPE, mgf: CK_RSA_PKCS_MGF_TYPE) -> String {
    let mgf = constant!(mgf;
        CKG_MGF1_SHA1 CKG_MGF1_SHA224 CKG_MGF1_SHA256 CKG_MGF1_SHA384 CKG_MGF1_SHA512
        CKG_MGF1_SHA3_224 CKG_MGF1_SHA3_256 CKG_MGF1_SHA3_384 CKG_MGF1_SHA3_512
    );
    format!("hash={}, mgf={mgf}", Name(hash))
}

fn of_kdf(kdf: &public_key::Kdf) -> String {
    let name = constant!(kdf.id;
        CKD_NULL CKD_SHA1_KDF CKD_SHA224_KDF CKD_SHA256_KDF CKD_SHA384_KDF CKD_SHA512_KDF
    );
    format!("kdf={name}, shared_data={}", length(kdf.shared_data))
}

fn of_tls(params: &tls::Params) -> String {
    use tls::Params::*;
    match params {
        Version([major, minor]) => format!("version={major}.{minor}"),
        Master(master) => format!("hash={}", Name(master.hash)),
        KeyBlock(block) => format!(
            "hash={}, mac_key={} bytes, key={} bytes, iv={}",
            Name(block.hash),
            block.mac_len,
            block.key_len,
            length(&block.ivs[0]),
        ),
        Kdf(kdf) => format!("hash={}, label={}", Name(kdf.hash), length(kdf.label)),
        Mac(mac) => {
            format!("hash={}, mac={} bytes, server={}", Name(mac.hash), mac.len, mac.is_server)
        }
    }
}
