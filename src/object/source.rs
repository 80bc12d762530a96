//! The token objects that an object in memory has come from.

/// One of them, by the names that it had then.
#[derive(Clone, PartialEq)]
pub(crate) struct Source {
    pub(crate) label: Box<[u8]>,
    pub(crate) id: Box<[u8]>,
    /// Otherwise the object was derived from it, or unwrapped by it.
    pub(crate) is_copied: bool,
}
