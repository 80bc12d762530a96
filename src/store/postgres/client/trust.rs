//! Whether a server is the one meant, by libpq's rules. rustls's own checks are the web's, which
//! refuse the certificates that PostgreSQL's manual has people make.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, Error, OtherError, SignatureScheme};

use crate::crypto::aws_lc::x509::{AlternativeName, Certificate, Roots, Scheme, Verdict};
use crate::crypto::hash::{SHA256, SHA384, SHA512};
use crate::text;

static SCHEMES: [(SignatureScheme, Scheme); 10] = [
    (SignatureScheme::ECDSA_NISTP256_SHA256, Scheme::Ecdsa(&SHA256, Some(256))),
    (SignatureScheme::ECDSA_NISTP384_SHA384, Scheme::Ecdsa(&SHA384, Some(384))),
    (SignatureScheme::ECDSA_NISTP521_SHA512, Scheme::Ecdsa(&SHA512, Some(521))),
    (SignatureScheme::ED25519, Scheme::Ed25519),
    (SignatureScheme::RSA_PSS_SHA256, Scheme::RsaPss(&SHA256)),
    (SignatureScheme::RSA_PSS_SHA384, Scheme::RsaPss(&SHA384)),
    (SignatureScheme::RSA_PSS_SHA512, Scheme::RsaPss(&SHA512)),
    (SignatureScheme::RSA_PKCS1_SHA256, Scheme::RsaPkcs1(&SHA256)),
    (SignatureScheme::RSA_PKCS1_SHA384, Scheme::RsaPkcs1(&SHA384)),
    (SignatureScheme::RSA_PKCS1_SHA512, Scheme::RsaPkcs1(&SHA512)),
];

pub(crate) struct Checks {
    pub(crate) roots: Option<Roots>,
    /// The host that the certificate must name.
    pub(crate) host: Option<String>,
}

impl ServerCertVerifier for Checks {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        _: &ServerName,
        _ocsp: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let certificate = parse(certificate)?;
        if let Some(roots) = &self.roots {
            let intermediates = intermediates.iter().map(parse).collect::<Result<Vec<_>, _>>()?;
            match roots.verify_chain(&certificate, &intermediates).map_err(refusal)? {
                Verdict::Trusted => {}
                Verdict::UnknownIssuer => return Err(CertificateError::UnknownIssuer.into()),
                Verdict::Revoked => return Err(CertificateError::Revoked.into()),
                Verdict::Refused(cause) => return Err(refusal(cause)),
            }
        }
        if let Some(host) = &self.host {
            let names = names_for(host, certificate.alternative_names(), certificate.common_name());
            if !names.iter().any(|name| matches(name, host)) {
                let names = Vec::from_iter(names.iter().take(8).map(show)).join(", ");
                return Err(refusal(format!(
                    "it is not valid for name {host}, only for [{names}]"
                )));
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let scheme = scheme(signature).map(|scheme| match scheme {
            // Before TLS 1.3, a scheme goes with any curve.
            Scheme::Ecdsa(hash, _) => Scheme::Ecdsa(hash, None),
            other => other,
        });
        verify(scheme, message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let scheme = scheme(signature).filter(|scheme| !matches!(scheme, Scheme::RsaPkcs1(_)));
        verify(scheme, message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        SCHEMES.iter().map(|(code, _)| *code).collect()
    }
}

impl fmt::Debug for Checks {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Checks").field("host", &self.host).finish_non_exhaustive()
    }
}

fn scheme(signature: &DigitallySignedStruct) -> Option<Scheme> {
    SCHEMES.iter().find(|(code, _)| *code == signature.scheme).map(|(_, scheme)| *scheme)
}

fn verify(
    scheme: Option<Scheme>,
    message: &[u8],
    certificate: &CertificateDer,
    signature: &DigitallySignedStruct,
) -> Result<HandshakeSignatureValid, Error> {
    let certificate = parse(certificate)?;
    match scheme.is_some_and(|it| certificate.has_signed(it, message, signature.signature())) {
        true => Ok(HandshakeSignatureValid::assertion()),
        false => Err(CertificateError::BadSignature.into()),
    }
}

fn parse(certificate: &CertificateDer) -> Result<Certificate, Error> {
    Certificate::parse(certificate).map_err(refusal)
}

fn refusal(cause: impl fmt::Display) -> Error {
    let cause: Box<dyn std::error::Error + Send + Sync> = cause.to_string().into();
    CertificateError::Other(OtherError(Arc::from(cause))).into()
}

/// The common name counts unless an alternative name is of the host's kind.
fn names_for(
    host: &str,
    mut names: Vec<AlternativeName>,
    common_name: Option<Vec<u8>>,
) -> Vec<AlternativeName> {
    let is_address = host.parse::<IpAddr>().is_ok();
    if !names.iter().any(|name| matches!(name, AlternativeName::Address(_)) == is_address) {
        names.extend(common_name.map(AlternativeName::Dns));
    }
    names
}

/// A leading `*` stands for one label.
fn matches(name: &AlternativeName, host: &str) -> bool {
    let name = match name {
        AlternativeName::Dns(name) => name,
        AlternativeName::Address(bytes) => {
            return address(bytes).is_some_and(|address| host.parse() == Ok(address));
        }
    };
    [host, host.strip_suffix('.').unwrap_or(host)].into_iter().any(|host| {
        match (name.strip_prefix(b"*."), host.split_once('.')) {
            (Some(domain @ [_, ..]), Some((label, rest))) => {
                !label.is_empty() && domain.eq_ignore_ascii_case(rest.as_bytes())
            }
            _ => name.eq_ignore_ascii_case(host.as_bytes()),
        }
    })
}

fn address(bytes: &[u8]) -> Option<IpAddr> {
    let long = || <[u8; 16]>::try_from(bytes).map(IpAddr::from);
    <[u8; 4]>::try_from(bytes).map(IpAddr::from).or_else(|_| long()).ok()
}

fn show(name: &AlternativeName) -> String {
    match name {
        AlternativeName::Dns(name) => text::escape(name),
        AlternativeName::Address(bytes) => address(bytes).map_or("?".into(), |it| it.to_string()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_is_one_whole_label() {
        let fits = |(name, host): (&str, _)| matches(&AlternativeName::Dns(name.into()), host);
        assert_eq!([("*.A.b", "x.a.B"), ("a.b", "a.b."), ("::1", "::1")].map(fits), [true; 3]);
        let bad = [
            ("*.a.b", "a.b"),
            ("*.a.b", ".a.b"),
            ("*.a.b", "x.y.a.b"),
            ("x*.a.b", "xy.a.b"),
            ("*.", "a."),
            ("*", "a"),
            ("a.b\0.c", "a.b"),
        ];
        assert_eq!(bad.map(fits), [false; 7]);
    }
}
