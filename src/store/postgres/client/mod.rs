//! A small PostgreSQL client. It starts no thread, raises no signal and never waits without a
//! limit, which rules out libpq and the clients built on an asynchronous runtime. Its `async`
//! functions do their own waiting, and are run as [questions](crate::store::question).

mod connection;
mod fault;
mod login;
mod password;
mod scram;
mod socket;
mod tls;
mod tls_files;
mod trust;
mod url;

pub(crate) use self::connection::{Answers, Connection, Fields, Statement, Value};
pub(crate) use self::fault::{Fault, Result};
pub(crate) use self::login::connect;
pub(crate) use self::socket::addresses;
pub use self::url::Url;
pub(crate) use self::url::{Host, Role};
