//! The command's names for types of key, such as `rsa:3072` and `ml-dsa-65`.

use cryptoki_sys::*;

use crate::cli::failure::{Failure, Result, Status, quoted};
use crate::cli::files::certificate::Certificate;
use crate::crypto::der;
use crate::crypto::key_info::PublicKeyInfo;
use crate::crypto::public_key::ec::{CURVES, Curve};
use crate::crypto::public_key::number::Number;
use crate::object::key::edwards::acting_type;
use crate::object::key::{self, edwards};
use crate::object::{Attributes, Object, Origin, Policy};

pub(crate) const HELP: &str = "\
Key pairs:
  rsa[:BITS]                     3072 bits unless given
  p224 p256 p384 p521 secp256k1 brainpoolP{224,256,320,384,512}r1
  p192                           with legacy mechanisms only, as is RSA below 1024
  ed25519 ed448 x25519 x448
  ml-dsa-{44,65,87} ml-kem-{512,768,1024}
  slh-dsa-{sha2,shake}-{128,192,256}{s,f}
  ffdhe{2048,3072,4096,8192}
Secret keys:
  aes[:BITS] aes-xts[:BITS] generic[:BITS] hkdf[:BITS] chacha20 poly1305
  hmac-sha{1,224,256,384,512}[:BITS] hmac-sha3-{224,256,384,512}[:BITS]
  des3                           with legacy mechanisms only";

