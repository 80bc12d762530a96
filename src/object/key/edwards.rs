//! Edwards and Montgomery keys, encoded as RFC 8410 says.
//!
//! `CKA_EC_POINT` is stored as a DER octet string, on both halves of a pair.

use cryptoki_sys::*;

use super::kind::PairKind;
use crate::crypto::key_info::{AlgorithmId, Oid, PrivateKeyInfo, PublicKeyInfo};
use crate::crypto::public_key::{edwards, montgomery};
use crate::crypto::{self, Secret, der, random};
use crate::error::{Blame, Result};
use crate::object::rule::*;
use crate::object::{Attributes, KeyUse};

macro_rules! kind {
    ($key_type:ident, $name:literal, $usages:expr) => {
        PairKind {
            key_type: $key_type,
            name: $name,
            public_rules: &[
                given(CKA_EC_PARAMS, REQUIRED | IDENTIFIES),
                given(CKA_EC_POINT, REQUIRED | MATERIAL),
            ],
            private_rules: &[
                given(CKA_EC_PARAMS, REQUIRED | IDENTIFIES),
                given(CKA_VALUE, REQUIRED | MATERIAL | SECRET),
                given(CKA_EC_POINT, NOT_ON_GENERATE | NOT_ON_UNWRAP),
            ],
            usages: $usages,
            complete_public,
            complete_private,
            public_half,
            to_pkcs8,
            from_pkcs8: |der| from_pkcs8($key_type, der),
            from_public_key_info: |der| from_public_key_info($key_type, der),
        }
    };
}

pub(crate) static KINDS: &[PairKind] = &[
    kind!(CKK_EC_EDWARDS, "Edwards", &[CKA_SIGN, CKA_VERIFY]),
    kind!(CKK_EC_MONTGOMERY, "Montgomery", &[CKA_DERIVE]),
];

pub(crate) struct Curve {
    pub(crate) form: Form,
    oid: Oid,
    /// The standard's name for the curve, then the name of its algorithm.
    names: [&'static str; 2],
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    Edwards(edwards::Curve),
    Montgomery(montgomery::Curve),
}

static CURVES: [Curve; 4] = [
    Curve::new(Form::Edwards(edwards::Curve::Ed25519), "1.3.101.112", ["edwards25519", "Ed25519"]),
    Curve::new(Form::Edwards(edwards::Curve::Ed448), "1.3.101.113", ["edwards448", "Ed448"]),
    Curve::new(
        Form::Montgomery(montgomery::Curve::X25519),
        "1.3.101.110",
        ["curve25519", "X25519"],
    ),
    Curve::new(Form::Montgomery(montgomery::Curve::X448), "1.3.101.111", ["curve448", "X448"]),
];

impl Curve {
    const fn new(form: Form, oid: &str, names: [&'static str; 2]) -> Self {
        Self { form, oid: Oid::new_unwrap(oid), names }
    }

    pub(crate) fn of(key: &Attributes) -> Result<&'static Self> {
        Self::from_params(key.require_ulong(CKA_KEY_TYPE)?, key.require_bytes(CKA_EC_PARAMS)?)
    }

    /// A key of the Edwards type may be on any curve, since SoftHSM has no other type for them.
    pub(crate) fn from_params(key_type: CK_KEY_TYPE, params: &[u8]) -> Result<&'static Self> {
        let all = || CURVES.iter().filter(|it| key_type == CKK_EC_EDWARDS || it.is_of(key_type));
        let params = repair_params(params);
        let found = if let Some(oid) = der::unwrap(der::OID, params) {
            all().find(|curve| curve.oid.as_bytes() == oid)
        } else if let Some(name) = der::unwrap(der::PRINTABLE_STRING, params) {
            let is_name = |known: &&str| known.as_bytes().eq_ignore_ascii_case(name);
            all().find(|curve| curve.names.iter().any(is_name))
        } else {
            refuse!(CKR_DOMAIN_PARAMS_INVALID, "CKA_EC_PARAMS is neither a DER OID nor a name");
        };
        found.ok_or_else(|| {
            let names: Vec<_> = all().map(|curve| curve.names[0]).collect();
            refusal!(CKR_CURVE_NOT_SUPPORTED, "CKA_EC_PARAMS must name {}", names.join(" or "))
        })
    }

