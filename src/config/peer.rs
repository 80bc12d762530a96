//! Who a client of the service is.

use std::fmt;

use crate::text;

/// What the system, or a certificate, vouches for. The client itself has no say in it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Peer {
    /// A process on this machine, by the credentials of its Unix socket.
    Process { user: Account, groups: Vec<Account>, process: u32 },
    /// The holder of a certificate that the server trusts, by the names in it. It has at least one.
    Certificate { names: Vec<String> },
}

/// A user or a group of the system.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Account {
    pub(crate) id: u32,
    pub(crate) name: Option<String>,
}

/// The same for each process of one user, and for each connection with one certificate.
impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Process { user: Account { name: Some(name), .. }, .. } => {
                write!(f, "user:{}", text::escape(name.as_bytes()))
            }
            Self::Process { user, .. } => write!(f, "user:{}", user.id),
            Self::Certificate { names } => {
                write!(f, "certificate:{}", text::escape(names[0].as_bytes()))
            }
        }
    }
}