/// What tells apart the keys of one `CKA_KEY_TYPE`.
#[derive(Clone, Copy)]
enum Variant {
    /// Of an RSA modulus.
    Bits(CK_ULONG),
    Curve(&'static Curve),
    /// The object identifier of an Edwards or Montgomery curve ends with this (RFC 8410).
    Arc(u8),
    Set(CK_ULONG),
    /// One of RFC 7919's, by its size.
    Group(usize),
    SecretBits(CK_ULONG),
    FixedSecret,
}

#[derive(Clone, Copy)]
pub(crate) struct KeyType {
    name: &'static str,
    pub(crate) key_type: CK_KEY_TYPE,
    pub(crate) generator: CK_MECHANISM_TYPE,
    variant: Variant,
    pub(crate) is_size_given: bool,
}

macro_rules! key_types {
    ($($key_type:ident by $generator:ident: $($name:literal $variant:expr),+;)+) => {{
        use Variant::*;
        &[$($(KeyType {
            name: $name,
            key_type: $key_type,
            generator: $generator,
            variant: $variant,
            is_size_given: false,
        },)+)+]
    }};
}

/// All but the Weierstrass curves, which the library lists.
static TYPES: &[KeyType] = key_types! {
    CKK_RSA by CKM_RSA_PKCS_KEY_PAIR_GEN: "rsa" Bits(3072);
    CKK_EC_EDWARDS by CKM_EC_EDWARDS_KEY_PAIR_GEN: "ed25519" Arc(112), "ed448" Arc(113);
    CKK_EC_MONTGOMERY by CKM_EC_MONTGOMERY_KEY_PAIR_GEN: "x25519" Arc(110), "x448" Arc(111);
    CKK_ML_DSA by CKM_ML_DSA_KEY_PAIR_GEN: "ml-dsa-44" Set(CKP_ML_DSA_44),
        "ml-dsa-65" Set(CKP_ML_DSA_65), "ml-dsa-87" Set(CKP_ML_DSA_87);
    CKK_ML_KEM by CKM_ML_KEM_KEY_PAIR_GEN: "ml-kem-512" Set(CKP_ML_KEM_512),
        "ml-kem-768" Set(CKP_ML_KEM_768), "ml-kem-1024" Set(CKP_ML_KEM_1024);
    CKK_SLH_DSA by CKM_SLH_DSA_KEY_PAIR_GEN:
        "slh-dsa-sha2-128s" Set(CKP_SLH_DSA_SHA2_128S),
        "slh-dsa-sha2-128f" Set(CKP_SLH_DSA_SHA2_128F),
        "slh-dsa-sha2-192s" Set(CKP_SLH_DSA_SHA2_192S),
        "slh-dsa-sha2-192f" Set(CKP_SLH_DSA_SHA2_192F),
        "slh-dsa-sha2-256s" Set(CKP_SLH_DSA_SHA2_256S),
        "slh-dsa-sha2-256f" Set(CKP_SLH_DSA_SHA2_256F),
        "slh-dsa-shake-128s" Set(CKP_SLH_DSA_SHAKE_128S),
        "slh-dsa-shake-128f" Set(CKP_SLH_DSA_SHAKE_128F),
        "slh-dsa-shake-192s" Set(CKP_SLH_DSA_SHAKE_192S),
        "slh-dsa-shake-192f" Set(CKP_SLH_DSA_SHAKE_192F),
        "slh-dsa-shake-256s" Set(CKP_SLH_DSA_SHAKE_256S),
        "slh-dsa-shake-256f" Set(CKP_SLH_DSA_SHAKE_256F);
    CKK_DH by CKM_DH_PKCS_KEY_PAIR_GEN: "ffdhe2048" Group(2048), "ffdhe3072" Group(3072),
        "ffdhe4096" Group(4096), "ffdhe8192" Group(8192);
    CKK_AES by CKM_AES_KEY_GEN: "aes" SecretBits(256);
    CKK_AES_XTS by CKM_AES_XTS_KEY_GEN: "aes-xts" SecretBits(512);
    CKK_CHACHA20 by CKM_CHACHA20_KEY_GEN: "chacha20" FixedSecret;
    CKK_POLY1305 by CKM_POLY1305_KEY_GEN: "poly1305" FixedSecret;
    CKK_DES3 by CKM_DES3_KEY_GEN: "des3" FixedSecret;
    CKK_GENERIC_SECRET by CKM_GENERIC_SECRET_KEY_GEN: "generic" SecretBits(256);
    CKK_HKDF by CKM_HKDF_KEY_GEN: "hkdf" SecretBits(256);
    CKK_SHA_1_HMAC by CKM_SHA_1_KEY_GEN: "hmac-sha1" SecretBits(160);
    CKK_SHA224_HMAC by CKM_SHA224_KEY_GEN: "hmac-sha224" SecretBits(224);
    CKK_SHA256_HMAC by CKM_SHA256_KEY_GEN: "hmac-sha256" SecretBits(256);
    CKK_SHA384_HMAC by CKM_SHA384_KEY_GEN: "hmac-sha384" SecretBits(384);
    CKK_SHA512_HMAC by CKM_SHA512_KEY_GEN: "hmac-sha512" SecretBits(512);
    CKK_SHA3_224_HMAC by CKM_SHA3_224_KEY_GEN: "hmac-sha3-224" SecretBits(224);
    CKK_SHA3_256_HMAC by CKM_SHA3_256_KEY_GEN: "hmac-sha3-256" SecretBits(256);
    CKK_SHA3_384_HMAC by CKM_SHA3_384_KEY_GEN: "hmac-sha3-384" SecretBits(384);
    CKK_SHA3_512_HMAC by CKM_SHA3_512_KEY_GEN: "hmac-sha3-512" SecretBits(512);
};

impl KeyType {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let (name, bits) = text.split_once(':').map_or((text, None), |(a, b)| (a, Some(b)));
        let mut found = Self::named(name).ok_or_else(|| {
            failure!(Usage, "{} is no type of key", quoted(text.as_bytes())).advise(HELP)
        })?;
        match (&mut found.variant, bits.map(str::parse)) {
            (_, None) => {}
            (Variant::Bits(bits), Some(Ok(given))) => *bits = given,
            (Variant::SecretBits(bits), Some(Ok(given))) if given % 8 == 0 => *bits = given,
            _ => {
                return Err(
                    failure!(Usage, "{} has no valid size", quoted(text.as_bytes())).advise(HELP)
                );
            }
        }
        Ok(Self { is_size_given: bits.is_some(), ..found })
    }

    fn named(name: &str) -> Option<Self> {
        let curves = CURVES.iter().map(|curve| Self {
            name: curve.names[0],
            key_type: CKK_EC,
            generator: CKM_EC_KEY_PAIR_GEN,
            variant: Variant::Curve(curve),
            is_size_given: false,
        });
        let is_name = |known: &&str| simplified(known) == simplified(name);
        TYPES.iter().copied().chain(curves).find(|known| match known.variant {
            Variant::Curve(curve) => curve.names.iter().any(is_name),
            _ => is_name(&known.name),
        })
    }

    pub(crate) fn is_secret(&self) -> bool {
        matches!(self.variant, Variant::SecretBits(_) | Variant::FixedSecret)
    }

    /// What a secret key, or the public half of a pair, is generated from.
    pub(crate) fn template(&self) -> Result<Attributes> {
        let template = Attributes::default().with(CKA_KEY_TYPE, self.key_type);
        Ok(match self.variant {
            Variant::Bits(bits) => template.with(CKA_MODULUS_BITS, bits),
            Variant::Curve(curve) => template.with(CKA_EC_PARAMS, curve.identifier),
            Variant::Arc(arc) => {
                template.with(CKA_EC_PARAMS, der::wrap(der::OID, &[43, 101, arc])?)
            }
            Variant::Set(set) => template.with(CKA_PARAMETER_SET, set),
            Variant::SecretBits(bits) => template.with(CKA_VALUE_LEN, bits / 8),
            Variant::Group(bits) => template
                .with(CKA_PRIME, Number::ffdhe_prime(bits)?.to_bytes()?)
                .with(CKA_BASE, vec![2]),
            Variant::FixedSecret => template,
        })
    }

