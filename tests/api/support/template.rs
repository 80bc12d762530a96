//! Templates as owned values.

use super::*;

/// `template![CKA_CLASS => CKO_DATA, CKA_TOKEN => true, CKA_LABEL => "a", CKA_VALUE => [1, 2]]`.
/// Entries are kept as written, duplicates too.
macro_rules! template {
    ($($type:expr => $value:expr),* $(,)?) => {
        $crate::support::Template(vec![$(($type, $crate::support::Value::from($value))),*])
    };
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Template(pub Vec<(CK_ATTRIBUTE_TYPE, Value)>);

#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    Bytes(Vec<u8>),
    Template(Template),
}

impl Template {
    /// Adds an attribute, or replaces it.
    pub fn with(self, type_: CK_ATTRIBUTE_TYPE, value: impl Into<Value>) -> Self {
        let mut template = self.without(type_);
        template.0.push((type_, value.into()));
        template
    }

    pub fn without(mut self, type_: CK_ATTRIBUTE_TYPE) -> Self {
        self.0.retain(|entry| entry.0 != type_);
        self
    }

    /// Adds or replaces each attribute of `other`.
    pub fn and(self, other: &Template) -> Self {
        other.0.iter().fold(self, |template, (type_, value)| template.with(*type_, value.clone()))
    }

    /// Sets each of the attributes to true.
    pub fn allowing(self, flags: &[CK_ATTRIBUTE_TYPE]) -> Self {
        flags.iter().fold(self, |template, &flag| template.with(flag, true))
    }

    /// Lets the key's value be read.
    pub fn readable(self) -> Self {
        self.with(CKA_SENSITIVE, false).with(CKA_EXTRACTABLE, true)
    }

    /// The template in C's layout, valid while the result lives.
    pub fn raw(&self) -> RawTemplate {
        let mut memory = Memory::default();
        let (pointer, count) = (self.lay_out(&mut memory), len(&self.0));
        RawTemplate { pointer, count, _memory: memory }
    }

    pub fn lay_out(&self, memory: &mut Memory) -> *mut CK_ATTRIBUTE {
        let lay_out_entry = |(type_, value): &(CK_ATTRIBUTE_TYPE, Value)| {
            let (pointer, size) = match value {
                Value::Bytes(bytes) => (memory.slice(bytes).cast(), bytes.len()),
                Value::Template(inner) => {
                    (inner.lay_out(memory).cast(), inner.0.len() * size_of::<CK_ATTRIBUTE>())
                }
            };
            CK_ATTRIBUTE { type_: *type_, pValue: pointer, ulValueLen: size as CK_ULONG }
        };
        let entries: Vec<_> = self.0.iter().map(lay_out_entry).collect();
        memory.slice(&entries)
    }
}

pub struct RawTemplate {
    pub pointer: *mut CK_ATTRIBUTE,
    pub count: CK_ULONG,
    _memory: Memory,
}

impl Value {
    /// An array of numbers, as `CKA_ALLOWED_MECHANISMS` is.
    pub fn numbers(numbers: &[CK_ULONG]) -> Self {
        Self::Bytes(numbers.iter().flat_map(|number| number.to_ne_bytes()).collect())
    }
}

macro_rules! bytes_from {
    ($($type:ty: |$value:ident| $bytes:expr;)*) => {$(
        impl From<$type> for Value {
            fn from($value: $type) -> Self {
                Self::Bytes($bytes.into())
            }
        }
    )*};
}

bytes_from! {
    bool: |flag| [u8::from(flag)];
    CK_ULONG: |number| number.to_ne_bytes();
    usize: |number| (number as CK_ULONG).to_ne_bytes();
    i32: |number| (number as CK_ULONG).to_ne_bytes();
    &str: |text| text;
    String: |text| text;
    &String: |text| text.as_str();
    &[u8]: |bytes| bytes;
    Vec<u8>: |bytes| bytes;
    &Vec<u8>: |bytes| bytes.as_slice();
}

impl<const N: usize> From<[u8; N]> for Value {
    fn from(bytes: [u8; N]) -> Self {
        Self::Bytes(bytes.into())
    }
}

impl<const N: usize> From<&[u8; N]> for Value {
    fn from(bytes: &[u8; N]) -> Self {
        Self::Bytes(bytes.into())
    }
}

impl From<Template> for Value {
    fn from(template: Template) -> Self {
        Self::Template(template)
    }
}
