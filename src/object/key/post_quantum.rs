//! ML-KEM, ML-DSA and SLH-DSA keys.

use cryptoki_sys::*;

use super::kind::PairKind;
use crate::crypto::key_info::{AlgorithmId, Oid, PrivateKeyInfo, PublicKeyInfo};
use crate::crypto::public_key::check_len;
use crate::crypto::public_key::ml_dsa::{self, MlDsa};
use crate::crypto::public_key::ml_kem::{self, MlKem};
use crate::crypto::public_key::slh_dsa::{self, SlhDsa};
use crate::crypto::{self, Secret, der, random};
use crate::error::{Blame, Result};
use crate::heap;
use crate::object::Attributes;
use crate::object::rule::*;

const PARAMETER_SET: Rule = given(CKA_PARAMETER_SET, REQUIRED | IDENTIFIES);

/// Either the seed or the expanded key will do.
const SEEDED_RULES: &[Rule] = &[
    PARAMETER_SET,
    given(CKA_SEED, NOT_ON_GENERATE | NOT_ON_UNWRAP | SECRET),
    given(CKA_VALUE, MATERIAL | SECRET),
];
const UNSEEDED_RULES: &[Rule] = &[PARAMETER_SET, given(CKA_VALUE, REQUIRED | MATERIAL | SECRET)];

macro_rules! kind {
    ($key_type:ident, $name:literal, $private_rules:ident, $usages:expr) => {
        PairKind {
            key_type: $key_type,
            name: $name,
            public_rules: &[PARAMETER_SET, given(CKA_VALUE, REQUIRED | MATERIAL)],
            private_rules: $private_rules,
            usages: $usages,
            complete_public,
            complete_private,
            public_half,
            to_pkcs8,
            from_pkcs8: |der| from_pkcs8($key_type, der),
            from_public_key_info: |der| Ok(from_public_key_info($key_type, der)),
        }
    };
}

pub(crate) static KINDS: &[PairKind] = &[
    kind!(CKK_ML_KEM, "ML-KEM", SEEDED_RULES, &[CKA_ENCAPSULATE, CKA_DECAPSULATE]),
    kind!(CKK_ML_DSA, "ML-DSA", SEEDED_RULES, &[CKA_SIGN, CKA_VERIFY]),
    kind!(CKK_SLH_DSA, "SLH-DSA", UNSEEDED_RULES, &[CKA_SIGN, CKA_VERIFY]),
];

pub(crate) struct ParameterSet {
    pub(crate) algorithm: Algorithm,
    key_type: CK_KEY_TYPE,
    id: CK_ULONG,
    oid: Oid,
}

