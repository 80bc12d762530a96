//! Which mechanism signs with a key, and the form that OpenSSL gives its signatures.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use cryptoki_sys::*;

use crate::cli::failure::Result;
use crate::cli::key_type;
use crate::crypto::Secret;
use crate::crypto::der::{self, Reader};
use crate::crypto::hash::Hash as Algorithm;
use crate::engine::Request;
use crate::mechanism::hashes::by_digest;
use crate::mechanism::params::Params;
use crate::mechanism::params::public_key::{self, Pss};
use crate::object::Object;
use crate::object::key::{dsa, ec, rsa};

#[derive(clap::Args)]
pub(crate) struct Scheme {
    /// The hash for an RSA, ECDSA, DSA or HMAC key [default: sha256, or the key's own]
    #[arg(long, value_parser = hashes())]
    hash: Option<&'static Hash>,
    /// With an RSA key, use PSS and not PKCS #1 v1.5
    #[arg(long)]
    pss: bool,
    /// The length of the PSS salt [default: that of the hash, or the key's own]
    #[arg(long, value_name = "BYTES")]
    salt_length: Option<CK_ULONG>,
    /// With an ML-DSA or SLH-DSA key, use the pre-hash form, which takes a file of any size
    #[arg(long, value_name = "HASH", value_parser = pre_hashes())]
    #[arg(conflicts_with_all = ["hash", "pss", "salt_length"])]
    pre_hash: Option<&'static PreHash>,
}

struct Hash {
    name: &'static str,
    len: CK_ULONG,
    digest: CK_MECHANISM_TYPE,
    mgf: CK_RSA_PKCS_MGF_TYPE,
    rsa: CK_MECHANISM_TYPE,
    pss: CK_MECHANISM_TYPE,
    ecdsa: CK_MECHANISM_TYPE,
    hmac: CK_MECHANISM_TYPE,
    hmac_key: CK_KEY_TYPE,
}

const fn hash(name: &'static str, len: CK_ULONG, ids: [CK_ULONG; 7]) -> Hash {
    let [digest, mgf, rsa, pss, ecdsa, hmac, hmac_key] = ids;
    Hash { name, len, digest, mgf, rsa, pss, ecdsa, hmac, hmac_key }
}

/// The default comes first.
#[rustfmt::skip]
static HASHES: [Hash; 9] = [
    hash("sha256", 32, [CKM_SHA256, CKG_MGF1_SHA256, CKM_SHA256_RSA_PKCS, CKM_SHA256_RSA_PKCS_PSS, CKM_ECDSA_SHA256, CKM_SHA256_HMAC, CKK_SHA256_HMAC]),
    hash("sha384", 48, [CKM_SHA384, CKG_MGF1_SHA384, CKM_SHA384_RSA_PKCS, CKM_SHA384_RSA_PKCS_PSS, CKM_ECDSA_SHA384, CKM_SHA384_HMAC, CKK_SHA384_HMAC]),
    hash("sha512", 64, [CKM_SHA512, CKG_MGF1_SHA512, CKM_SHA512_RSA_PKCS, CKM_SHA512_RSA_PKCS_PSS, CKM_ECDSA_SHA512, CKM_SHA512_HMAC, CKK_SHA512_HMAC]),
    hash("sha224", 28, [CKM_SHA224, CKG_MGF1_SHA224, CKM_SHA224_RSA_PKCS, CKM_SHA224_RSA_PKCS_PSS, CKM_ECDSA_SHA224, CKM_SHA224_HMAC, CKK_SHA224_HMAC]),
    hash("sha1", 20, [CKM_SHA_1, CKG_MGF1_SHA1, CKM_SHA1_RSA_PKCS, CKM_SHA1_RSA_PKCS_PSS, CKM_ECDSA_SHA1, CKM_SHA_1_HMAC, CKK_SHA_1_HMAC]),
    hash("sha3-224", 28, [CKM_SHA3_224, CKG_MGF1_SHA3_224, CKM_SHA3_224_RSA_PKCS, CKM_SHA3_224_RSA_PKCS_PSS, CKM_ECDSA_SHA3_224, CKM_SHA3_224_HMAC, CKK_SHA3_224_HMAC]),
    hash("sha3-256", 32, [CKM_SHA3_256, CKG_MGF1_SHA3_256, CKM_SHA3_256_RSA_PKCS, CKM_SHA3_256_RSA_PKCS_PSS, CKM_ECDSA_SHA3_256, CKM_SHA3_256_HMAC, CKK_SHA3_256_HMAC]),
    hash("sha3-384", 48, [CKM_SHA3_384, CKG_MGF1_SHA3_384, CKM_SHA3_384_RSA_PKCS, CKM_SHA3_384_RSA_PKCS_PSS, CKM_ECDSA_SHA3_384, CKM_SHA3_384_HMAC, CKK_SHA3_384_HMAC]),
    hash("sha3-512", 64, [CKM_SHA3_512, CKG_MGF1_SHA3_512, CKM_SHA3_512_RSA_PKCS, CKM_SHA3_512_RSA_PKCS_PSS, CKM_ECDSA_SHA3_512, CKM_SHA3_512_HMAC, CKK_SHA3_512_HMAC]),
];