    fn from_algorithm(key_type: CK_KEY_TYPE, algorithm: AlgorithmId) -> Option<&'static Self> {
        CURVES.iter().find(|curve| curve.is_of(key_type) && curve.algorithm() == algorithm)
    }

    fn is_of(&self, key_type: CK_KEY_TYPE) -> bool {
        match self.form {
            Form::Edwards(_) => key_type == CKK_EC_EDWARDS,
            Form::Montgomery(_) => key_type == CKK_EC_MONTGOMERY,
        }
    }

    fn algorithm(&self) -> AlgorithmId<'static> {
        AlgorithmId { oid: self.oid, parameters: None }
    }

    /// The length of a private key and of a raw point.
    pub(crate) fn key_len(&self) -> usize {
        match self.form {
            Form::Edwards(curve) => curve.key_len(),
            Form::Montgomery(curve) => curve.key_len(),
        }
    }

    /// A new private key, and its raw point.
    pub(crate) fn generate(&self) -> Result<(Secret, Vec<u8>)> {
        let private = random::secret(self.key_len())?;
        let point = self.point_of(&private)?;
        Ok((private, point))
    }

    fn point_of(&self, private: &[u8]) -> crypto::Result<Vec<u8>> {
        match self.form {
            Form::Edwards(curve) => Ok(edwards::PrivateKey::new(curve, private)?.point()),
            Form::Montgomery(curve) => curve.public_key(private),
        }
    }

    fn check_point(&self, point: &[u8]) -> crypto::Result<()> {
        match self.form {
            Form::Edwards(curve) => edwards::PublicKey::new(curve, point).map(drop),
            Form::Montgomery(curve) => curve.check_point(point),
        }
    }

    /// Takes a point raw, or in an octet or bit string. The length tells which, since a raw point
    /// can look like DER.
    fn unwrap_point<'a>(&self, given: &'a [u8]) -> crypto::Result<&'a [u8]> {
        let mut reader = der::Reader::new(given);
        let in_bits = reader.bits(der::BIT_STRING).filter(|_| reader.is_empty());
        [Some(given), der::unwrap(der::OCTET_STRING, given), in_bits]
            .into_iter()
            .flatten()
            .find(|point| point.len() == self.key_len())
            .ok_or(crypto::Error::Invalid("the point has the wrong length for the curve"))
    }
}

/// OpenSC up to 0.25 gives this name a wrong length.
pub(super) fn repair_params(params: &[u8]) -> &[u8] {
    if params == b"\x13\x0bcurve25519" { b"\x13\x0acurve25519" } else { params }
}

/// The type whose rules and mechanisms apply to a key. An X25519 or X448 key keeps the
/// `CKA_KEY_TYPE` that it was given, so that its maker finds it, but acts as a Montgomery key.
pub(crate) fn acting_type(key: &Attributes) -> Option<CK_KEY_TYPE> {
    let stated = key.ulong(CKA_KEY_TYPE)?;
    Some(if may_have_type(key, stated) { CKK_EC_MONTGOMERY } else { stated })
}

/// Whether the key is on X25519 or X448, and the type is one of the two that those can have.
pub(crate) fn may_have_type(key: &Attributes, key_type: CK_KEY_TYPE) -> bool {
    let is_montgomery = |params| Curve::from_params(CKK_EC_MONTGOMERY, params).is_ok();
    matches!(key_type, CKK_EC_EDWARDS | CKK_EC_MONTGOMERY)
        && key.bytes(CKA_EC_PARAMS).is_some_and(is_montgomery)
}

/// Gives X25519 or X448 material whichever of its two types the template asks for.
pub(crate) fn take_asked_type(material: &mut Attributes, template: &Attributes) {
    if let Some(asked) = template.ulong(CKA_KEY_TYPE).filter(|it| may_have_type(material, *it)) {
        material.set(CKA_KEY_TYPE, asked);
    }
}

/// Whether `CKA_EC_PARAMS` gives a name and not an identifier.
pub(crate) fn has_named_curve(key: &Attributes) -> bool {
    key.bytes(CKA_EC_PARAMS).is_some_and(|params| der::unwrap(der::OID, params).is_none())
}

/// The point without its DER wrapping; `None` unless this is an Edwards or Montgomery key.
pub(crate) fn raw_point(key: &Attributes) -> Option<&[u8]> {
    key.ulong(CKA_KEY_TYPE).filter(|&kind| matches!(kind, CKK_EC_EDWARDS | CKK_EC_MONTGOMERY))?;
    der::unwrap(der::OCTET_STRING, key.bytes(CKA_EC_POINT)?)
}

/// A point on the key's curve, in whatever form, as a raw one.
pub(super) fn plain_point(key: &Attributes, point: &[u8]) -> Option<Vec<u8>> {
    Curve::of(key).ok()?.unwrap_point(point).ok().map(<[u8]>::to_vec)
}

/// The length of the key's raw point.
pub(crate) fn point_len(key: &Attributes) -> Result<usize> {
    Ok(Curve::of(key)?.key_len())
}

