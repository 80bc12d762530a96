//! Where a server listens, and what TLS needs to reach it.

use std::fmt;
use std::net::Ipv6Addr;
use std::path::{Path, PathBuf};

#[derive(Clone, Debug, PartialEq)]
pub enum Address {
    Unix(PathBuf),
    Tls { host: String, port: u16 },
}

/// The settings under `[tls]`, which mean the same to a server and to a client.
#[derive(Clone, Debug, Default)]
pub(crate) struct TlsFiles {
    pub(crate) certificate: Option<PathBuf>,
    /// Without, the key is in the certificate's file.
    pub(crate) key: Option<PathBuf>,
    /// The authorities for the other end's certificate.
    pub(crate) ca: Option<PathBuf>,
    pub(crate) crl: Option<PathBuf>,
}

impl Address {
    /// A relative path starts at `folder`.
    pub(crate) fn parse(text: &str, folder: &Path) -> Result<Self, &'static str> {
        match text.split_once(':') {
            Some(("unix", path)) if !path.is_empty() => Ok(Self::Unix(folder.join(path))),
            Some(("tls", rest)) => Self::host_and_port(rest)
                .map(|(host, port)| Self::Tls { host, port })
                .ok_or("expected tls:HOST:PORT, with an IPv6 address in brackets"),
            _ => Err("expected an address such as unix:/run/jeton/socket or tls:HOST:PORT"),
        }
    }

    /// An IPv6 address loses its brackets.
    pub(crate) fn host_and_port(text: &str) -> Option<(String, u16)> {
        let (host, port) = text.rsplit_once(':')?;
        let host = match host.strip_prefix('[') {
            Some(rest) => rest.strip_suffix(']').filter(|it| it.parse::<Ipv6Addr>().is_ok())?,
            None => Some(host).filter(|it| !it.is_empty() && !it.contains([':', '/', ' ']))?,
        };
        Some((host.into(), port.parse().ok()?))
    }

    /// With commas between them.
    pub(crate) fn parse_list(text: &str, folder: &Path) -> Result<Vec<Self>, &'static str> {
        text.split(',').map(|address| Self::parse(address.trim(), folder)).collect()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
            Self::Tls { host, port } if host.contains(':') => write!(f, "tls:[{host}]:{port}"),
            Self::Tls { host, port } => write!(f, "tls:{host}:{port}"),
        }
    }
}
