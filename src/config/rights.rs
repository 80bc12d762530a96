//! What a rule can allow.

use std::fmt;
use std::ops::{BitAnd, BitOr};

/// A set of rights.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Rights(u8);

const NAMES: [(Rights, &str); 8] = [
    (Rights::SIGN, "sign"),
    (Rights::DECRYPT, "decrypt"),
    (Rights::DERIVE, "derive"),
    (Rights::WRAP, "wrap"),
    (Rights::CREATE, "create"),
    (Rights::CHANGE, "change"),
    (Rights::DESTROY, "destroy"),
    (Rights::ADMINISTER, "administer"),
];

impl Rights {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const SIGN: Self = Self(1);
    pub(crate) const DECRYPT: Self = Self(1 << 1);
    pub(crate) const DERIVE: Self = Self(1 << 2);
    pub(crate) const WRAP: Self = Self(1 << 3);
    pub(crate) const CREATE: Self = Self(1 << 4);
    pub(crate) const CHANGE: Self = Self(1 << 5);
    pub(crate) const DESTROY: Self = Self(1 << 6);
    pub(crate) const ADMINISTER: Self = Self(1 << 7);
    pub(crate) const ALL: Self = Self(u8::MAX);
    /// All that can be done with a key's value, and so what it takes to learn that value.
    pub(crate) const EVERY_USE: Self =
        Self(Self::SIGN.0 | Self::DECRYPT.0 | Self::DERIVE.0 | Self::WRAP.0);

    pub(super) fn named(name: &str) -> Option<Self> {
        NAMES.iter().find(|(_, known)| *known == name).map(|(right, _)| *right)
    }

    pub(crate) fn names(self) -> Vec<&'static str> {
        NAMES.iter().filter(|(right, _)| self.contains(*right)).map(|(_, name)| *name).collect()
    }

    pub(crate) fn contains(self, other: Self) -> bool {
        self & other == other
    }

    pub(crate) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub(crate) fn is_empty(self) -> bool {
        self == Self::NONE
    }
}

impl BitOr for Rights {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Rights {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl fmt::Display for Rights {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.names().join(", "))
    }
}
