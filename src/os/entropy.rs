//! The kernel's random pool.

use std::fs::File;
use std::io::{self, Write};

/// Mixes bytes into the pool. They can add to its entropy, and never take from it.
pub(crate) fn add_entropy(bytes: &[u8]) -> io::Result<()> {
    File::options().write(true).open("/dev/urandom")?.write_all(bytes)
}
