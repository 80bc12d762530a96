//! Which way a cipher runs.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Direction {
    Encrypt,
    Decrypt,
}
