//! X.509 certificates, alone or in a PKCS #7 bundle.

use crate::crypto::Result;
use crate::crypto::aws_lc::x509;

/// A certificate and the parts that a token stores beside it, each in DER.
#[derive(Clone)]
pub struct Certificate {
    pub(crate) der: Vec<u8>,
    pub(crate) subject: Vec<u8>,
    pub(crate) issuer: Vec<u8>,
    pub(crate) serial_number: Vec<u8>,
    pub(crate) public_key_info: Vec<u8>,
    /// From a PKCS #12 file.
    pub(crate) friendly_name: Option<Vec<u8>>,
    pub(crate) common_name: Option<Vec<u8>>,
    pub(crate) is_authority: bool,
}

impl Certificate {
    /// Reads the certificate at the start of `der`.
    pub(crate) fn parse(der: &[u8]) -> Result<Self> {
        Self::describe(&x509::Certificate::parse(der)?)
    }

    pub(crate) fn parse_pkcs7(ber: &[u8]) -> Result<Vec<Self>> {
        x509::parse_pkcs7(ber)?.iter().map(Self::describe).collect()
    }

    fn describe(certificate: &x509::Certificate) -> Result<Self> {
        Ok(Self {
            der: certificate.to_der()?,
            subject: certificate.subject()?,
            issuer: certificate.issuer()?,
            serial_number: certificate.serial_number()?,
            public_key_info: certificate.public_key_info()?,
            friendly_name: None,
            common_name: certificate.common_name_in_utf8(),
            is_authority: certificate.is_authority(),
        })
    }
}
