//! What marks a store as Jeton's, and as one that this release can read.

/// The version of the stored format, in files and databases alike.
pub(super) const FORMAT: i64 = 1;
/// "Jetn".
pub(super) const APPLICATION_ID: i64 = 0x4a65_746e;
