//! ECDH on Weierstrass and Montgomery curves: as a derivation, a KEM and a key wrap.

use cryptoki_sys::*;

use super::aes_wrap::{self, Transport};
use super::shared::{CURVE_BITS, CURVES, KEM, WRAPS, as_bad_ciphertext, require_private};
use crate::crypto::hash::{self, Hash};
use crate::crypto::public_key::kdf::Construction;
use crate::crypto::{Secret, der};
use crate::error::Result;
use crate::mechanism::params::public_key::{self as given, Layout};
use crate::mechanism::params::{self, Params, wrong_params};
use crate::mechanism::{
    Derivation, Derived, Family, Mechanism, Operation, Output, Padding, Purpose,
};
use crate::object::key::secret::{self, Source};
use crate::object::key::{ec, edwards};
use crate::object::{Attributes, KeyUse};

const BOTH_FORMS: &[CK_KEY_TYPE] = &[CKK_EC, CKK_EC_MONTGOMERY];

pub(crate) static ROWS: &[Mechanism] = &[
    mechanism!(CKM_ECDH1_DERIVE, CKF_DERIVE | KEM | CURVES, &Ecdh)
        .keys(BOTH_FORMS, CURVE_BITS)
        .params(params::Layout::PublicKey(Layout::Ecdh)),
    // Every supported Weierstrass curve has a cofactor of 1.
    mechanism!(CKM_ECDH1_COFACTOR_DERIVE, CKF_DERIVE | KEM | CURVES, &Ecdh)
        .keys(&[CKK_EC], CURVE_BITS)
        .params(params::Layout::PublicKey(Layout::Ecdh)),
    mechanism!(CKM_ECDH_AES_KEY_WRAP, WRAPS | CURVES, &EcdhAesWrap::Bare)
        .keys(BOTH_FORMS, CURVE_BITS)
        .params(params::Layout::PublicKey(Layout::EcdhAesWrap)),
    mechanism!(CKM_ECDH_COF_AES_KEY_WRAP, WRAPS | CURVES, &EcdhAesWrap::Der)
        .keys(&[CKK_EC], CURVE_BITS)
        .params(params::Layout::PublicKey(Layout::EcdhAesWrap)),
    mechanism!(CKM_ECDH_X_AES_KEY_WRAP, WRAPS | (CURVES & !CKF_EC_UNCOMPRESS), &EcdhAesWrap::Bare)
        .keys(&[CKK_EC_MONTGOMERY], (255, 448))
        .params(params::Layout::PublicKey(Layout::EcdhAesWrap)),
];

/// Each hash with the numbers of its X9.63 function and of its SP 800-56 one.
static KDFS: &[(&Hash, CK_EC_KDF_TYPE, CK_EC_KDF_TYPE)] = &[
    (&hash::SHA1, CKD_SHA1_KDF, CKD_SHA1_KDF_SP800),
    (&hash::SHA224, CKD_SHA224_KDF, CKD_SHA224_KDF_SP800),
    (&hash::SHA256, CKD_SHA256_KDF, CKD_SHA256_KDF_SP800),
    (&hash::SHA384, CKD_SHA384_KDF, CKD_SHA384_KDF_SP800),
    (&hash::SHA512, CKD_SHA512_KDF, CKD_SHA512_KDF_SP800),
    (&hash::SHA3_224, CKD_SHA3_224_KDF, CKD_SHA3_224_KDF_SP800),
    (&hash::SHA3_256, CKD_SHA3_256_KDF, CKD_SHA3_256_KDF_SP800),
    (&hash::SHA3_384, CKD_SHA3_384_KDF, CKD_SHA3_384_KDF_SP800),
    (&hash::SHA3_512, CKD_SHA3_512_KDF, CKD_SHA3_512_KDF_SP800),
];

enum Kdf {
    Null,
    Hashed { construction: Construction, hash: &'static Hash, shared_data: Vec<u8> },
}

impl Kdf {
    fn new(&given::Kdf { id, shared_data }: &given::Kdf) -> Result<Self> {
        if id == CKD_NULL {
            ensure!(
                shared_data.is_empty(),
                CKR_MECHANISM_PARAM_INVALID,
                "CKD_NULL takes no shared data"
            );
            return Ok(Self::Null);
        }
        let Some(&(hash, x963, _)) = KDFS.iter().find(|kdf| id == kdf.1 || id == kdf.2) else {
            refuse!(CKR_MECHANISM_PARAM_INVALID, "{id:#x} is not a supported ECDH KDF");
        };
        let construction = if id == x963 { Construction::X963 } else { Construction::OneStep };
        Ok(Self::Hashed { construction, hash, shared_data: shared_data.to_vec() })
    }

    /// `len` bytes or else one digest; without a hash, the shared secret as it is.
    fn apply(&self, shared: Secret, len: Option<usize>) -> Secret {
        match self {
            Self::Null => shared,
            Self::Hashed { construction, hash, shared_data } => {
                construction.derive(hash, &shared, shared_data, len.unwrap_or(hash.output_len))
            }
        }
    }

