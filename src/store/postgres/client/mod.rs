//! A small PostgreSQL client. It starts no thread, raises no signal and never waits without a
//! limit, which rules out libpq and the clients built on an asynchronous runtime. Its `async`
//! functions do their own waiting, and are run as [questions](crate::store::question).

mod connection;
mod login;
mod password;
mod scram;
mod socket;
mod tls;
mod tls_files;
mod trust;
mod url;

use std::io;

pub use self::connection::{Connection, Fields, Statement, Value};
pub use self::login::connect;
pub use self::socket::addresses;
pub use self::url::{Host, Role, Url};

pub type Result<T, E = Fault> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    /// The connection failed or ended, so the fate of what was sent is unknown.
    #[error(transparent)]
    Lost(#[from] io::Error),
    /// The server refused a statement. `code` is the SQLSTATE.
    #[error("{message} (SQLSTATE {code})")]
    Refused { code: String, message: String },
}

impl Fault {
    fn other(cause: impl Into<String>) -> Self {
        Self::Lost(io::Error::other(cause.into()))
    }

    pub fn is_timeout(&self) -> bool {
        matches!(self, Self::Lost(error) if error.kind() == io::ErrorKind::TimedOut)
    }
}
