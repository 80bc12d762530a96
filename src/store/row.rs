//! What a store holds: rows, their search terms, and records.

use super::ids::{RowId, Term};

/// One stored object.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub id: RowId,
    pub private: bool,
    pub unique_id: Vec<u8>,
    pub terms: Vec<Term>,
    pub body: Vec<u8>,
}

/// A small named value about the token itself, such as a credential.
#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    pub name: String,
    pub value: Vec<u8>,
}

/// Above any object with its encoding and its seal.
pub(super) const VALUE_BYTES: usize = 2 * crate::limits::OBJECT_BYTES;

/// Bounds on what is read at once, so that memory does not grow with the token.
pub(super) const BATCH_ROWS: usize = 256;
pub(super) const BATCH_BYTES: usize = 2 << 20;

/// A row keeps its own terms, so that removing it need not search the index.
pub(super) fn pack_terms(terms: &[Term]) -> Vec<u8> {
    terms.iter().flat_map(|term| term.0.to_be_bytes()).collect()
}

pub(super) fn unpack_terms(packed: &[u8]) -> Vec<Term> {
    packed.as_chunks().0.iter().copied().map(i64::from_be_bytes).map(Term).collect()
}
