//! Reads the parameters of the key derivations.
//!
//! Each `unsafe` function here requires that the pointers in the structure it is given are valid
//! for their lengths and for `'a`, which is the promise made to [`Raw::new`].

use std::borrow::Cow;

use cryptoki_sys::*;

use super::raw::{Raw, as_parameter_error, in_bytes};
use crate::error::Result;
use crate::ffi::{memory, template};
use crate::mechanism::params::Limit;
use crate::mechanism::params::derive::*;
use crate::{limits, os};

pub(crate) fn read(layout: Layout, raw: Raw<'_>) -> Result<Params<'_>> {
    // SAFETY: these are the standard's structures, and `raw` vouches for what they point to.
    unsafe {
        Ok(match layout {
            Layout::Data => {
                let given: CK_KEY_DERIVATION_STRING_DATA = raw.structure()?;
                Params::Data(input(given.pData, given.ulLen, "pData")?)
            }
            Layout::IvAndData => {
                let given: CK_AES_CBC_ENCRYPT_DATA_PARAMS = raw.structure()?;
                Params::IvAndData(given.iv, input(given.pData, given.length, "pData")?)
            }
            Layout::DesIvAndData => {
                let given: CK_DES_CBC_ENCRYPT_DATA_PARAMS = raw.structure()?;
                let mut iv = [0; 16];
                iv[..given.iv.len()].copy_from_slice(&given.iv);
                Params::IvAndData(iv, input(given.pData, given.length, "pData")?)
            }
            Layout::Hkdf => Params::Hkdf(hkdf(raw.structure()?)?),
            Layout::Pbkdf2 => Params::Pbkdf2(pbkdf2(raw.structure()?)?),
            Layout::Sp800 => Params::Sp800(sp800(without_iv(raw.structure()?))?),
            Layout::Sp800Feedback => Params::Sp800(sp800(raw.structure()?)?),
        })
    }
}

pub(super) unsafe fn input<'a>(pointer: *const u8, len: CK_ULONG, name: &str) -> Result<&'a [u8]> {
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe { array(pointer, len, INPUT, name) }
}

pub(super) unsafe fn array<'a, T>(
    items: *const T,
    len: CK_ULONG,
    limit: Limit,
    name: &str,
) -> Result<&'a [T]> {
    limit.check(len as usize, name)?;
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe { memory::slice(items, len, name) }.map_err(as_parameter_error)
}

/// The fields of a step that is not asked for are left unread.
unsafe fn hkdf<'a>(given: CK_HKDF_PARAMS) -> Result<Hkdf<'a>> {
    let (extract, expand) = (given.bExtract != CK_FALSE, given.bExpand != CK_FALSE);
    let salt = || match given.ulSaltType {
        // HMAC pads its key with zeros, so this is the standard's salt of zeros.
        CKF_HKDF_SALT_NULL => Ok(Salt::Bytes(&[])),
        CKF_HKDF_SALT_DATA => {
            // SAFETY: the application keeps what it passes valid during the call.
            unsafe { input(given.pSalt, given.ulSaltLen, "pSalt") }.map(Salt::Bytes)
        }
        CKF_HKDF_SALT_KEY => Ok(Salt::Key(given.hSaltKey)),
        other => refuse!(CKR_MECHANISM_PARAM_INVALID, "ulSaltType {other:#x} is unknown"),
    };
    // SAFETY: the application keeps what it passes valid during the call.
    let info = || unsafe { input(given.pInfo, given.ulInfoLen, "pInfo") };
    Ok(Hkdf {
        hash: given.prfHashMechanism,
        extract: extract.then(salt).transpose()?,
        expand: expand.then(info).transpose()?,
    })
}

unsafe fn pbkdf2<'a>(given: CK_PKCS5_PBKD2_PARAMS2) -> Result<Pbkdf2<'a>> {
    ensure!(
        given.saltSource == CKZ_SALT_SPECIFIED,
        CKR_MECHANISM_PARAM_INVALID,
        "saltSource must be CKZ_SALT_SPECIFIED"
    );
    ensure!(given.ulPrfDataLen == 0, CKR_MECHANISM_PARAM_INVALID, "the PRF takes no pPrfData");
    // The older structure has the same size, but a pointer to the length in this field. Nothing
    // is mapped at an address as low as the longest password.
    let password_len = match given.ulPasswordLen {
        len if len as usize <= limits::PASSWORD_BYTES => len,
        address => {
            let pointer = std::ptr::with_exposed_provenance(address as usize);
            // SAFETY: the application has passed it to be read.
            unsafe { os::read_bytes(pointer) }.map_or(address, CK_ULONG::from_ne_bytes)
        }
    };
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe {
        Ok(Pbkdf2 {
            prf: given.prf,
            password: array(given.pPassword, password_len, PASSWORD, "pPassword")?,
            salt: input(given.pSaltSourceData.cast(), given.ulSaltSourceDataLen, "the salt")?,
            iterations: given.iterations,
        })
    }
}