fn row_of(algorithm: &Algorithm) -> Option<&'static Hash> {
    HASHES.iter().find(|hash| by_digest(hash.digest).is_ok_and(|it| it == algorithm))
}

fn hashes() -> impl TypedValueParser<Value = &'static Hash> {
    PossibleValuesParser::new(HASHES.iter().map(|hash| hash.name))
        .map(|name| HASHES.iter().find(|hash| hash.name == name).expect("a listed name"))
}

struct PreHash {
    name: &'static str,
    ml_dsa: CK_MECHANISM_TYPE,
    slh_dsa: CK_MECHANISM_TYPE,
}

const fn pre_hash(name: &'static str, ml_dsa: CK_ULONG, slh_dsa: CK_ULONG) -> PreHash {
    PreHash { name, ml_dsa, slh_dsa }
}

static PRE_HASHES: [PreHash; 10] = [
    pre_hash("sha224", CKM_HASH_ML_DSA_SHA224, CKM_HASH_SLH_DSA_SHA224),
    pre_hash("sha256", CKM_HASH_ML_DSA_SHA256, CKM_HASH_SLH_DSA_SHA256),
    pre_hash("sha384", CKM_HASH_ML_DSA_SHA384, CKM_HASH_SLH_DSA_SHA384),
    pre_hash("sha512", CKM_HASH_ML_DSA_SHA512, CKM_HASH_SLH_DSA_SHA512),
    pre_hash("sha3-224", CKM_HASH_ML_DSA_SHA3_224, CKM_HASH_SLH_DSA_SHA3_224),
    pre_hash("sha3-256", CKM_HASH_ML_DSA_SHA3_256, CKM_HASH_SLH_DSA_SHA3_256),
    pre_hash("sha3-384", CKM_HASH_ML_DSA_SHA3_384, CKM_HASH_SLH_DSA_SHA3_384),
    pre_hash("sha3-512", CKM_HASH_ML_DSA_SHA3_512, CKM_HASH_SLH_DSA_SHA3_512),
    pre_hash("shake128", CKM_HASH_ML_DSA_SHAKE128, CKM_HASH_SLH_DSA_SHAKE128),
    pre_hash("shake256", CKM_HASH_ML_DSA_SHAKE256, CKM_HASH_SLH_DSA_SHAKE256),
];

fn pre_hashes() -> impl TypedValueParser<Value = &'static PreHash> {
    PossibleValuesParser::new(PRE_HASHES.iter().map(|hash| hash.name))
        .map(|name| PRE_HASHES.iter().find(|hash| hash.name == name).expect("a listed name"))
}

