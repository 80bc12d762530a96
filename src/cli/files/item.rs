//! What a file can hold.

use super::certificate::Certificate;
use crate::object::Attributes;

pub enum Item {
    /// The class, type and material of a private or public key, and its label if the file has one.
    Key(Attributes),
    Certificate(Certificate),
    /// What it is, for telling the user that it was left out.
    Other(String),
}
