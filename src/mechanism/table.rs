//! The table of every mechanism, gathered from the families.

use std::sync::LazyLock;

use cryptoki_sys::CK_MECHANISM_TYPE;
use rustc_hash::FxHashMap;

use super::{Mechanism, derive, edwards, post_quantum, public_key, symmetric, tls};

/// Every `Init` looks its mechanism up, and a binary search would take a tenth of a short digest.
pub(super) type ById = FxHashMap<CK_MECHANISM_TYPE, &'static Mechanism>;

static TABLE: LazyLock<Vec<&'static Mechanism>> = LazyLock::new(|| {
    let groups = [
        symmetric::ROWS,
        public_key::ROWS,
        edwards::ROWS,
        post_quantum::ROWS,
        derive::ROWS,
        tls::ROWS,
    ];
    let mut rows: Vec<_> = groups.into_iter().flatten().copied().flatten().collect();
    rows.sort_unstable_by_key(|row| row.id);
    rows
});

/// In rising order of their numbers, legacy ones included.
pub fn all() -> &'static [&'static Mechanism] {
    &TABLE
}

pub fn find(id: CK_MECHANISM_TYPE) -> Option<&'static Mechanism> {
    static BY_ID: LazyLock<ById> =
        LazyLock::new(|| all().iter().map(|row| (row.id, *row)).collect());
    BY_ID.get(&id).copied()
}