impl Scheme {
    pub(crate) fn mechanism(&self, key: &Object) -> Result<Request<'static>> {
        let key_type = key.key_type().map_or_else(|| key.require_ulong(CKA_KEY_TYPE), Ok)?;
        let own_hash = HASHES.iter().find(|hash| hash.hmac_key == key_type);
        let bound = rsa::pss::binding(key)?;
        let bound_hash = bound.and_then(|bound| row_of(bound.hash));
        let hash = self.hash.or(own_hash).or(bound_hash).unwrap_or(&HASHES[0]);
        let name = key_type::describe(key);
        let unfit = |option| failure!(Usage, "{option} does not apply to {name} keys");
        let unhashed = |mechanism| self.hash.map_or(Ok(mechanism), |_| Err(unfit("--hash")));
        let mechanism = match key_type {
            CKK_ML_DSA if let Some(hash) = self.pre_hash => hash.ml_dsa,
            CKK_SLH_DSA if let Some(hash) = self.pre_hash => hash.slh_dsa,
            _ if self.pre_hash.is_some() => return Err(unfit("--pre-hash")),
            CKK_RSA if let Some(bound) = bound_hash.filter(|it| it.digest != hash.digest) => {
                return Err(failure!(Refused, "the RSA-PSS key is bound to --hash {}", bound.name));
            }
            CKK_RSA if self.pss || !key.allows(hash.rsa) && key.allows(hash.pss) => {
                let own_salt_len = bound.map(|bound| bound.salt_len as CK_ULONG);
                let salt_len = self.salt_length.or(own_salt_len).unwrap_or(hash.len);
                let mgf = bound.and_then(|bound| row_of(bound.mask_hash)).unwrap_or(hash).mgf;
                let pss = Pss { hash: hash.digest, mgf, salt_len };
                return Ok(Request::new(hash.pss, Params::PublicKey(public_key::Params::Pss(pss))));
            }
            _ if self.pss => return Err(unfit("--pss")),
            CKK_RSA if self.salt_length.is_some() => {
                return Err(failure!(Usage, "--salt-length needs --pss with this key"));
            }
            _ if self.salt_length.is_some() => return Err(unfit("--salt-length")),
            CKK_RSA => hash.rsa,
            CKK_EC => hash.ecdsa,
            CKK_DSA => dsa_with(hash).ok_or_else(|| unfit("SHA-3"))?,
            CKK_EC_EDWARDS => unhashed(CKM_EDDSA)?,
            CKK_ML_DSA => unhashed(CKM_ML_DSA)?,
            CKK_SLH_DSA => unhashed(CKM_SLH_DSA)?,
            CKK_AES => unhashed(CKM_AES_CMAC)?,
            _ if key_type == CKK_GENERIC_SECRET || own_hash.is_some() => hash.hmac,
            _ => return Err(failure!(Refused, "{name} keys do not sign files")),
        };
        Ok(Request::new(mechanism, Params::None))
    }
}

fn dsa_with(hash: &Hash) -> Option<CK_MECHANISM_TYPE> {
    Some(match hash.digest {
        CKM_SHA_1 => CKM_DSA_SHA1,
        CKM_SHA224 => CKM_DSA_SHA224,
        CKM_SHA256 => CKM_DSA_SHA256,
        CKM_SHA384 => CKM_DSA_SHA384,
        CKM_SHA512 => CKM_DSA_SHA512,
        _ => return None,
    })
}

/// A token puts the two numbers of DSA and ECDSA side by side, and OpenSSL puts them in DER.
pub(crate) fn for_openssl(key: &Object, signature: Secret) -> Result<Secret> {
    if !matches!(key.key_type(), Some(CKK_EC | CKK_DSA)) {
        return Ok(signature);
    }
    let (r, s) = signature.split_at(signature.len() / 2);
    Ok(der::encode(&[der::unsigned(r)?, der::unsigned(s)?])?)
}

/// The inverse of [`for_openssl`]; `None` if the signature is malformed.
pub(crate) fn for_token(key: &Object, signature: &[u8]) -> Option<Vec<u8>> {
    let len = match key.key_type() {
        Some(CKK_EC) => ec::curve(key).ok()?.byte_len(),
        Some(CKK_DSA) => dsa::subprime_len(key).ok()?,
        _ => return Some(signature.into()),
    };
    let mut numbers = Reader::sequence(signature)?;
    let mut padded = || {
        let number = numbers.unsigned()?;
        Some([&vec![0; len.checked_sub(number.len())?], number].concat())
    };
    Some([padded()?, padded()?].concat()).filter(|_| numbers.is_empty())
}
