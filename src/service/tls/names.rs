//! Who holds a certificate.

use std::io;

use rustls::pki_types::CertificateDer;
use webpki::EndEntityCert;

use crate::config::Peer;
use crate::crypto::aws_lc::x509::Certificate;

/// For one that has been verified. Its common name counts only if it has no DNS name or URI.
pub(crate) fn peer_of(certificate: &CertificateDer) -> io::Result<Peer> {
    let parsed = EndEntityCert::try_from(certificate).map_err(io::Error::other)?;
    let alternatives = parsed.valid_dns_names().chain(parsed.valid_uri_names());
    let mut names = Vec::from_iter(alternatives.map(String::from));
    if names.is_empty() {
        let common = Certificate::parse(certificate).ok().and_then(|it| it.common_name_in_utf8());
        names.extend(common.and_then(|name| String::from_utf8(name).ok()));
    }
    match names.is_empty() {
        true => Err(io::Error::other("its certificate has no name")),
        false => Ok(Peer::Certificate { names }),
    }
}