    fn describe(&self, key: &Attributes) -> Option<String> {
        let sized = |bits| format!("{}:{bits}", self.name);
        let same = |is_same: bool| is_same.then(|| self.name.to_owned());
        match self.variant {
            Variant::Bits(_) => key.ulong(CKA_MODULUS_BITS).map(sized),
            Variant::SecretBits(_) => key.ulong(CKA_VALUE_LEN).map(|len| sized(len * 8)),
            Variant::Set(_) | Variant::Group(_) => {
                same(self.template().ok()?.iter().all(|(name, value)| key.get(name) == Some(value)))
            }
            Variant::Arc(_) => {
                let form = |key| edwards::Curve::of(key).ok().map(|curve| curve.form);
                same(form(key) == form(&self.template().ok()?))
            }
            Variant::Curve(_) | Variant::FixedSecret => same(true),
        }
    }
}

fn simplified(name: &str) -> String {
    name.replace(['-', '_'], "").to_ascii_lowercase()
}

/// The type of a key as [`KeyType::parse`] reads it, where it reads it at all.
pub(crate) fn describe(key: &Attributes) -> String {
    let Some(key_type) = acting_type(key) else { return String::new() };
    if let (CKK_EC, Ok(curve)) = (key_type, key::ec::curve(key)) {
        return curve.names[0].replace("P-", "p");
    }
    if let (CKK_DSA, Ok(bits)) = (key_type, key::dsa::prime_bits(key)) {
        return format!("dsa:{bits}");
    }
    let mut candidates = TYPES.iter().filter(|known| known.key_type == key_type);
    candidates.find_map(|known| known.describe(key)).unwrap_or_else(|| {
        let name = key::secret_kind(key_type).map(|kind| kind.name);
        let name = name.or(key::pair_kind(key_type).map(|kind| kind.name));
        name.unwrap_or_default().to_ascii_lowercase()
    })
}

/// Checks the material of a key from a file, and adds the attributes that follow from it.
pub fn complete(material: &Attributes) -> Result<Object> {
    // Whether a small key may come in is for the token to say.
    let policy = Policy { legacy: true, ..Policy::default() };
    Object::new(material.clone(), Attributes::default(), Origin::Created, policy)
        .map_err(|error| Failure::new(Status::Input, error))
}

/// The public key of either half of a pair, or of a certificate. It has the token's form unless
/// the algorithm is one that Jeton lacks.
pub(crate) fn public_key_info_of(object: &Object) -> Option<Vec<u8>> {
    if object.class() != CKO_CERTIFICATE {
        return object.bytes(CKA_PUBLIC_KEY_INFO).map(<[u8]>::to_vec);
    }
    Certificate::parse(object.bytes(CKA_VALUE)?).ok().as_ref().map(certified_key)
}

pub(crate) fn require_public_key_info(object: &Object) -> Result<Vec<u8>> {
    public_key_info_of(object)
        .ok_or_else(|| failure!(Refused, "the object holds no readable public key"))
}

pub fn certified_key(certificate: &Certificate) -> Vec<u8> {
    let material = key::from_public_key_info(&certificate.public_key_info).ok();
    let canonical = material.and_then(|material| public_key_info(&material).ok());
    canonical.unwrap_or_else(|| certificate.public_key_info.clone())
}

/// Of two in the token's form. A certificate and its key may differ on whether that is for PSS.
pub(crate) fn is_same_key(one: &[u8], other: &[u8]) -> bool {
    fn rsa_numbers(info: &[u8]) -> Option<&[u8]> {
        let PublicKeyInfo { algorithm, key } = PublicKeyInfo::parse(info)?;
        (algorithm == key::rsa::ALGORITHM || key::rsa::pss::algorithm(info).is_some())
            .then_some(key)
    }
    one == other || rsa_numbers(one).is_some_and(|numbers| Some(numbers) == rsa_numbers(other))
}

/// In the one form that the token gives it, so that keys can be compared.
pub(crate) fn public_key_info(material: &Attributes) -> Result<Vec<u8>> {
    Ok(complete(material)?.require_bytes(CKA_PUBLIC_KEY_INFO)?.to_vec())
}
