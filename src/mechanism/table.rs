//! The table of every mechanism, gathered from the families.

use std::sync::LazyLock;

use cryptoki_sys::CK_MECHANISM_TYPE;

use super::{Mechanism, derive, edwards, post_quantum, public_key, symmetric};

static TABLE: LazyLock<Vec<&'static Mechanism>> = LazyLock::new(|| {
    let groups =
        [symmetric::ROWS, public_key::ROWS, edwards::ROWS, post_quantum::ROWS, derive::ROWS];
    let mut rows: Vec<_> = groups.into_iter().flatten().copied().flatten().collect();
    rows.sort_unstable_by_key(|row| row.id);
    rows
});

/// In rising order of their numbers, legacy ones included.
pub fn all() -> &'static [&'static Mechanism] {
    &TABLE
}

pub fn find(id: CK_MECHANISM_TYPE) -> Option<&'static Mechanism> {
    TABLE.binary_search_by_key(&id, |row| row.id).ok().map(|at| TABLE[at])
}