fn without_iv(given: CK_SP800_108_KDF_PARAMS) -> CK_SP800_108_FEEDBACK_KDF_PARAMS {
    CK_SP800_108_FEEDBACK_KDF_PARAMS {
        prfType: given.prfType,
        ulNumberOfDataParams: given.ulNumberOfDataParams,
        pDataParams: given.pDataParams,
        ulIVLen: 0,
        pIV: std::ptr::null_mut(),
        ulAdditionalDerivedKeys: given.ulAdditionalDerivedKeys,
        pAdditionalDerivedKeys: given.pAdditionalDerivedKeys,
    }
}

unsafe fn sp800<'a>(given: CK_SP800_108_FEEDBACK_KDF_PARAMS) -> Result<Sp800<'a>> {
    let (fields, field_count) = (given.pDataParams, given.ulNumberOfDataParams);
    let (keys, key_count) = (given.pAdditionalDerivedKeys, given.ulAdditionalDerivedKeys);
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe {
        let fields = array(fields, field_count, FIELDS, "pDataParams")?;
        let keys = array(keys, key_count, ADDITIONAL_KEYS, "pAdditionalDerivedKeys")?;
        Ok(Sp800 {
            prf: given.prfType,
            fields: fields.iter().map(|given| field(given)).collect::<Result<_>>()?,
            iv: input(given.pIV, given.ulIVLen, "pIV")?,
            additional: keys.iter().map(|given| wanted_key(given)).collect::<Result<_>>()?,
        })
    }
}

unsafe fn field<'a>(given: &CK_PRF_DATA_PARAM) -> Result<Field<'a>> {
    // SAFETY: the caller's promise, and any bits are valid in the structures read here.
    unsafe {
        let value = Raw::new(given.pValue, given.ulValueLen);
        let counter = || {
            let given: CK_SP800_108_COUNTER_FORMAT = value.structure()?;
            format(given.bLittleEndian, given.ulWidthInBits)
        };
        let field = match given.type_ {
            CK_SP800_108_ITERATION_VARIABLE if value.is_absent() => Field::IterationVariable(None),
            CK_SP800_108_ITERATION_VARIABLE => Field::IterationVariable(Some(counter()?)),
            CK_SP800_108_COUNTER => Field::Counter(counter()?),
            CK_SP800_108_DKM_LENGTH => length_field(value.structure()?)?,
            CK_SP800_108_BYTE_ARRAY => {
                Field::Bytes(input(given.pValue.cast(), given.ulValueLen, "a byte array")?)
            }
            CK_SP800_108_KEY_HANDLE => Field::Key(value.structure()?),
            other => refuse!(CKR_MECHANISM_PARAM_INVALID, "PRF data type {other:#x} is unknown"),
        };
        // A fault here outranks one in the template of an additional key.
        field.check().map(|()| field)
    }
}

fn length_field(given: CK_SP800_108_DKM_LENGTH_FORMAT) -> Result<Field<'static>> {
    let of_segments = match given.dkmLengthMethod {
        CK_SP800_108_DKM_LENGTH_SUM_OF_KEYS => false,
        CK_SP800_108_DKM_LENGTH_SUM_OF_SEGMENTS => true,
        other => refuse!(CKR_MECHANISM_PARAM_INVALID, "dkmLengthMethod {other:#x} is unknown"),
    };
    Ok(Field::Length { of_segments, format: format(given.bLittleEndian, given.ulWidthInBits)? })
}

fn format(little_endian: CK_BBOOL, bits: CK_ULONG) -> Result<Format> {
    let bytes = in_bytes(bits, "ulWidthInBits")? as usize;
    Ok(Format { little_endian: little_endian != CK_FALSE, bytes })
}

unsafe fn wanted_key<'a>(given: &CK_DERIVED_KEY) -> Result<WantedKey<'a>> {
    // SAFETY: the application keeps what it passes valid during the call.
    let handle = unsafe { memory::cell(given.phKey, "phKey") }.map_err(as_parameter_error)?;
    // SAFETY: the application keeps what it passes valid during the call.
    let template = unsafe { template::read(given.pTemplate, given.ulAttributeCount) }
        .inspect_err(|_| handle.set(CK_INVALID_HANDLE))
        .map_err(as_parameter_error)?;
    Ok(WantedKey { template, handle: Cow::Borrowed(handle) })
}
