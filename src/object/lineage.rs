//! What a secret session key has in common with its changed forms and its copies.

use std::any::Any;

use super::prepared::Prepared;
use crate::error::Result;
use crate::os::fork;

pub(crate) struct Lineage {
    /// The fork generation in which the first of them was made.
    pub(crate) process: u64,
    state: Prepared,
}

impl Lineage {
    pub(super) fn new() -> Self {
        Self { process: fork::generation(), state: Prepared::default() }
    }

    /// The one value of this type that they share.
    pub(crate) fn state<T: Any + Default + Send + Sync>(&self) -> Result<&T> {
        self.state.get_or_build(0, || Ok(T::default()))
    }
}