/// The secret that a Montgomery private key shares with a peer's point, raw or wrapped.
pub(crate) fn agree(private: &KeyUse, peer: &[u8]) -> Result<Secret> {
    agree_on(Curve::of(private)?, private.value()?, peer)
}

/// The raw point of a key made for this one use, and the secret it shares with a Montgomery key.
pub(crate) fn agree_ephemeral(public: &Attributes) -> Result<(Vec<u8>, Secret)> {
    let curve = Curve::of(public)?;
    let (private, point) = curve.generate()?;
    Ok((point, agree_on(curve, &private, public.require_bytes(CKA_EC_POINT)?)?))
}

fn agree_on(curve: &Curve, private: &[u8], peer: &[u8]) -> Result<Secret> {
    let Form::Montgomery(function) = curve.form else {
        refuse!(CKR_KEY_TYPE_INCONSISTENT, "an Edwards key cannot agree on a secret");
    };
    let shared = curve.unwrap_point(peer).and_then(|peer| function.agree(private, peer));
    shared.blame(CKR_MECHANISM_PARAM_INVALID, "the peer's key")
}

fn complete_public(key: &mut Attributes) -> Result<()> {
    let curve = Curve::of(key)?;
    let given = key.require_bytes(CKA_EC_POINT)?;
    let point =
        curve.unwrap_point(given).blame(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_EC_POINT")?.to_vec();
    if !key.is(CKA_LOCAL) {
        curve.check_point(&point).blame(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_EC_POINT")?;
    }
    set_public(key, curve, &point)
}

fn complete_private(key: &mut Attributes) -> Result<()> {
    let curve = Curve::of(key)?;
    let given = key.bytes(CKA_EC_POINT).filter(|point| !point.is_empty());
    let given = given.map(|point| curve.unwrap_point(point)).transpose();
    let given = given.blame(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_EC_POINT")?;
    let point = match given {
        Some(point) if key.is(CKA_LOCAL) => point.to_vec(),
        _ => curve
            .point_of(key.require_bytes(CKA_VALUE)?)
            .blame(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_VALUE")?,
    };
    ensure!(
        given.is_none_or(|given| given == point),
        CKR_TEMPLATE_INCONSISTENT,
        "CKA_EC_POINT does not belong to CKA_VALUE"
    );
    set_public(key, curve, &point)
}

fn set_public(key: &mut Attributes, curve: &Curve, point: &[u8]) -> Result<()> {
    key.set(CKA_EC_PARAMS, repair_params(key.require_bytes(CKA_EC_PARAMS)?).to_vec());
    key.set(CKA_EC_POINT, der::wrap(der::OCTET_STRING, point)?);
    let info = PublicKeyInfo { algorithm: curve.algorithm(), key: point };
    key.set(CKA_PUBLIC_KEY_INFO, info.encode()?);
    Ok(())
}

fn public_half(private: &Attributes) -> Result<Attributes> {
    Ok(Attributes::default()
        .with(CKA_EC_PARAMS, private.require_bytes(CKA_EC_PARAMS)?)
        .with(CKA_EC_POINT, private.require_bytes(CKA_EC_POINT)?))
}

fn to_pkcs8(private: &Attributes) -> Result<Secret> {
    let key = der::wrap(der::OCTET_STRING, private.require_bytes(CKA_VALUE)?)?;
    Ok(PrivateKeyInfo { algorithm: Curve::of(private)?.algorithm(), key: &key }.encode()?)
}

fn from_pkcs8(key_type: CK_KEY_TYPE, encoded: &[u8]) -> Result<Option<Attributes>> {
    let Some(info) = PrivateKeyInfo::parse(encoded) else { return Ok(None) };
    let Some(curve) = Curve::from_algorithm(key_type, info.algorithm) else { return Ok(None) };
    let Some(value) = der::unwrap(der::OCTET_STRING, info.key) else {
        refuse!(CKR_ATTRIBUTE_VALUE_INVALID, "the {} private key is malformed", curve.names[1]);
    };
    material(curve, CKA_VALUE, value).map(Some)
}

fn from_public_key_info(key_type: CK_KEY_TYPE, encoded: &[u8]) -> Result<Option<Attributes>> {
    let Some(info) = PublicKeyInfo::parse(encoded) else { return Ok(None) };
    let Some(curve) = Curve::from_algorithm(key_type, info.algorithm) else { return Ok(None) };
    material(curve, CKA_EC_POINT, &der::wrap(der::OCTET_STRING, info.key)?).map(Some)
}

fn material(curve: &Curve, attribute: CK_ATTRIBUTE_TYPE, value: &[u8]) -> Result<Attributes> {
    let params = der::encode(&curve.oid)?;
    Ok(Attributes::default().with(CKA_EC_PARAMS, params).with(attribute, value))
}
