//! DER, read with AWS-LC's `CBS` and written with its `CBB`.
//!
//! An object identifier is passed as its contents, without tag or length.

use std::mem::MaybeUninit;

use aws_lc_sys as sys;

use super::{check, succeeded};
use crate::crypto::{Result, Secret};

pub type Tag = sys::CBS_ASN1_TAG;

pub const INTEGER: Tag = sys::CBS_ASN1_INTEGER as Tag;
pub const BIT_STRING: Tag = sys::CBS_ASN1_BITSTRING as Tag;
pub const OCTET_STRING: Tag = sys::CBS_ASN1_OCTETSTRING as Tag;
pub const NULL: Tag = sys::CBS_ASN1_NULL as Tag;
pub const OID: Tag = sys::CBS_ASN1_OBJECT as Tag;
pub const PRINTABLE_STRING: Tag = sys::CBS_ASN1_PRINTABLESTRING as Tag;
pub const SEQUENCE: Tag = sys::CBS_ASN1_SEQUENCE as Tag;

/// `[number]` in place of a primitive type's tag.
pub const fn implicit(number: Tag) -> Tag {
    sys::CBS_ASN1_CONTEXT_SPECIFIC as Tag | number
}

/// `[number]` around other elements.
pub const fn explicit(number: Tag) -> Tag {
    implicit(number) | sys::CBS_ASN1_CONSTRUCTED as Tag
}

/// The contents of `der`, if that is exactly one element with this tag.
pub fn unwrap(tag: Tag, der: &[u8]) -> Option<&[u8]> {
    let mut reader = Reader::new(der);
    reader.element(tag).filter(|_| reader.is_empty())
}

/// One element with this tag and these contents.
pub fn wrap(tag: Tag, contents: &[u8]) -> Result<Secret> {
    encode(|writer| writer.element(tag, contents))
}

/// A big-endian number without its leading zeros; zero itself becomes empty.
pub fn trim_zeros(number: &[u8]) -> &[u8] {
    &number[number.iter().take_while(|&&byte| byte == 0).count()..]
}

/// Reads elements in turn. `None` means that the next one is absent, malformed or of another
/// type, and leaves it unread.
#[derive(Clone, Copy)]
pub struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn new(der: &'a [u8]) -> Self {
        Self(der)
    }

    /// Reads inside `der`, if that is exactly one sequence.
    pub fn sequence(der: &'a [u8]) -> Option<Self> {
        unwrap(SEQUENCE, der).map(Self)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn rest(&self) -> &'a [u8] {
        self.0
    }

    /// The contents of the next element.
    pub fn element(&mut self, tag: Tag) -> Option<&'a [u8]> {
        let (mut input, mut contents) = (cbs(self.0), cbs(&[]));
        // SAFETY: `input` describes a live slice, which the call only reads.
        if !succeeded(unsafe { sys::CBS_get_asn1(&mut input, &mut contents, tag) }) {
            return None;
        }
        let element = self.0.split_off(..self.0.len() - input.len)?;
        Some(&element[element.len() - contents.len..])
    }

    /// An integer that is not negative, big-endian and without leading zeros.
    pub fn unsigned(&mut self) -> Option<&'a [u8]> {
        self.element_as(INTEGER, |contents| {
            // SAFETY: the argument describes a live slice, which the call only reads.
            let valid = unsafe { sys::CBS_is_unsigned_asn1_integer(&cbs(contents)) };
            succeeded(valid).then(|| trim_zeros(contents))
        })
    }

    /// A bit string of whole bytes; `tag` is [`BIT_STRING`] or an implicit one.
    pub fn bits(&mut self, tag: Tag) -> Option<&'a [u8]> {
        self.element_as(tag, |contents| contents.strip_prefix(&[0]))
    }

    fn element_as(
        &mut self,
        tag: Tag,
        read: impl FnOnce(&'a [u8]) -> Option<&'a [u8]>,
    ) -> Option<&'a [u8]> {
        let mut after = *self;
        after.element(tag).and_then(read).inspect(|_| *self = after)
    }
}

/// A view of `bytes` for AWS-LC's parsers; it is valid for as long as they are.
pub fn cbs(bytes: &[u8]) -> sys::CBS {
    sys::CBS { data: bytes.as_ptr(), len: bytes.len() }
}

/// Collects what `write` adds.
pub fn encode(write: impl FnOnce(&mut Writer) -> Result<()>) -> Result<Secret> {
    struct Root(sys::CBB);
    impl Drop for Root {
        fn drop(&mut self) {
            // SAFETY: it is a top-level builder, zeroed or initialised.
            unsafe { sys::CBB_cleanup(&mut self.0) }
        }
    }

    // SAFETY: all zeros are an empty builder.
    let mut root = Root(unsafe { std::mem::zeroed() });
    let builder = &raw mut root.0;
    // SAFETY: the builder stays in place until it is dropped.
    check(unsafe { sys::CBB_init(builder, 128) }, ENCODE)?;
    write(&mut Writer(builder))?;
    // SAFETY: `nested` flushes each child, so the data is complete; it is not null after `init`.
    let der = unsafe { std::slice::from_raw_parts(sys::CBB_data(builder), sys::CBB_len(builder)) };
    Ok(der.to_vec().into())
}