    fn key(&self, shared: Secret, template: &Attributes) -> Result<Attributes> {
        let bytes = self.apply(shared, secret::requested_len(template)?);
        secret::material(template, &bytes, Source::Agreed)
    }
}

fn is_weierstrass(key: &KeyUse) -> bool {
    key.key_type() == Some(CKK_EC)
}

fn point_len(key: &KeyUse) -> Result<usize> {
    if is_weierstrass(key) { Ok(ec::curve(key)?.point_len()) } else { edwards::point_len(key) }
}

fn agree(key: &KeyUse, peer: &[u8]) -> Result<Secret> {
    require_private(key)?;
    if is_weierstrass(key) { ec::agree(key, peer) } else { edwards::agree(key, peer) }
}

fn agree_ephemeral(key: &KeyUse) -> Result<(Vec<u8>, Secret)> {
    if is_weierstrass(key) { ec::agree_ephemeral(key) } else { edwards::agree_ephemeral(key) }
}

struct Ecdh;

impl Ecdh {
    fn params<'a>(params: &Params<'a>) -> Result<(Kdf, &'a [u8])> {
        match params.public_key() {
            Some(given::Params::Ecdh { kdf, peer }) => Ok((Kdf::new(kdf)?, peer)),
            _ => wrong_params(),
        }
    }

    fn kem_params(params: &Params) -> Result<Kdf> {
        let (kdf, peer) = Self::params(params)?;
        ensure!(
            peer.is_empty(),
            CKR_MECHANISM_PARAM_INVALID,
            "as a KEM, ECDH takes no pPublicData"
        );
        Ok(kdf)
    }
}

impl Family for Ecdh {
    fn derive<'a>(&self, input: Derivation<'a, '_>) -> Result<Derived<'a>> {
        let (kdf, peer) = Self::params(input.params)?;
        kdf.key(agree(input.base, peer)?, input.template).map(Derived::from)
    }

    fn encapsulate(
        &self,
        key: &KeyUse,
        params: &Params,
        template: &Attributes,
        ciphertext: &mut dyn Output,
    ) -> Result<Attributes> {
        let kdf = Self::kem_params(params)?;
        let ciphertext = ciphertext.reserve(point_len(key)?)?;
        let (point, shared) = agree_ephemeral(key)?;
        ciphertext.copy_from_slice(&point);
        kdf.key(shared, template)
    }

    fn decapsulate(
        &self,
        key: &KeyUse,
        params: &Params,
        template: &Attributes,
        ciphertext: &[u8],
    ) -> Result<Attributes> {
        let (kdf, usual_len) = (Self::kem_params(params)?, ciphertext.len() == point_len(key)?);
        let shared = agree(key, ciphertext).map_err(|error| as_bad_ciphertext(error, usual_len))?;
        kdf.key(shared, template)
    }
}

/// By the form in which it sends its point.
enum EcdhAesWrap {
    Bare,
    Der,
}

impl Family for EcdhAesWrap {
    fn unwrap_padding(&self) -> Padding {
        Padding::Zeros
    }

    fn start(&self, purpose: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        let Some(given::Params::EcdhAesWrap { aes_bits, kdf }) = params.public_key() else {
            return wrong_params();
        };
        let (kdf, point_len) = (Kdf::new(kdf)?, point_len(key)?);
        let prefix = match self {
            Self::Bare => Vec::new(),
            Self::Der => {
                let sample = der::wrap(der::OCTET_STRING, &vec![0; point_len])?;
                sample[..sample.len() - point_len].to_vec()
            }
        };
        let transport = EphemeralPoint { key: key.clone(), kdf, prefix, point_len };
        aes_wrap::start(purpose, *aes_bits, transport)
    }
}

/// Sends an AES key as the point of a throwaway key.
struct EphemeralPoint {
    key: KeyUse,
    kdf: Kdf,
    /// The DER tag and length before the point, if it is sent with them.
    prefix: Vec<u8>,
    point_len: usize,
}

impl EphemeralPoint {
    /// Unlike a derived key, this one is the first bytes of a raw secret.
    fn aes_key(&self, shared: Secret, len: usize) -> Result<Secret> {
        let mut key = self.kdf.apply(shared, Some(len));
        ensure!(
            len <= key.len(),
            CKR_MECHANISM_PARAM_INVALID,
            "the curve is too small for ulAESKeyBits"
        );
        key.truncate(len);
        Ok(key)
    }
}

impl Transport for EphemeralPoint {
    fn header_len(&self) -> usize {
        self.prefix.len() + self.point_len
    }

    /// The standard leaves the point's form open for the oldest mechanism. There a DER wrapping
    /// shows in the length, since what follows the point is whole blocks.
    fn header_len_in(&self, wrapped: &[u8]) -> usize {
        let mut after = der::Reader::new(wrapped);
        match after.element(der::OCTET_STRING) {
            Some(_) if !self.prefix.is_empty() => wrapped.len() - after.rest().len(),
            Some(point) if point.len() == self.point_len && aes_wrap::is_whole(after.rest()) => {
                wrapped.len() - after.rest().len()
            }
            _ => self.header_len(),
        }
    }

    fn send(&self, aes_len: usize, header: &mut [u8]) -> Result<Secret> {
        let (point, shared) = agree_ephemeral(&self.key)?;
        header.copy_from_slice(&[&self.prefix[..], &point].concat());
        self.aes_key(shared, aes_len)
    }

    fn receive(&self, aes_len: usize, header: &[u8]) -> Result<Secret> {
        let shared = agree(&self.key, header).map_err(|error| {
            error.recode(CKR_MECHANISM_PARAM_INVALID, CKR_ENCRYPTED_DATA_INVALID)
        })?;
        self.aes_key(shared, aes_len)
    }
}
