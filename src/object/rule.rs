//! The vocabulary in which each class and key type lists its attributes.

use cryptoki_sys::{CK_ATTRIBUTE_TYPE, CK_ULONG};

/// What holds for an attribute. The numbers are the standard's footnotes.
pub(crate) type Traits = u16;

/// `C_CreateObject` needs it (1).
pub(crate) const REQUIRED: Traits = 1;
/// Not allowed in the template of `C_CreateObject` (2).
pub(crate) const NOT_ON_CREATE: Traits = 1 << 1;
/// Not allowed in the template when the token generates the key (4).
pub(crate) const NOT_ON_GENERATE: Traits = 1 << 2;
/// Not allowed in the template of an unwrapped, derived or decapsulated key (6).
pub(crate) const NOT_ON_UNWRAP: Traits = 1 << 3;
/// Hidden while the key is sensitive or unextractable (7).
pub(crate) const SECRET: Traits = 1 << 4;
/// `C_SetAttributeValue` and `C_CopyObject` may change it (8).
pub(crate) const MODIFIABLE: Traits = 1 << 5;
/// `C_CopyObject` may change it.
pub(crate) const MODIFIABLE_ON_COPY: Traits = 1 << 6;
/// Only the SO may make it true (10).
pub(crate) const SO_ONLY: Traits = 1 << 7;
/// Once true it stays true (11).
pub(crate) const STAYS_TRUE: Traits = 1 << 8;
/// Once false it stays false (12).
pub(crate) const STAYS_FALSE: Traits = 1 << 9;
/// Part of what makes this key the key it is; saved state recognises its key by these.
pub(crate) const IDENTIFIES: Traits = 1 << 10;

/// Only the token sets it.
pub(crate) const READ_ONLY: Traits = NOT_ON_CREATE | NOT_ON_GENERATE | NOT_ON_UNWRAP;
/// Key material: given on import, and otherwise the mechanism's to supply.
pub(crate) const MATERIAL: Traits = NOT_ON_GENERATE | NOT_ON_UNWRAP | IDENTIFIES;

#[derive(Clone, Copy)]
pub(crate) enum Default {
    /// Absent, unless given or computed.
    None,
    Empty,
    Bool(bool),
    Ulong(CK_ULONG),
}

#[derive(Clone, Copy)]
pub(crate) struct Rule {
    pub(crate) attribute: CK_ATTRIBUTE_TYPE,
    pub(crate) traits: Traits,
    pub(crate) default: Default,
}

impl Rule {
    pub(crate) fn has(&self, traits: Traits) -> bool {
        self.traits & traits != 0
    }

    pub(crate) fn is_read_only(&self) -> bool {
        self.traits & READ_ONLY == READ_ONLY
    }
}

/// An attribute with no default.
pub(crate) const fn given(attribute: CK_ATTRIBUTE_TYPE, traits: Traits) -> Rule {
    Rule { attribute, traits, default: Default::None }
}

/// A byte string or template that is empty by default.
pub(crate) const fn empty(attribute: CK_ATTRIBUTE_TYPE, traits: Traits) -> Rule {
    Rule { attribute, traits, default: Default::Empty }
}

pub(crate) const fn flag(attribute: CK_ATTRIBUTE_TYPE, default: bool, traits: Traits) -> Rule {
    Rule { attribute, traits, default: Default::Bool(default) }
}

pub(crate) const fn number(
    attribute: CK_ATTRIBUTE_TYPE,
    default: CK_ULONG,
    traits: Traits,
) -> Rule {
    Rule { attribute, traits, default: Default::Ulong(default) }
}