const ENCODE: &str = "encode DER";

/// Adds elements in turn. It points to a live builder, and exists only inside [`encode`].
pub struct Writer(*mut sys::CBB);

impl Writer {
    /// Bytes that are encoded already.
    pub fn raw(&mut self, bytes: &[u8]) -> Result<()> {
        // SAFETY: the builder is live, and the bytes are copied.
        check(unsafe { sys::CBB_add_bytes(self.0, bytes.as_ptr(), bytes.len()) }, ENCODE)
    }

    pub fn element(&mut self, tag: Tag, contents: &[u8]) -> Result<()> {
        self.nested(tag, |inner| inner.raw(contents))
    }

    /// An element whose contents `write` adds.
    pub fn nested(&mut self, tag: Tag, write: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let mut child = MaybeUninit::<sys::CBB>::zeroed();
        let child = child.as_mut_ptr();
        // SAFETY: the child stays in place until the flush below detaches it.
        check(unsafe { sys::CBB_add_asn1(self.0, child, tag) }, ENCODE)?;
        let written = write(&mut Self(child));
        // SAFETY: both builders are live.
        check(unsafe { sys::CBB_flush(self.0) }, ENCODE).and(written)
    }

    /// An integer from its big-endian magnitude.
    pub fn unsigned(&mut self, number: &[u8]) -> Result<()> {
        let number = trim_zeros(number);
        self.nested(INTEGER, |inner| {
            if number.first().is_none_or(|&first| first >= 0x80) {
                inner.raw(&[0])?;
            }
            inner.raw(number)
        })
    }

    /// A bit string of whole bytes.
    pub fn bits(&mut self, bytes: &[u8]) -> Result<()> {
        self.nested(BIT_STRING, |inner| inner.raw(&[0]).and_then(|()| inner.raw(bytes)))
    }
}

/// An `AlgorithmIdentifier`.
#[derive(Clone, Copy, PartialEq)]
pub struct Algorithm<'a> {
    pub oid: &'a [u8],
    /// A whole element, or nothing.
    pub parameters: &'a [u8],
}

impl<'a> Algorithm<'a> {
    /// One without parameters.
    pub const fn new(oid: &'a [u8]) -> Self {
        Self { oid, parameters: &[] }
    }

    fn read(reader: &mut Reader<'a>) -> Option<Self> {
        let mut fields = Reader::new(reader.element(SEQUENCE)?);
        Some(Self { oid: fields.element(OID)?, parameters: fields.rest() })
    }

    pub fn write(&self, writer: &mut Writer) -> Result<()> {
        writer.nested(SEQUENCE, |fields| {
            fields.element(OID, self.oid)?;
            fields.raw(self.parameters)
        })
    }
}

/// A `SubjectPublicKeyInfo` (RFC 5280).
pub struct PublicKeyInfo<'a> {
    pub algorithm: Algorithm<'a>,
    pub key: &'a [u8],
}

impl<'a> PublicKeyInfo<'a> {
    pub fn parse(der: &'a [u8]) -> Option<Self> {
        let mut fields = Reader::sequence(der)?;
        let info = Self { algorithm: Algorithm::read(&mut fields)?, key: fields.bits(BIT_STRING)? };
        fields.is_empty().then_some(info)
    }

    pub fn encode(&self) -> Result<Secret> {
        encode(|writer| {
            writer.nested(SEQUENCE, |fields| {
                self.algorithm.write(fields)?;
                fields.bits(self.key)
            })
        })
    }
}

/// A `PrivateKeyInfo` (RFC 5958).
pub struct PrivateKeyInfo<'a> {
    pub algorithm: Algorithm<'a>,
    /// The contents of the `privateKey` octet string.
    pub key: &'a [u8],
}

impl<'a> PrivateKeyInfo<'a> {
    /// Reads either version, and passes over the attributes and the public key.
    pub fn parse(der: &'a [u8]) -> Option<Self> {
        let mut fields = Reader::sequence(der)?;
        fields.unsigned().filter(|version| matches!(version, [] | [1]))?;
        let algorithm = Algorithm::read(&mut fields)?;
        let key = fields.element(OCTET_STRING)?;
        fields.element(explicit(0));
        fields.bits(implicit(1));
        fields.is_empty().then_some(Self { algorithm, key })
    }

    pub fn encode(&self) -> Result<Secret> {
        encode(|writer| {
            writer.nested(SEQUENCE, |fields| {
                fields.unsigned(&[0])?;
                self.algorithm.write(fields)?;
                fields.element(OCTET_STRING, self.key)
            })
        })
    }
}
