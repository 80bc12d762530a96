//! The three modes of NIST SP 800-108. No library lets the caller lay out the PRF's input as
//! freely as PKCS #11 does, so the modes are built here on HMAC and CMAC.

use cryptoki_sys::*;

use super::inputs::{required_len, secret_value};
use crate::codec::Writer;
use crate::crypto::Secret;
use crate::crypto::hash::Digest;
use crate::crypto::hmac::HmacKey;
use crate::crypto::symmetric::block::BlockCipher;
use crate::crypto::symmetric::cbc_mac::cmac;
use crate::error::Result;
use crate::limits;
use crate::mechanism::params::derive::{self, Field, Format, Sp800, WantedKey};
use crate::mechanism::params::{Params, wrong_params};
use crate::mechanism::{AdditionalKey, Derivation, Derived, Family, Inheritance, hashes};
use crate::object::key::secret::{self, Source};
use crate::object::{Attributes, KeyUse};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mode {
    Counter,
    Feedback,
    DoublePipeline,
}

impl Family for Mode {
    fn derive<'a>(&self, call: Derivation<'a, '_>) -> Result<Derived<'a>> {
        let Params::Derive(derive::Params::Sp800(params)) = call.params else {
            return wrong_params();
        };
        self.check_fields(&params.fields)?;
        let prf = Prf::new(params.prf, call.base)?;
        let main_len = required_len(call.template)?;
        let wanted = params.additional.iter().map(|wanted| additional_template(wanted, call.base));
        let wanted = wanted.collect::<Result<Vec<_>>>()?;

        let lengths = || wanted.iter().map(|(_, len)| *len).chain([main_len]);
        let in_segments = |len: usize| len.next_multiple_of(prf.output_len());
        let sizes = Sizes { keys: lengths().sum(), segments: lengths().map(in_segments).sum() };
        ensure!(
            sizes.keys <= limits::SECRET_KEY_BYTES,
            CKR_KEY_SIZE_RANGE,
            "the keys total {} bytes; the limit is {}",
            sizes.keys,
            limits::SECRET_KEY_BYTES
        );
        let mut sources = vec![call.base.clone()];
        let parts = lay_out(&params.fields, sizes, &mut |handle| {
            (call.other_key)(handle).inspect(|key| sources.push(key.clone()))
        })?;
        let output = self.run(&prf, &parts, params.iv, sizes.segments)?;

        // No two keys share a segment.
        let mut rest = &output[..];
        let mut next_key = |template: &Attributes, len| {
            let bytes = rest.split_off(..in_segments(len)).expect("the segments were counted");
            material(template, bytes, &sources)
        };
        let mut derived = Derived::from(next_key(call.template, main_len)?);
        for ((template, len), WantedKey { handle, .. }) in
            wanted.into_iter().zip(&params.additional)
        {
            let material = next_key(&template, len)?;
            derived.additional.push(AdditionalKey { template, material, handle });
        }
        Ok(derived)
    }

    /// Whoever knows the base key can undo a CMAC, and so read a key that is part of its input.
    fn inheritance(&self, params: &Params) -> Inheritance {
        match params {
            Params::Derive(derive::Params::Sp800(Sp800 {
                prf: CKM_AES_CMAC | CKM_DES3_CMAC,
                fields,
                ..
            })) if fields.iter().any(|field| matches!(field, Field::Key(_))) => {
                Inheritance::Revealing
            }
            _ => Inheritance::OneWay,
        }
    }
}

impl Mode {
    fn check_fields(self, fields: &[Field]) -> Result<()> {
        let count = |is: fn(&Field) -> bool| fields.iter().filter(|field| is(field)).count();
        let formatted = count(|field| matches!(field, Field::IterationVariable(Some(_))));
        let bare = count(|field| matches!(field, Field::IterationVariable(None)));
        let counters = count(|field| matches!(field, Field::Counter(_)));
        let fault = match self {
            _ if formatted + bare == 0 => "the iteration variable is missing",
            _ if counters > 1 => "the counter is given twice",
            _ if count(|field| matches!(field, Field::Length { .. })) > 1 => {
                "the DKM length is given twice"
            }
            Self::Counter if bare > 0 => "the iteration variable needs a counter format",
            Self::Counter if counters > 0 => "counter mode takes no CK_SP800_108_COUNTER",
            Self::Feedback | Self::DoublePipeline if formatted > 0 => {
                "the iteration variable has a format only in counter mode"
            }
            _ => return Ok(()),
        };
        refuse!(CKR_MECHANISM_PARAM_INVALID, "{fault}")
    }

    /// `len` is a whole number of segments.
    fn run(self, prf: &Prf, parts: &[Part], iv: &[u8], len: usize) -> Result<Secret> {
        let mut chained = Secret::new(iv.to_vec());
        if self == Self::DoublePipeline {
            let mut fixed = Writer::default();
            for part in parts {
                if let Part::Fixed(bytes) = part {
                    fixed.raw(bytes);
                }
            }
            chained = fixed.finish();
        }
        let mut output = Secret::new(Vec::with_capacity(len));
        for counter in 1..=len / prf.output_len() {
            if self == Self::DoublePipeline {
                chained = prf.apply(&chained).to_vec().into();
            }
            let mut input = Writer::default();
            for part in parts {
                match part {
                    Part::Fixed(bytes) => input.raw(bytes),
                    Part::Counter(format) => input.raw(&encode(counter, *format, "the counter")?),
                    Part::Chained => input.raw(&chained),
                }
            }
            let segment = prf.apply(input.written());
            output.extend_from_slice(&segment);
            if self == Self::Feedback {
                chained = segment.to_vec().into();
            }
        }
        Ok(output)
    }
}

