//! Attribute values, and sets of them: a template, or the content of an object.

use cryptoki_sys::*;

use super::attribute::Name;
use crate::crypto::Secret;
use crate::error::Result;
use crate::heap;

/// Sorted by type, with each type at most once.
#[derive(Clone, Default, PartialEq)]
pub struct Attributes(Vec<(CK_ATTRIBUTE_TYPE, Value)>);

impl Attributes {
    pub(crate) fn with_capacity(count: usize) -> Self {
        Self(Vec::with_capacity(count))
    }

    pub fn with(mut self, attribute: CK_ATTRIBUTE_TYPE, value: impl Into<Value>) -> Self {
        self.set(attribute, value);
        self
    }

    /// For attributes that a caller may have made large.
    pub fn try_clone(&self) -> Result<Self> {
        let mut copy = Self::with_capacity(self.len());
        for (attribute, value) in self.iter() {
            copy.0.push((attribute, value.try_clone()?));
        }
        Ok(copy)
    }

    /// Makes room for this many attributes in all.
    pub(crate) fn reserve(&mut self, total: usize) {
        self.0.reserve_exact(total.saturating_sub(self.0.len()));
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (CK_ATTRIBUTE_TYPE, &Value)> {
        self.0.iter().map(|(attribute, value)| (*attribute, value))
    }

    #[inline]
    fn position(&self, attribute: CK_ATTRIBUTE_TYPE) -> Result<usize, usize> {
        self.0.binary_search_by_key(&attribute, |entry| entry.0)
    }

    #[inline]
    pub(crate) fn get(&self, attribute: CK_ATTRIBUTE_TYPE) -> Option<&Value> {
        self.position(attribute).ok().map(|at| &self.0[at].1)
    }

    pub fn contains(&self, attribute: CK_ATTRIBUTE_TYPE) -> bool {
        self.position(attribute).is_ok()
    }

    pub(crate) fn bool(&self, attribute: CK_ATTRIBUTE_TYPE) -> Option<bool> {
        match self.get(attribute) {
            Some(Value::Bool(flag)) => Some(*flag),
            _ => None,
        }
    }

    /// Whether the attribute is present and true.
    pub(crate) fn is(&self, attribute: CK_ATTRIBUTE_TYPE) -> bool {
        self.bool(attribute) == Some(true)
    }

    pub fn ulong(&self, attribute: CK_ATTRIBUTE_TYPE) -> Option<CK_ULONG> {
        match self.get(attribute) {
            Some(Value::Ulong(number)) => Some(*number),
            _ => None,
        }
    }

    pub fn bytes(&self, attribute: CK_ATTRIBUTE_TYPE) -> Option<&[u8]> {
        match self.get(attribute) {
            Some(Value::Bytes(bytes)) => Some(bytes),
            _ => None,
        }
    }

    /// Empty if the attribute is absent.
    pub(crate) fn mechanisms(&self, attribute: CK_ATTRIBUTE_TYPE) -> &[CK_MECHANISM_TYPE] {
        match self.get(attribute) {
            Some(Value::Mechanisms(list)) => list,
            _ => &[],
        }
    }

    pub(crate) fn template(&self, attribute: CK_ATTRIBUTE_TYPE) -> Option<&Self> {
        match self.get(attribute) {
            Some(Value::Template(template)) => Some(template),
            _ => None,
        }
    }

    pub(crate) fn require_ulong(&self, attribute: CK_ATTRIBUTE_TYPE) -> Result<CK_ULONG> {
        self.ulong(attribute).ok_or_else(|| missing(attribute))
    }

    pub(crate) fn require_bytes(&self, attribute: CK_ATTRIBUTE_TYPE) -> Result<&[u8]> {
        self.bytes(attribute).ok_or_else(|| missing(attribute))
    }

    /// Adds the attribute or replaces its value.
    pub(crate) fn set(&mut self, attribute: CK_ATTRIBUTE_TYPE, value: impl Into<Value>) {
        match self.position(attribute) {
            Ok(at) => self.0[at].1 = value.into(),
            Err(at) => self.0.insert(at, (attribute, value.into())),
        }
    }

    /// Adds the attribute unless it is there.
    pub fn set_default(&mut self, attribute: CK_ATTRIBUTE_TYPE, value: impl Into<Value>) {
        if let Err(at) = self.position(attribute) {
            self.0.insert(at, (attribute, value.into()));
        }
    }

    /// [`Attributes::set_default`] for each of a sorted series, with room for `total` in the end.
    #[inline]
    pub(crate) fn set_defaults(
        &mut self,
        defaults: impl Iterator<Item = (CK_ATTRIBUTE_TYPE, Value)>,
        total: usize,
    ) {
        let mut given = std::mem::replace(&mut self.0, Vec::with_capacity(total)).into_iter();
        for default in defaults {
            while given.as_slice().first().is_some_and(|next| next.0 <= default.0) {
                self.0.extend(given.next());
            }
            if self.0.last().is_none_or(|last| last.0 < default.0) {
                self.0.push(default);
            }
        }
        self.0.extend(given);
        debug_assert!(self.0.is_sorted_by_key(|entry| entry.0));
    }

    /// Adds the attribute; if it is there with another value, the template is inconsistent.
    pub(crate) fn agree(
        &mut self,
        attribute: CK_ATTRIBUTE_TYPE,
        value: impl Into<Value>,
    ) -> Result<()> {
        let value = value.into();
        match self.position(attribute) {
            Ok(at) => ensure!(
                self.0[at].1 == value,
                CKR_TEMPLATE_INCONSISTENT,
                "{} would have two different values",
                Name(attribute)
            ),
            Err(at) => self.0.insert(at, (attribute, value)),
        }
        Ok(())
    }

    /// [`Attributes::agree`] for each attribute of `other`.
    pub(crate) fn merge(&mut self, other: Self) -> Result<()> {
        other.into_iter().try_for_each(|(attribute, value)| self.agree(attribute, value))
    }

    pub(crate) fn remove(&mut self, attribute: CK_ATTRIBUTE_TYPE) -> Option<Value> {
        self.position(attribute).ok().map(|at| self.0.remove(at).1)
    }
}

impl IntoIterator for Attributes {
    type Item = (CK_ATTRIBUTE_TYPE, Value);
    type IntoIter = std::vec::IntoIter<Self::Item>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

pub(super) fn missing(attribute: CK_ATTRIBUTE_TYPE) -> crate::error::Error {
    refusal!(CKR_TEMPLATE_INCOMPLETE, "{} is missing", Name(attribute))
}

#[derive(Clone, PartialEq)]
pub enum Value {
    Bool(bool),
    Ulong(CK_ULONG),
    Bytes(Secret),
    Mechanisms(Vec<CK_MECHANISM_TYPE>),
    Template(Attributes),
}

impl Value {
    /// For a value that a caller may have made large.
    pub(crate) fn try_clone(&self) -> Result<Self> {
        Ok(match self {
            Self::Bytes(bytes) => heap::copy(bytes)?.into(),
            Self::Mechanisms(list) => Self::Mechanisms(heap::copy(list)?),
            Self::Template(template) => Self::Template(template.try_clone()?),
            Self::Bool(_) | Self::Ulong(_) => self.clone(),
        })
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Bool(flag)
    }
}

impl From<CK_ULONG> for Value {
    fn from(number: CK_ULONG) -> Self {
        Self::Ulong(number)
    }
}

impl From<Secret> for Value {
    fn from(bytes: Secret) -> Self {
        Self::Bytes(bytes)
    }
}

impl From<Vec<u8>> for Value {
    fn from(bytes: Vec<u8>) -> Self {
        Self::Bytes(bytes.into())
    }
}

impl From<&[u8]> for Value {
    fn from(bytes: &[u8]) -> Self {
        bytes.to_vec().into()
    }
}
