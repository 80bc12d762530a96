//! From the files that `[tls]` names to the settings of rustls.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::{Resumption, WebPkiServerVerifier};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::TLS13;
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use crate::config::TlsFiles;
use crate::crypto::Secret;
use crate::{limits, os};

/// No session is resumed, so each connection is checked against the present files.
pub(crate) fn server_config(files: &TlsFiles) -> io::Result<Arc<ServerConfig>> {
    let Loaded { provider, roots, revocations, identity } = Loaded::from(files)?;
    let verifier = WebPkiClientVerifier::builder_with_provider(roots, provider.clone())
        .with_crls(revocations)
        .only_check_end_entity_revocation();
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&TLS13])
        .map_err(io::Error::other)?
        .with_client_cert_verifier(verifier.build().map_err(io::Error::other)?)
        .with_cert_resolver(identity);
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(config.into())
}

pub(crate) fn client_config(files: &TlsFiles) -> io::Result<Arc<ClientConfig>> {
    let Loaded { provider, roots, revocations, identity } = Loaded::from(files)?;
    let verifier = WebPkiServerVerifier::builder_with_provider(roots, provider.clone())
        .with_crls(revocations)
        .only_check_end_entity_revocation();
    let mut config = ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&TLS13])
        .map_err(io::Error::other)?
        .with_webpki_verifier(verifier.build().map_err(io::Error::other)?)
        .with_client_cert_resolver(identity);
    // Its cache has a lock, which a fork could catch taken.
    config.resumption = Resumption::disabled();
    Ok(config.into())
}

struct Loaded {
    provider: Arc<CryptoProvider>,
    roots: Arc<RootCertStore>,
    revocations: Vec<CertificateRevocationListDer<'static>>,
    identity: Arc<SingleCertAndKey>,
}

impl Loaded {
    fn from(files: &TlsFiles) -> io::Result<Self> {
        #[allow(
            deprecated,
            reason = "it lacks post-quantum groups; the other would pin AWS-LC twice"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let (ca, mut roots) = (needed(&files.ca, "ca")?, RootCertStore::empty());
        read(ca)?.into_iter().try_for_each(|root| roots.add(root)).map_err(about(ca))?;
        let revocations = files.crl.as_deref().map(read).transpose()?.unwrap_or_default();

        let certificate = needed(&files.certificate, "certificate")?;
        let chain = read::<CertificateDer>(certificate)?;
        let key_path = files.key.as_deref().unwrap_or(certificate);
        let key = read::<PrivateKeyDer>(key_path)?.swap_remove(0);
        let key = provider.key_provider.load_private_key(key).map_err(|_| {
            about(key_path)("the key is not P-256, P-384, Ed25519, or RSA of 2048 to 4096 bits")
        })?;
        let identity = CertifiedKey::new(chain, key);
        identity.keys_match().map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => {
                about(key_path)("it is not the certificate's key")
            }
            error => about(certificate)(error),
        })?;
        Ok(Self { provider, roots: roots.into(), revocations, identity: Arc::new(identity.into()) })
    }
}

fn needed<'a>(path: &'a Option<PathBuf>, setting: &str) -> io::Result<&'a Path> {
    path.as_deref().ok_or_else(|| io::Error::other(format!("TLS needs `{setting}` under [tls]")))
}

/// At least one item.
fn read<T: PemObject>(path: &Path) -> io::Result<Vec<T>> {
    // A key's file fits, and so leaves no copy behind.
    let mut text = Secret::new(Vec::with_capacity(64 << 10));
    os::files::read(path, limits::FILE_BYTES, &mut text).map_err(about(path))?;
    // The parser's messages quote lines, which may be those of a key.
    let items = T::pem_slice_iter(&text).collect::<Result<Vec<T>, _>>().ok();
    items
        .filter(|items| !items.is_empty())
        .ok_or_else(|| about(path)("it holds no unencrypted PEM block of the expected kind"))
}

fn about<E: Display>(path: &Path) -> impl Fn(E) -> io::Error {
    move |error| io::Error::other(format!("{}: {error}", path.display()))
}