enum Prf<'a> {
    Hmac(Box<HmacKey>),
    Cmac(&'a BlockCipher),
}

impl<'a> Prf<'a> {
    fn new(id: CK_MECHANISM_TYPE, base: &'a KeyUse) -> Result<Self> {
        let value = secret_value(base)?;
        match (id, base.key_type()) {
            (CKM_AES_CMAC, Some(CKK_AES)) | (CKM_DES3_CMAC, Some(CKK_DES2 | CKK_DES3)) => {
                secret::block_cipher(base).map(Self::Cmac)
            }
            (CKM_AES_CMAC | CKM_DES3_CMAC, _) => {
                refuse!(CKR_KEY_TYPE_INCONSISTENT, "the base key is not of the PRF's cipher")
            }
            _ => Ok(Self::Hmac(HmacKey::new(hashes::by_hmac(id)?, value).into())),
        }
    }

    fn output_len(&self) -> usize {
        match self {
            Self::Hmac(key) => key.hash().output_len,
            Self::Cmac(cipher) => cipher.block_len(),
        }
    }

    fn apply(&self, input: &[u8]) -> Digest {
        match self {
            Self::Hmac(key) => key.mac(input),
            Self::Cmac(cipher) => cmac(cipher, input),
        }
    }
}

/// Bytes to derive, counted in the standard's two ways.
#[derive(Clone, Copy)]
struct Sizes {
    keys: usize,
    segments: usize,
}

/// A part of the PRF's input.
enum Part {
    Fixed(Secret),
    Counter(Format),
    /// The last segment in feedback mode; the first pipeline's output in double-pipeline mode.
    Chained,
}

fn lay_out(
    fields: &[Field],
    sizes: Sizes,
    find_key: &mut dyn FnMut(CK_OBJECT_HANDLE) -> Result<KeyUse>,
) -> Result<Vec<Part>> {
    let (mut parts, mut fixed_len) = (Vec::with_capacity(fields.len()), 0);
    for field in fields {
        let part = match *field {
            Field::IterationVariable(Some(format)) | Field::Counter(format) => {
                Part::Counter(format)
            }
            Field::IterationVariable(None) => Part::Chained,
            Field::Length { of_segments, format } => {
                let len = if of_segments { sizes.segments } else { sizes.keys };
                Part::Fixed(encode(8 * len, format, "the DKM length")?.into())
            }
            Field::Bytes(bytes) => Part::Fixed(bytes.to_vec().into()),
            Field::Key(handle) => Part::Fixed(secret_value(&find_key(handle)?)?.to_vec().into()),
        };
        if let Part::Fixed(bytes) = &part {
            fixed_len += bytes.len();
        }
        ensure!(
            fixed_len <= limits::DERIVATION_INPUT_BYTES,
            CKR_MECHANISM_PARAM_INVALID,
            "the PRF's input is over the limit of {} bytes",
            limits::DERIVATION_INPUT_BYTES
        );
        parts.push(part);
    }
    Ok(parts)
}

fn encode(number: usize, format: Format, name: &str) -> Result<Vec<u8>> {
    let all = (number as u64).to_le_bytes();
    let (kept, lost) = all.split_at(format.bytes);
    ensure!(
        lost.iter().all(|byte| *byte == 0),
        CKR_MECHANISM_PARAM_INVALID,
        "{name} reaches {number}, which does not fit in {} bits",
        8 * format.bytes
    );
    Ok(if format.little_endian { kept.to_vec() } else { kept.iter().rev().copied().collect() })
}

/// The template and length of an additional key, which the base key restricts as it does the
/// main one. An invalid handle tells the caller which template is at fault.
fn additional_template(wanted: &WantedKey, base: &KeyUse) -> Result<(Attributes, usize)> {
    let mut template = wanted.template.try_clone()?;
    let len =
        base.impose(CKA_DERIVE_TEMPLATE, &mut template).and_then(|()| required_len(&template));
    Ok((template, len.inspect_err(|_| wanted.handle.set(CK_INVALID_HANDLE))?))
}

/// Where the template is silent, the key is as well protected as its sources.
fn material(template: &Attributes, bytes: &[u8], sources: &[KeyUse]) -> Result<Attributes> {
    let mut material = secret::material(template, bytes, Source::Derived)?;
    if !template.contains(CKA_SENSITIVE) {
        material.set(CKA_SENSITIVE, sources.iter().any(|key| key.is(CKA_SENSITIVE)));
    }
    if !template.contains(CKA_EXTRACTABLE) {
        material.set(CKA_EXTRACTABLE, sources.iter().all(|key| key.is(CKA_EXTRACTABLE)));
    }
    Ok(material)
}