#[derive(Clone, Copy)]
pub(crate) enum Algorithm {
    MlKem(&'static MlKem),
    MlDsa(&'static MlDsa),
    SlhDsa(&'static SlhDsa),
}

static PARAMETER_SETS: [ParameterSet; 18] = [
    set(CKP_ML_KEM_512, 1, Algorithm::MlKem(&ml_kem::ML_KEM_512)),
    set(CKP_ML_KEM_768, 2, Algorithm::MlKem(&ml_kem::ML_KEM_768)),
    set(CKP_ML_KEM_1024, 3, Algorithm::MlKem(&ml_kem::ML_KEM_1024)),
    set(CKP_ML_DSA_44, 17, Algorithm::MlDsa(&ml_dsa::ML_DSA_44)),
    set(CKP_ML_DSA_65, 18, Algorithm::MlDsa(&ml_dsa::ML_DSA_65)),
    set(CKP_ML_DSA_87, 19, Algorithm::MlDsa(&ml_dsa::ML_DSA_87)),
    set(CKP_SLH_DSA_SHA2_128S, 20, Algorithm::SlhDsa(&slh_dsa::SHA2_128S)),
    set(CKP_SLH_DSA_SHA2_128F, 21, Algorithm::SlhDsa(&slh_dsa::SHA2_128F)),
    set(CKP_SLH_DSA_SHA2_192S, 22, Algorithm::SlhDsa(&slh_dsa::SHA2_192S)),
    set(CKP_SLH_DSA_SHA2_192F, 23, Algorithm::SlhDsa(&slh_dsa::SHA2_192F)),
    set(CKP_SLH_DSA_SHA2_256S, 24, Algorithm::SlhDsa(&slh_dsa::SHA2_256S)),
    set(CKP_SLH_DSA_SHA2_256F, 25, Algorithm::SlhDsa(&slh_dsa::SHA2_256F)),
    set(CKP_SLH_DSA_SHAKE_128S, 26, Algorithm::SlhDsa(&slh_dsa::SHAKE_128S)),
    set(CKP_SLH_DSA_SHAKE_128F, 27, Algorithm::SlhDsa(&slh_dsa::SHAKE_128F)),
    set(CKP_SLH_DSA_SHAKE_192S, 28, Algorithm::SlhDsa(&slh_dsa::SHAKE_192S)),
    set(CKP_SLH_DSA_SHAKE_192F, 29, Algorithm::SlhDsa(&slh_dsa::SHAKE_192F)),
    set(CKP_SLH_DSA_SHAKE_256S, 30, Algorithm::SlhDsa(&slh_dsa::SHAKE_256S)),
    set(CKP_SLH_DSA_SHAKE_256F, 31, Algorithm::SlhDsa(&slh_dsa::SHAKE_256F)),
];

/// NIST's arcs, under which each parameter set has a number.
const KEMS: Oid = Oid::new_unwrap("2.16.840.1.101.3.4.4");
const SIGNATURES: Oid = Oid::new_unwrap("2.16.840.1.101.3.4.3");

const fn set(id: CK_ULONG, arc: u32, algorithm: Algorithm) -> ParameterSet {
    let (key_type, group) = match algorithm {
        Algorithm::MlKem(_) => (CKK_ML_KEM, KEMS),
        Algorithm::MlDsa(_) => (CKK_ML_DSA, SIGNATURES),
        Algorithm::SlhDsa(_) => (CKK_SLH_DSA, SIGNATURES),
    };
    let Ok(oid) = group.push_arc(arc) else { panic!("the identifier is too long") };
    ParameterSet { algorithm, key_type, id, oid }
}

impl ParameterSet {
    pub(crate) fn of(key: &Attributes) -> Result<&'static Self> {
        Self::find(key.require_ulong(CKA_KEY_TYPE)?, key.require_ulong(CKA_PARAMETER_SET)?)
    }

    pub(crate) fn find(key_type: CK_KEY_TYPE, id: CK_ULONG) -> Result<&'static Self> {
        PARAMETER_SETS.iter().find(|set| (set.key_type, set.id) == (key_type, id)).ok_or_else(
            || refusal!(CKR_PARAMETER_SET_NOT_SUPPORTED, "CKA_PARAMETER_SET {id:#x} is unknown"),
        )
    }

    fn from_identifier(key_type: CK_KEY_TYPE, given: AlgorithmId) -> Option<&'static Self> {
        PARAMETER_SETS.iter().find(|set| set.key_type == key_type && set.identifier() == given)
    }

    fn identifier(&self) -> AlgorithmId<'static> {
        AlgorithmId { oid: self.oid, parameters: None }
    }

    /// The material of a new public key and of its private key.
    pub(crate) fn generate(&self) -> Result<(Attributes, Attributes)> {
        let mut private = self.material();
        let mut from_seed = |seed_len| {
            let seed = random::secret(seed_len)?;
            self.expand(&seed).inspect(|_| private.set(CKA_SEED, seed))
        };
        let (public, value) = match self.algorithm {
            Algorithm::MlKem(_) => from_seed(ml_kem::SEED_BYTES)?,
            Algorithm::MlDsa(_) => from_seed(ml_dsa::SEED_BYTES)?,
            Algorithm::SlhDsa(dsa) => {
                let value = dsa.generate()?;
                (dsa.public_key(&value)?.to_vec(), value)
            }
        };
        self.set_public_key_info(&mut private, &public)?;
        Ok((self.material().with(CKA_VALUE, public), private.with(CKA_VALUE, value)))
    }

    fn material(&self) -> Attributes {
        Attributes::default().with(CKA_PARAMETER_SET, self.id)
    }

    fn expand(&self, seed: &[u8]) -> crypto::Result<(Vec<u8>, Secret)> {
        match self.algorithm {
            Algorithm::MlKem(kem) => kem.expand(seed),
            Algorithm::MlDsa(dsa) => dsa.expand(seed),
            Algorithm::SlhDsa(_) => Err(crypto::Error::Invalid("SLH-DSA keys have no seed")),
        }
    }

    fn check_public(&self, public: &[u8]) -> crypto::Result<()> {
        match self.algorithm {
            Algorithm::MlKem(kem) => kem.check_public(public),
            Algorithm::MlDsa(dsa) => check_len(public, dsa.public_len),
            Algorithm::SlhDsa(dsa) => check_len(public, dsa.public_len),
        }
    }

    /// Checks a private key, and returns its public key.
    fn check_private(&self, private: &[u8]) -> crypto::Result<Vec<u8>> {
        match self.algorithm {
            Algorithm::MlKem(kem) => kem.check_private(private).and(kem.public_key(private)),
            Algorithm::SlhDsa(dsa) => dsa.private_key(private).and(dsa.public_key(private)),
            Algorithm::MlDsa(dsa) => return dsa.public_key(private),
        }
        .map(Vec::from)
    }

    fn set_public_key_info(&self, key: &mut Attributes, public: &[u8]) -> Result<()> {
        let info = PublicKeyInfo { algorithm: self.identifier(), key: public };
        key.set(CKA_PUBLIC_KEY_INFO, info.encode()?);
        Ok(())
    }
}

