//! DER, over RustCrypto's `der`.
//!
//! A structure is read with its own crate's type where that takes every form in use, and else
//! field by field with a [`Reader`].

use der::asn1::{AnyRef, UintRef};
use der::{Decode, Encode, Reader as _, SliceReader, Tag, TagNumber, Tagged};

use super::{Result, Secret};
use crate::heap;

pub(crate) const BIT_STRING: Tag = Tag::BitString;
pub(crate) const OCTET_STRING: Tag = Tag::OctetString;
pub(crate) const OID: Tag = Tag::ObjectIdentifier;
pub(crate) const PRINTABLE_STRING: Tag = Tag::PrintableString;
pub(crate) const SEQUENCE: Tag = Tag::Sequence;

/// `[number]` in place of a primitive type's tag.
pub(crate) const fn implicit(number: u32) -> Tag {
    Tag::ContextSpecific { constructed: false, number: TagNumber(number) }
}

/// `[number]` around other elements.
pub(crate) const fn explicit(number: u32) -> Tag {
    Tag::ContextSpecific { constructed: true, number: TagNumber(number) }
}

/// The value in `der`, if that is exactly one of this type.
pub(crate) fn decode<'a, T: Decode<'a>>(der: &'a [u8]) -> Option<T> {
    T::from_der(der).ok()
}

/// The buffer never grows, so no copy of a key is left behind.
pub(crate) fn encode(value: &impl Encode) -> Result<Secret> {
    let mut der = Secret::new(heap::zeros(value.encoded_len()?.try_into()?)?);
    value.encode_to_slice(&mut der)?;
    Ok(der)
}

/// The contents of `der`, if that is exactly one element with this tag.
pub(crate) fn unwrap(tag: Tag, der: &[u8]) -> Option<&[u8]> {
    decode::<AnyRef>(der).filter(|element| element.tag() == tag).map(AnyRef::value)
}

/// One element with this tag and these contents.
pub(crate) fn wrap(tag: Tag, contents: &[u8]) -> Result<Secret> {
    encode(&AnyRef::new(tag, contents)?)
}

/// An `INTEGER` from its big-endian magnitude.
pub(crate) fn unsigned(number: &[u8]) -> Result<UintRef<'_>> {
    Ok(UintRef::new(if number.is_empty() { &[0] } else { number })?)
}

/// A big-endian number without its leading zeros; zero itself becomes empty.
pub(crate) fn trim_zeros(number: &[u8]) -> &[u8] {
    &number[number.iter().take_while(|&&byte| byte == 0).count()..]
}

/// Reads elements in turn. `None` means that the next one is absent, malformed or of another
/// type, and leaves it unread.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn new(der: &'a [u8]) -> Self {
        Self(der)
    }

    /// Reads inside `der`, if that is exactly one sequence.
    pub(crate) fn sequence(der: &'a [u8]) -> Option<Self> {
        unwrap(SEQUENCE, der).map(Self)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn rest(&self) -> &'a [u8] {
        self.0
    }

    pub(crate) fn decode<T: Decode<'a>>(&mut self) -> Option<T> {
        self.next_as(Some)
    }

    /// The contents of the next element.
    pub(crate) fn element(&mut self, tag: Tag) -> Option<&'a [u8]> {
        self.next_as(|element: AnyRef| (element.tag() == tag).then(|| element.value()))
    }

    /// An integer that is not negative, big-endian and without leading zeros.
    pub(crate) fn unsigned(&mut self) -> Option<&'a [u8]> {
        self.decode::<UintRef>().map(|number| trim_zeros(number.as_bytes()))
    }

    /// A bit string of whole bytes; `tag` is [`BIT_STRING`] or an implicit one.
    pub(crate) fn bits(&mut self, tag: Tag) -> Option<&'a [u8]> {
        self.next_as(|element: AnyRef| {
            element.value().strip_prefix(&[0]).filter(|_| element.tag() == tag)
        })
    }

    fn next_as<T: Decode<'a>, U>(&mut self, accept: impl FnOnce(T) -> Option<U>) -> Option<U> {
        let mut reader = SliceReader::new(self.0).ok()?;
        let value = accept(reader.decode().ok()?)?;
        self.0 = &self.0[reader.position().try_into().ok()?..];
        Some(value)
    }
}
