//! A proxy that ends TLS at once, as `sslnegotiation=direct` has it, before a test's server.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use crate::server::Server;

/// Gives its port. The two files need not belong together.
pub fn start(server: &Server, certificate: &str, key: &str, protocols: &[&str]) -> u16 {
    #[allow(deprecated, reason = "it is the provider that the client is built with")]
    let provider = rustls::crypto::ring::default_provider();
    let key = PrivateKeyDer::from_pem_file(server.path(key)).unwrap();
    let chain = vec![CertificateDer::from_pem_file(server.path(certificate)).unwrap()];
    let identity = CertifiedKey::new(chain, provider.key_provider.load_private_key(key).unwrap());
    let mut config = ServerConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(SingleCertAndKey::from(identity)));
    config.alpn_protocols = protocols.iter().map(|name| name.as_bytes().into()).collect();
    let (config, target) = (Arc::new(config), server.port);
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let tls = ServerConnection::new(config.clone()).unwrap();
            thread::spawn(move || serve(StreamOwned::new(tls, client), target));
        }
    });
    port
}

fn serve(mut client: StreamOwned<ServerConnection, TcpStream>, port: u16) -> io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", port))?;
    for socket in [&client.sock, &server] {
        socket.set_read_timeout(Some(Duration::from_millis(2)))?;
    }
    loop {
        pass_on(&mut client, &mut server)?;
        pass_on(&mut server, &mut client)?;
    }
}

fn pass_on(from: &mut impl Read, to: &mut impl Write) -> io::Result<()> {
    let mut buffer = [0; 4096];
    match from.read(&mut buffer) {
        Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
        Ok(len) => to.write_all(&buffer[..len]),
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
            Ok(())
        }
        Err(error) => Err(error),
    }
}
