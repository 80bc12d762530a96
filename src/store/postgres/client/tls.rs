//! A socket with or without TLS, and the handshake that takes it from one to the other.

use std::io::{self, ErrorKind, Read, Write};
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use rustls::client::ResolvesClientCert;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::ServerName;
use rustls::sign::CertifiedKey;
use rustls::{
    AlertDescription, CertificateError, ClientConfig, ClientConnection, SignatureScheme,
    StreamOwned,
};

use super::socket::{Socket, retry};
use super::trust::Checks;
use super::url::{Demand, TlsMode, TlsSettings};
use super::{Host, tls_files};

const PROTOCOL: &[u8] = b"postgresql";

pub(crate) enum Stream {
    Plain(Socket),
    Tls(Box<StreamOwned<ClientConnection, Socket>>),
}

impl Stream {
    pub(crate) async fn encrypt(
        mut socket: Socket,
        host: &Host,
        settings: &TlsSettings,
    ) -> io::Result<Self> {
        #[allow(
            deprecated,
            reason = "it lacks post-quantum groups; the other would pin AWS-LC twice"
        )]
        let provider = rustls::crypto::ring::default_provider();
        let key = tls_files::identity(settings, &provider)?.map(Arc::new);
        let identity = Arc::new(Identity { key, was_shown: AtomicBool::new(false) });
        let config = configure(provider, identity.clone(), host, settings)?;
        // The name is only sent, and an address in its place is not.
        let name = ServerName::try_from(host.name.clone()).unwrap_or(Ipv4Addr::UNSPECIFIED.into());
        let mut tls = ClientConnection::new(config.into(), name).map_err(io::Error::other)?;
        while tls.is_handshaking() {
            let step = retry(&mut socket, |socket| tls.complete_io(socket)).await;
            step.map_err(|error| explain(error, settings))?;
        }
        // Nothing else shows that this is not some other service with the same certificate.
        if settings.is_direct && tls.alpn_protocol() != Some(PROTOCOL) {
            return Err(io::Error::other("sslnegotiation=direct needs a server that answers ALPN"));
        }
        if settings.client_certificate == Demand::Require && !identity.was_shown.load(Relaxed) {
            return Err(io::Error::other(match identity.key {
                Some(_) => "sslcertmode=require, but the server asks for no such certificate",
                None => "sslcertmode=require needs sslcert in the URL",
            }));
        }
        Ok(Self::Tls(Box::new(StreamOwned::new(tls, socket))))
    }

    /// In DER. `None` without TLS.
    pub(crate) fn server_certificate(&self) -> Option<Vec<u8>> {
        let Self::Tls(stream) = self else { return None };
        Some(stream.conn.peer_certificates()?.first()?.to_vec())
    }

    pub(crate) fn socket(&self) -> &Socket {
        match self {
            Self::Plain(socket) => socket,
            Self::Tls(stream) => &stream.sock,
        }
    }

    pub(crate) async fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = |this: &mut Self| match this {
            Self::Plain(socket) => socket.read(buffer),
            Self::Tls(stream) => stream.read(buffer),
        };
        retry(self, read).await
    }

    pub(crate) async fn send(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        let write_all = |this: &mut Self| loop {
            let written = match this {
                Self::Tls(stream) if stream.conn.wants_write() => {
                    stream.conn.write_tls(&mut stream.sock).map(|_| 0)
                }
                _ if bytes.is_empty() => return Ok(()),
                Self::Tls(stream) => stream.conn.writer().write(bytes),
                Self::Plain(socket) => socket.write(bytes),
            };
            bytes = &bytes[written?..];
        };
        retry(self, write_all).await
    }
}

impl AsMut<Socket> for Stream {
    fn as_mut(&mut self) -> &mut Socket {
        match self {
            Self::Plain(socket) => socket,
            Self::Tls(stream) => &mut stream.sock,
        }
    }
}

fn configure(
    provider: CryptoProvider,
    identity: Arc<Identity>,
    host: &Host,
    settings: &TlsSettings,
) -> io::Result<ClientConfig> {
    let checks = Checks {
        roots: tls_files::roots(settings)?,
        host: (settings.mode == TlsMode::VerifyFull).then(|| host.name.clone()),
    };
    let versions = [(3, &rustls::version::TLS13), (2, &rustls::version::TLS12)];
    let versions = versions.into_iter().filter(|(minor, _)| settings.versions.contains(minor));
    let mut config = ClientConfig::builder_with_provider(provider.into())
        .with_protocol_versions(&Vec::from_iter(versions.map(|(_, version)| version)))
        .map_err(io::Error::other)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(checks))
        .with_client_cert_resolver(identity);
    config.enable_sni = settings.sends_name;
    config.alpn_protocols = vec![PROTOCOL.into()];
    Ok(config)
}

/// A failed handshake, in terms of what can be changed.
fn explain(error: io::Error, settings: &TlsSettings) -> io::Error {
    use AlertDescription::{HandshakeFailure, InsufficientSecurity, ProtocolVersion};
    use rustls::Error::{AlertReceived, InvalidCertificate, InvalidMessage, PeerIncompatible};
    let cause = match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        _ if error.kind() == ErrorKind::TimedOut => return error,
        Some(InvalidCertificate(CertificateError::Other(cause))) => {
            return io::Error::other(format!("the server's certificate is refused: {cause}"));
        }
        Some(AlertReceived(ProtocolVersion)) => {
            "the server has no TLS version in common with Jeton"
        }
        Some(AlertReceived(HandshakeFailure | InsufficientSecurity) | PeerIncompatible(_)) => {
            "the server has no TLS cipher, curve or kind of key in common with Jeton"
        }
        None | Some(InvalidMessage(_)) if settings.is_direct => {
            "sslnegotiation=direct needs PostgreSQL 17 or later, with TLS"
        }
        _ => "the TLS handshake failed",
    };
    io::Error::other(format!("{cause}: {error}"))
}

#[derive(Debug)]
struct Identity {
    key: Option<Arc<CertifiedKey>>,
    was_shown: AtomicBool,
}

impl ResolvesClientCert for Identity {
    fn resolve(
        &self,
        _issuers: &[&[u8]],
        schemes: &[SignatureScheme],
    ) -> Option<Arc<CertifiedKey>> {
        let key = self.key.clone().filter(|it| it.key.choose_scheme(schemes).is_some());
        key.inspect(|_| self.was_shown.store(true, Relaxed))
    }

    fn has_certs(&self) -> bool {
        self.key.is_some()
    }
}
