//! The PostgreSQL store against real servers that fail. `make test-postgres` runs these.

#![allow(unsafe_code, clippy::undocumented_unsafe_blocks, clippy::duplicate_mod)]

#[macro_use]
#[path = "../api/support/mod.rs"]
pub mod support;
#[path = "../store/support.rs"]
pub mod stores;

mod access;
mod certificates;
mod failover;
mod faults;
mod libpq;
mod module;
mod pooling;
mod relay;
mod server;
mod terminator;

use std::time::Duration;

use jeton::config::{Config, PostgresSettings};
use jeton::store::postgres::Database;

fn settings() -> PostgresSettings {
    PostgresSettings { timeout: Duration::from_secs(30), ..Config::default().postgres }
}

fn database(url: &str, adjust: impl FnOnce(&mut PostgresSettings)) -> Database {
    let mut settings = settings();
    adjust(&mut settings);
    Database::new(url, &settings).unwrap()
}

/// Waits for something that is bound to happen.
#[track_caller]
fn eventually(mut has_happened: impl FnMut() -> bool) {
    for _ in 0..3000 {
        if has_happened() {
            return;
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    panic!("it never happened");
}
