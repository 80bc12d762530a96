//! Mutual TLS, for both ends.

mod config;
mod names;
mod stream;

pub(super) use config::{client_config, server_config};
pub(super) use names::peer_of;
pub(super) use stream::TlsStream;
