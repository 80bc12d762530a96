//! What tells one RSA mechanism from another.

use crate::crypto::hash::Hash;
use crate::crypto::public_key::rsa::Block;

pub(crate) struct Rsa {
    /// `None` for PSS and OAEP, which the parameters describe.
    pub(crate) block: Option<Block>,
    /// Applied to the input before it is signed.
    pub(crate) hash: Option<&'static Hash>,
}
