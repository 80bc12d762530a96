//! TLS over a stream whose reads and writes have time limits.

use std::io::{self, ErrorKind, Read, Write};

use rustls::Connection;
use rustls::pki_types::CertificateDer;

/// It writes only when it is written to, and says no goodbye: a child of `fork` may be the one to
/// drop it, and a frame's length shows whether it was cut short.
pub(crate) struct TlsStream<S> {
    tls: Connection,
    pub(crate) socket: S,
}

impl<S: Read + Write> TlsStream<S> {
    pub(crate) fn handshake(tls: impl Into<Connection>, socket: S) -> io::Result<Self> {
        let mut stream = Self { tls: tls.into(), socket };
        while stream.tls.is_handshaking() {
            // The alert tells the other end why.
            stream.flush().and_then(|()| stream.receive().inspect_err(|_| drop(stream.flush())))?;
        }
        stream.flush().map(|()| stream)
    }

    pub(crate) fn peer_certificate(&self) -> Option<&CertificateDer<'static>> {
        self.tls.peer_certificates()?.first()
    }

    fn receive(&mut self) -> io::Result<()> {
        match self.tls.read_tls(&mut self.socket) {
            Ok(0) => return Err(io::Error::new(ErrorKind::UnexpectedEof, "it has closed")),
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
        let processed = self.tls.process_new_packets();
        processed
            .map(drop)
            .map_err(|it| io::Error::new(ErrorKind::InvalidData, format!("TLS: {it}")))
    }
}

impl<S: Read + Write> Read for TlsStream<S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.tls.reader().read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.receive()?,
                result => return result,
            }
        }
    }
}

impl<S: Read + Write> Write for TlsStream<S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.flush().and_then(|()| self.tls.writer().write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        while self.tls.wants_write() {
            match self.tls.write_tls(&mut self.socket) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }
}
