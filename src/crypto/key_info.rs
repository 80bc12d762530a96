//! A key in DER together with its algorithm: `SubjectPublicKeyInfo` and PKCS #8.

use der::asn1::{BitStringRef, OctetStringRef};
use spki::SubjectPublicKeyInfoRef;
pub(crate) use spki::{AlgorithmIdentifierRef as AlgorithmId, ObjectIdentifier as Oid};

use super::der::{OCTET_STRING, Reader, decode, encode, explicit, implicit};
use super::{Result, Secret};

/// A `SubjectPublicKeyInfo` (RFC 5280).
pub(crate) struct PublicKeyInfo<'a> {
    pub(crate) algorithm: AlgorithmId<'a>,
    pub(crate) key: &'a [u8],
}

impl<'a> PublicKeyInfo<'a> {
    pub(crate) fn parse(der: &'a [u8]) -> Option<Self> {
        let info: SubjectPublicKeyInfoRef = decode(der)?;
        Some(Self { algorithm: info.algorithm, key: info.subject_public_key.as_bytes()? })
    }

    pub(crate) fn encode(&self) -> Result<Secret> {
        let subject_public_key = BitStringRef::from_bytes(self.key)?;
        encode(&SubjectPublicKeyInfoRef { algorithm: self.algorithm, subject_public_key })
    }
}

/// A `PrivateKeyInfo` (RFC 5958).
pub(crate) struct PrivateKeyInfo<'a> {
    pub(crate) algorithm: AlgorithmId<'a>,
    /// The contents of the `privateKey` octet string.
    pub(crate) key: &'a [u8],
}

impl<'a> PrivateKeyInfo<'a> {
    /// Passes over the attributes and the public key. Either version may have a public key or
    /// lack it, which the `pkcs8` crate refuses.
    pub(crate) fn parse(der: &'a [u8]) -> Option<Self> {
        let mut fields = Reader::sequence(der)?;
        fields.unsigned().filter(|version| matches!(version, [] | [1]))?;
        let info = Self { algorithm: fields.decode()?, key: fields.element(OCTET_STRING)? };
        fields.element(explicit(0));
        fields.bits(implicit(1));
        fields.is_empty().then_some(info)
    }

    pub(crate) fn encode(&self) -> Result<Secret> {
        encode(&pkcs8::PrivateKeyInfoRef::new(self.algorithm, OctetStringRef::new(self.key)?))
    }
}