fn complete_public(key: &mut Attributes) -> Result<()> {
    let (set, public) = (ParameterSet::of(key)?, heap::copy(key.require_bytes(CKA_VALUE)?)?);
    set.check_public(&public).blame(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_VALUE")?;
    set.set_public_key_info(key, &public)
}

fn complete_private(key: &mut Attributes) -> Result<()> {
    let set = ParameterSet::of(key)?;
    // A key that lacks one of these may report it as empty, and be imported so elsewhere.
    for attribute in [CKA_SEED, CKA_VALUE] {
        if key.bytes(attribute).is_some_and(<[u8]>::is_empty) {
            key.remove(attribute);
        }
    }
    if key.is(CKA_LOCAL) && key.contains(CKA_VALUE) && key.contains(CKA_PUBLIC_KEY_INFO) {
        return Ok(());
    }
    let public = if let Some(seed) = key.bytes(CKA_SEED) {
        let (public, value) = set.expand(seed).blame(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_SEED")?;
        ensure!(
            key.bytes(CKA_VALUE).is_none_or(|given| given == *value),
            CKR_TEMPLATE_INCONSISTENT,
            "CKA_SEED does not expand to CKA_VALUE"
        );
        key.set(CKA_VALUE, value);
        public
    } else {
        set.check_private(key.require_bytes(CKA_VALUE)?)
            .blame(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_VALUE")?
    };
    set.set_public_key_info(key, &public)
}

fn public_half(private: &Attributes) -> Result<Attributes> {
    let info = private.require_bytes(CKA_PUBLIC_KEY_INFO)?;
    from_public_key_info(private.require_ulong(CKA_KEY_TYPE)?, info)
        .ok_or_else(|| refusal!(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_PUBLIC_KEY_INFO is malformed"))
}

/// A seed goes alone: that is the recommended form, and the only one that every reader takes.
fn to_pkcs8(private: &Attributes) -> Result<Secret> {
    let (set, value) = (ParameterSet::of(private)?, private.require_bytes(CKA_VALUE)?);
    let key = match (set.algorithm, private.bytes(CKA_SEED)) {
        (Algorithm::SlhDsa(_), _) => value.to_vec().into(),
        (_, Some(seed)) => der::wrap(der::implicit(0), seed)?,
        (_, None) => der::wrap(der::OCTET_STRING, value)?,
    };
    Ok(PrivateKeyInfo { algorithm: set.identifier(), key: &key }.encode()?)
}

fn from_pkcs8(key_type: CK_KEY_TYPE, encoded: &[u8]) -> Result<Option<Attributes>> {
    let Some(PrivateKeyInfo { algorithm, key }) = PrivateKeyInfo::parse(encoded) else {
        return Ok(None);
    };
    let Some(set) = ParameterSet::from_identifier(key_type, algorithm) else { return Ok(None) };
    let material = set.material();
    Ok(Some(if key_type == CKK_SLH_DSA {
        material.with(CKA_VALUE, key)
    } else if let Some(seed) = der::unwrap(der::implicit(0), key) {
        material.with(CKA_SEED, seed)
    } else if let Some(value) = der::unwrap(der::OCTET_STRING, key) {
        material.with(CKA_VALUE, value)
    } else if let Some((seed, value)) = seed_and_value(key) {
        material.with(CKA_SEED, seed).with(CKA_VALUE, value)
    } else {
        refuse!(CKR_ATTRIBUTE_VALUE_INVALID, "the key is not a seed, an expanded key or both");
    }))
}

fn seed_and_value(key: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut fields = der::Reader::sequence(key)?;
    let both = (fields.element(der::OCTET_STRING)?, fields.element(der::OCTET_STRING)?);
    fields.is_empty().then_some(both)
}

fn from_public_key_info(key_type: CK_KEY_TYPE, encoded: &[u8]) -> Option<Attributes> {
    let info = PublicKeyInfo::parse(encoded)?;
    let set = ParameterSet::from_identifier(key_type, info.algorithm)?;
    Some(set.material().with(CKA_VALUE, info.key))
}
