//! RSA keys that are for PSS alone (RFC 4055). The algorithm identifier in `CKA_PUBLIC_KEY_INFO`
//! says so, and may bind the key to a hash, a mask and a least length of salt.

use ::der::Tagged;
use ::der::asn1::AnyRef;
use cryptoki_sys::*;

use crate::crypto::der::{self, Reader, SEQUENCE, explicit};
use crate::crypto::hash::{self, Hash};
use crate::crypto::key_info::{AlgorithmId, Oid, PublicKeyInfo};
use crate::crypto::public_key::rsa::Pss;
use crate::error::Result;
use crate::object::key::kind::decoded;
use crate::object::{Attributes, Value};

/// id-RSASSA-PSS
pub(super) const OID: Oid = Oid::new_unwrap("1.2.840.113549.1.1.10");
const MGF1: Oid = Oid::new_unwrap("1.2.840.113549.1.1.8");
const DEFAULT_SALT_LEN: u32 = 20;

static MECHANISMS: [(&Hash, CK_MECHANISM_TYPE); 9] = [
    (&hash::SHA1, CKM_SHA1_RSA_PKCS_PSS),
    (&hash::SHA224, CKM_SHA224_RSA_PKCS_PSS),
    (&hash::SHA256, CKM_SHA256_RSA_PKCS_PSS),
    (&hash::SHA384, CKM_SHA384_RSA_PKCS_PSS),
    (&hash::SHA512, CKM_SHA512_RSA_PKCS_PSS),
    (&hash::SHA3_224, CKM_SHA3_224_RSA_PKCS_PSS),
    (&hash::SHA3_256, CKM_SHA3_256_RSA_PKCS_PSS),
    (&hash::SHA3_384, CKM_SHA3_384_RSA_PKCS_PSS),
    (&hash::SHA3_512, CKM_SHA3_512_RSA_PKCS_PSS),
];

/// The algorithm of a `SubjectPublicKeyInfo`, if that is PSS.
pub(crate) fn algorithm(public_key_info: &[u8]) -> Option<AlgorithmId<'_>> {
    Some(PublicKeyInfo::parse(public_key_info)?.algorithm).filter(|it| it.oid == OID)
}

pub(crate) fn algorithm_of(key: &Attributes) -> Option<AlgorithmId<'_>> {
    algorithm(key.bytes(CKA_PUBLIC_KEY_INFO).filter(|_| key.contains(CKA_MODULUS))?)
}

/// The parameters that the key is bound to, if any. A signature may have a longer salt.
pub(crate) fn binding(key: &Attributes) -> Result<Option<Pss>> {
    let parameters = algorithm_of(key).and_then(|algorithm| algorithm.parameters);
    parameters.filter(|it| !it.is_null()).map(read_parameters).transpose()
}

/// Keeps a new key for PSS to the mechanisms that fit it.
pub(super) fn confine(key: &mut Attributes) -> Result<()> {
    if algorithm_of(key).is_none() {
        return Ok(());
    }
    let bound = binding(key)?;
    let hashing = MECHANISMS.iter().filter(|(hash, _)| bound.is_none_or(|it| it.hash == *hash));
    let mut fitting = vec![CKM_PUB_KEY_FROM_PRIV_KEY, CKM_RSA_PKCS_PSS];
    fitting.extend(hashing.map(|(_, id)| id));
    ensure!(
        key.mechanisms(CKA_ALLOWED_MECHANISMS).iter().all(|id| fitting.contains(id)),
        CKR_TEMPLATE_INCONSISTENT,
        "CKA_ALLOWED_MECHANISMS names a mechanism that this RSA-PSS key is not for"
    );
    key.set_default(CKA_ALLOWED_MECHANISMS, Value::Mechanisms(fitting));
    Ok(())
}

/// Not with the `pkcs1` crate, whose salts end at 255 bytes.
fn read_parameters(parameters: AnyRef) -> Result<Pss> {
    let mut fields = Reader::new(parameters.value());
    let [hash, mask, salt_len, trailer] = [0, 1, 2, 3].map(|at| fields.element(explicit(at)));
    let is_sound = parameters.tag() == SEQUENCE
        && fields.is_empty()
        && trailer.is_none_or(|trailer| der::decode(trailer) == Some(1u8));
    let salt_len = salt_len.map_or(Some(DEFAULT_SALT_LEN), der::decode).filter(|_| is_sound);
    let mgf1_hash = |mask| {
        let mask = der::decode::<AlgorithmId>(mask).filter(|mask| mask.oid == MGF1)?;
        mask.parameters?.decode_as().ok()
    };
    Ok(Pss {
        salt_len: decoded(salt_len, "RSA-PSS key's algorithm")? as usize,
        hash: hash.map_or(Ok(&hash::SHA1), |hash| hash_of(der::decode(hash)))?,
        mask_hash: mask.map_or(Ok(&hash::SHA1), |mask| hash_of(mgf1_hash(mask)))?,
    })
}

fn hash_of(algorithm: Option<AlgorithmId>) -> Result<&'static Hash> {
    let oid = decoded(algorithm, "RSA-PSS key's hash or mask")?.oid;
    let mut hashes = MECHANISMS.iter().map(|(hash, _)| *hash);
    hashes.find(|hash| der::decode(hash.oid) == Some(oid)).ok_or_else(|| {
        refusal!(CKR_ATTRIBUTE_VALUE_INVALID, "RSA-PSS with the hash {oid} is not supported")
    })
}
