//! The service: a server that gives each client process an engine of its own, and the engine that
//! such a client uses in place of the local one.

mod client;
mod server;
mod tls;
mod wire;

pub(crate) use client::Client;
pub use server::Server;
