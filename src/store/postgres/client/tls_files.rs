//! libpq's certificate files. They are read at each connection, so that they can be renewed.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::url::{Demand, TlsMode, TlsSettings};
use crate::crypto::aws_lc::x509::{Certificate, Roots};
use crate::log::{self, Level};
use crate::os;

/// As in libpq, the chain is checked in any mode if there are roots to check it against.
pub(crate) fn roots(settings: &TlsSettings) -> io::Result<Option<Roots>> {
    // libpq passes over a missing file under `require` too, but there it was meant to protect.
    let is_optional = settings.mode < TlsMode::Require;
    let path = file(&settings.roots, "root.crt");
    let Some(path) = path.filter(|path| !(is_optional && is_passed_over(path))) else {
        return match settings.mode < TlsMode::VerifyCa {
            true => Ok(None),
            false => Err(io::Error::other("checking the certificate needs sslrootcert in the URL")),
        };
    };
    let certificates = read::<CertificateDer>(&path)?;
    let usable = Vec::from_iter(certificates.iter().filter_map(|it| Certificate::parse(it).ok()));
    if usable.is_empty() {
        return Err(about(&path)("it holds no well-formed certificate"));
    }
    let mut roots = Roots::new(&usable).map_err(about(&path))?;
    if let Some(path) = file(&settings.revocations, "root.crl") {
        for list in read::<CertificateRevocationListDer>(&path)? {
            roots.add_revocations(&list).map_err(about(&path))?;
        }
    }
    Ok(Some(roots))
}

/// The client's certificates and key.
pub(crate) fn identity(
    settings: &TlsSettings,
    provider: &CryptoProvider,
) -> io::Result<Option<CertifiedKey>> {
    let path = file(&settings.certificate, "postgresql.crt");
    let path = path.filter(|path| match settings.client_certificate {
        Demand::Disable => false,
        Demand::Prefer => !is_passed_over(path),
        Demand::Require => true,
    });
    let Some(path) = path else { return Ok(None) };
    let chain = read::<CertificateDer>(&path)?;
    let key_path = file(&settings.key, "postgresql.key").unwrap_or(path.clone());
    let key =
        provider.key_provider.load_private_key(read::<PrivateKeyDer>(&key_path)?.swap_remove(0));
    let key = key.map_err(|_| {
        about(&key_path)("the key is not P-256, P-384, Ed25519, or RSA of 2048 to 4096 bits")
    })?;
    // rustls's own comparison cannot read a certificate of version 1.
    let certified = Certificate::parse(&chain[0]).map_err(about(&path))?;
    if key.public_key().is_some_and(|public| !certified.has_key(&public)) {
        return Err(about(&key_path)("it is not the key of the client certificate"));
    }
    Ok(Some(CertifiedKey::new(chain, key)))
}

/// The file that the URL names, or else libpq's usual one if it exists.
fn file(named: &Option<PathBuf>, usual: &str) -> Option<PathBuf> {
    let usual = || Some(os::home()?.join(".postgresql").join(usual)).filter(|path| path.exists());
    named.clone().or_else(usual)
}

fn is_passed_over(path: &Path) -> bool {
    let is_missing = path
        .metadata()
        .is_err_and(|error| matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory));
    if is_missing {
        log::write(
            Level::Error,
            format_args!("going on without {}: it is missing", path.display()),
        );
    }
    is_missing
}

/// At least one item.
fn read<T: PemObject>(path: &Path) -> io::Result<Vec<T>> {
    let items = T::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<T>, _>>);
    match items {
        Ok(items) if !items.is_empty() => Ok(items),
        Err(pem::Error::Io(error)) => Err(about(path)(error)),
        // The parser's messages quote lines, which may be those of a key.
        _ => Err(about(path)("it holds no unencrypted PEM block of the expected kind")),
    }
}

fn about<E: std::fmt::Display>(path: &Path) -> impl Fn(E) -> io::Error {
    move |error| io::Error::other(format!("{}: {error}", path.display()))
}
