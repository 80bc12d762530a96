//! Those who can hold a PIN.

use std::fmt;

use crate::text;

#[derive(Clone, Debug, PartialEq)]
pub enum Who {
    /// The security officer, or SO.
    Officer,
    User,
    /// A further user, with a PIN of their own and the same objects as [`Who::User`].
    Named(String),
}

impl Who {
    /// That of a named user.
    pub(crate) fn name(&self) -> Option<&str> {
        if let Self::Named(name) = self { Some(name) } else { None }
    }

    pub(super) fn record_name(&self) -> String {
        match self {
            Self::Officer => "so".into(),
            Self::User => "user".into(),
            Self::Named(name) => format!("user:{name}"),
        }
    }

    pub(super) fn from_record_name(name: &str) -> Option<Self> {
        match name {
            "so" => Some(Self::Officer),
            "user" => Some(Self::User),
            _ => name.strip_prefix("user:").map(|name| Self::Named(name.into())),
        }
    }
}

/// As the audit trail has it.
impl From<&Who> for String {
    fn from(who: &Who) -> Self {
        text::escape(who.record_name().as_bytes())
    }
}

impl fmt::Display for Who {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Officer => f.write_str("the SO"),
            Self::User => f.write_str("the user"),
            Self::Named(name) => write!(f, "user \"{}\"", text::escape(name.as_bytes())),
        }
    }
}

/// Identifies a named user from being added to being removed, so that removal ends their logins.
#[derive(Clone, PartialEq)]
pub(crate) struct Membership {
    pub(crate) who: Who,
    /// The random value of the record `added:NAME`, if there is one. It outlasts a new PIN, and
    /// tells this user from a later one with the same name.
    pub(crate) added: Option<Vec<u8>>,
}

impl Membership {
    pub(crate) fn record_name(user: &str) -> String {
        format!("added:{user}")
    }
}
