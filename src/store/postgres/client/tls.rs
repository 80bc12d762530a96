//! TLS with libpq's modes and files. They are read at each connection, so that they can be
//! renewed.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{CertificateError, ClientConfig, ClientConnection, DigitallySignedStruct};
use rustls::{RootCertStore, SignatureScheme, StreamOwned};

use super::Host;
use super::socket::Socket;
use super::url::{TlsMode, TlsSettings};
use crate::os;

pub enum Stream {
    Plain(Socket),
    Tls(Box<StreamOwned<ClientConnection, Socket>>),
}

impl Stream {
    pub fn encrypt(mut socket: Socket, host: &Host, settings: &TlsSettings) -> io::Result<Self> {
        let name = ServerName::try_from(host.name.clone()).map_err(io::Error::other)?;
        let mut tls =
            ClientConnection::new(configure(settings)?.into(), name).map_err(io::Error::other)?;
        while tls.is_handshaking() {
            tls.complete_io(&mut socket)?;
        }
        Ok(Self::Tls(Box::new(StreamOwned::new(tls, socket))))
    }

    pub fn socket(&mut self) -> &mut Socket {
        match self {
            Self::Plain(socket) => socket,
            Self::Tls(stream) => &mut stream.sock,
        }
    }

    pub fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(socket) => socket.read(buffer),
            Self::Tls(stream) => stream.read(buffer),
        }
    }

    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Plain(socket) => socket.write_all(bytes),
            Self::Tls(stream) => stream.write_all(bytes).and_then(|()| stream.flush()),
        }
    }
}

fn configure(settings: &TlsSettings) -> io::Result<ClientConfig> {
    #[allow(deprecated, reason = "it lacks post-quantum groups; the other would pin AWS-LC twice")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let checks = Checks {
        chain: chain_verifier(settings, &provider)?,
        checks_name: settings.mode == TlsMode::VerifyFull,
        provider: provider.clone(),
    };
    let versions = [&rustls::version::TLS13, &rustls::version::TLS12];
    let builder = ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(if settings.allows_1_2 { &versions } else { &versions[..1] })
        .map_err(io::Error::other)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(checks));
    let mut config = match file(&settings.certificate, "postgresql.crt") {
        None => builder.with_no_client_auth(),
        Some(certificate) => {
            let path = file(&settings.key, "postgresql.key").unwrap_or(certificate.clone());
            let key = read::<PrivateKeyDer>(&path)?.swap_remove(0);
            builder.with_client_auth_cert(read(&certificate)?, key).map_err(about(&path))?
        }
    };
    config.enable_sni = settings.sends_name;
    config.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok(config)
}

/// As in libpq, the chain is checked in any mode if there are roots to check it against.
fn chain_verifier(
    settings: &TlsSettings,
    provider: &Arc<CryptoProvider>,
) -> io::Result<Option<Arc<WebPkiServerVerifier>>> {
    let Some(path) = file(&settings.roots, "root.crt") else {
        return match settings.mode < TlsMode::VerifyCa {
            true => Ok(None),
            false => Err(io::Error::other("checking the certificate needs sslrootcert in the URL")),
        };
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(read(&path)?);
    let revocations = file(&settings.revocations, "root.crl").map(|path| read(&path));
    WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone())
        .with_crls(revocations.transpose()?.unwrap_or_default())
        .build()
        .map(Some)
        .map_err(about(&path))
}

/// The file that the URL names, or else libpq's usual one if it exists.
fn file(named: &Option<PathBuf>, usual: &str) -> Option<PathBuf> {
    let usual = || Some(os::home()?.join(".postgresql").join(usual)).filter(|path| path.exists());
    named.clone().or_else(usual)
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

#[derive(Debug)]
struct Checks {
    chain: Option<Arc<WebPkiServerVerifier>>,
    checks_name: bool,
    provider: Arc<CryptoProvider>,
}

impl ServerCertVerifier for Checks {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        use CertificateError::{NotValidForName, NotValidForNameContext};
        let Some(chain) = &self.chain else { return Ok(ServerCertVerified::assertion()) };
        match chain.verify_server_cert(certificate, intermediates, name, ocsp, now) {
            // The name is looked at last, once the chain has passed.
            Err(rustls::Error::InvalidCertificate(
                NotValidForName | NotValidForNameContext { .. },
            )) if !self.checks_name => Ok(ServerCertVerified::assertion()),
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        verify_tls12_signature(message, certificate, signature, algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        verify_tls13_signature(message, certificate, signature, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
