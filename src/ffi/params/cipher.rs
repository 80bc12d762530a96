//! Reads the parameters of counter modes and of authenticated encryption.
//!
//! In every `unsafe` block here, any bits are a valid structure, and its pointers are valid by the
//! promise made to [`Raw::new`].

use std::borrow::Cow;
use std::cell::Cell;

use cryptoki_sys::*;

use super::raw::{Raw, bytes, cells, in_bytes};
use crate::error::Result;
use crate::mechanism::params::cipher::{Aead, FULL_TAG_LEN, Generation, Layout, Params};

/// `CK_GCM_PARAMS` as the text of version 2.40 has it, and as Java sends it first.
#[repr(C)]
struct GcmWithoutIvBits {
    iv: CK_BYTE_PTR,
    iv_len: CK_ULONG,
    associated_data: CK_BYTE_PTR,
    associated_len: CK_ULONG,
    tag_bits: CK_ULONG,
}

const BARE_GMAC_IV_LEN: usize = 12;

pub(crate) fn read(layout: Layout, raw: Raw<'_>) -> Result<Params<'_>> {
    let aead = match layout {
        Layout::Ctr => return ctr(raw),
        Layout::ChaCha20 => return chacha20(raw),
        Layout::Gmac if raw.holds::<[u8; BARE_GMAC_IV_LEN]>() => bare_iv(raw),
        Layout::Gcm if raw.holds::<CK_GCM_WRAP_PARAMS>() => gcm_wrap(raw),
        Layout::Gcm | Layout::Gmac => gcm(raw),
        Layout::GcmMessage => gcm_message(raw),
        Layout::Ccm if raw.holds::<CK_CCM_WRAP_PARAMS>() => ccm_wrap(raw),
        Layout::Ccm => ccm(raw),
        Layout::CcmMessage => ccm_message(raw),
        Layout::ChaCha20Poly1305 => chacha20_poly1305(raw),
        Layout::ChaCha20Poly1305Message => chacha20_poly1305_message(raw),
    };
    aead.map(Params::Aead)
}

fn ctr(raw: Raw<'_>) -> Result<Params<'_>> {
    // SAFETY: see the module's documentation.
    let params: CK_AES_CTR_PARAMS = unsafe { raw.structure() }?;
    Ok(Params::Ctr { counter_bits: params.ulCounterBits, block: params.cb })
}

fn chacha20(raw: Raw<'_>) -> Result<Params<'_>> {
    // SAFETY: see the module's documentation.
    unsafe {
        let params: CK_CHACHA20_PARAMS = raw.structure()?;
        let counter_len = in_bytes(params.blockCounterBits, "blockCounterBits")?;
        Ok(Params::ChaCha20 {
            counter: bytes(params.pBlockCounter, counter_len, "pBlockCounter")?,
            nonce: bytes(params.pNonce, in_bytes(params.ulNonceBits, "ulNonceBits")?, "pNonce")?,
        })
    }
}

fn bare_iv(raw: Raw<'_>) -> Result<Aead<'_>> {
    Ok(Aead { nonce: raw.cells("the IV")?, tag_len: FULL_TAG_LEN, ..Aead::default() })
}

/// The standard says not to use `ulIvBits`.
fn gcm(raw: Raw<'_>) -> Result<Aead<'_>> {
    // SAFETY: see the module's documentation.
    unsafe {
        let params = if raw.holds::<GcmWithoutIvBits>() {
            raw.structure()?
        } else {
            let params: CK_GCM_PARAMS = raw.structure()?;
            GcmWithoutIvBits {
                iv: params.pIv,
                iv_len: params.ulIvLen,
                associated_data: params.pAAD,
                associated_len: params.ulAADLen,
                tag_bits: params.ulTagBits,
            }
        };
        Ok(Aead {
            nonce: cells(params.iv, params.iv_len, "pIv")?,
            associated_data: bytes(params.associated_data, params.associated_len, "pAAD")?,
            tag_len: in_bytes(params.tag_bits, "ulTagBits")? as usize,
            ..Aead::default()
        })
    }
}

fn gcm_wrap(raw: Raw<'_>) -> Result<Aead<'_>> {
    // SAFETY: see the module's documentation.
    unsafe {
        let params: CK_GCM_WRAP_PARAMS = raw.structure()?;
        Ok(Aead {
            nonce: cells(params.pIv, params.ulIvLen, "pIv")?,
            generation: generation(params.ivGenerator, params.ulIvFixedBits),
            associated_data: bytes(params.pAAD, params.ulAADLen, "pAAD")?,
            tag_len: in_bytes(params.ulTagBits, "ulTagBits")? as usize,
            ..Aead::default()
        })
    }
}

fn gcm_message(raw: Raw<'_>) -> Result<Aead<'_>> {
    // SAFETY: see the module's documentation.
    unsafe {
        let params: CK_GCM_MESSAGE_PARAMS = raw.structure()?;
        let tag_len = in_bytes(params.ulTagBits, "ulTagBits")?;
        Ok(Aead {
            nonce: cells(params.pIv, params.ulIvLen, "pIv")?,
            generation: generation(params.ivGenerator, params.ulIvFixedBits),
            tag_len: tag_len as usize,
            tag: tag(params.pTag, tag_len)?,
            ..Aead::default()
        })
    }
}

fn ccm(raw: Raw<'_>) -> Result<Aead<'_>> {
    // SAFETY: see the module's documentation.
    unsafe {
        let params: CK_CCM_PARAMS = raw.structure()?;
        Ok(Aead {
            nonce: cells(params.pNonce, params.ulNonceLen, "pNonce")?,
            associated_data: bytes(params.pAAD, params.ulAADLen, "pAAD")?,
            tag_len: params.ulMACLen as usize,
            data_len: Some(params.ulDataLen as usize),
            ..Aead::default()
        })
    }
}

fn ccm_wrap(raw: Raw<'_>) -> Result<Aead<'_>> {
    // SAFETY: see the module's documentation.
    unsafe {
        let params: CK_CCM_WRAP_PARAMS = raw.structure()?;
        Ok(Aead {
            nonce: cells(params.pNonce, params.ulNonceLen, "pNonce")?,
            generation: generation(params.nonceGenerator, params.ulNonceFixedBits),
            associated_data: bytes(params.pAAD, params.ulAADLen, "pAAD")?,
            tag_len: params.ulMACLen as usize,
            ..Aead::default()
        })
    }
}

fn ccm_message(raw: Raw<'_>) -> Result<Aead<'_>> {
    // SAFETY: see the module's documentation.
    unsafe {
        let params: CK_CCM_MESSAGE_PARAMS = raw.structure()?;
        Ok(Aead {
            nonce: cells(params.pNonce, params.ulNonceLen, "pNonce")?,
            generation: generation(params.nonceGenerator, params.ulNonceFixedBits),
            tag_len: params.ulMACLen as usize,
            tag: tag(params.pMAC, params.ulMACLen)?,
            data_len: Some(params.ulDataLen as usize),
            ..Aead::default()
        })
    }
}

fn chacha20_poly1305(raw: Raw<'_>) -> Result<Aead<'_>> {
    // SAFETY: see the module's documentation.
    unsafe {
        let params: CK_SALSA20_CHACHA20_POLY1305_PARAMS = raw.structure()?;
        Ok(Aead {
            nonce: cells(params.pNonce, chacha20_nonce_len(params.ulNonceLen), "pNonce")?,
            associated_data: bytes(params.pAAD, params.ulAADLen, "pAAD")?,
            tag_len: FULL_TAG_LEN,
            ..Aead::default()
        })
    }
}

fn chacha20_poly1305_message(raw: Raw<'_>) -> Result<Aead<'_>> {
    // SAFETY: see the module's documentation.
    unsafe {
        let params: CK_SALSA20_CHACHA20_POLY1305_MSG_PARAMS = raw.structure()?;
        Ok(Aead {
            nonce: cells(params.pNonce, chacha20_nonce_len(params.ulNonceLen), "pNonce")?,
            tag_len: FULL_TAG_LEN,
            tag: tag(params.pTag, FULL_TAG_LEN as CK_ULONG)?,
            ..Aead::default()
        })
    }
}

/// The standard counts bits here, but clients count bytes. No valid length could be either.
fn chacha20_nonce_len(len: CK_ULONG) -> CK_ULONG {
    if matches!(len, 64 | 96 | 192) { len / 8 } else { len }
}

fn generation(function: CK_GENERATOR_FUNCTION, fixed_bits: CK_ULONG) -> Option<Generation> {
    Some(Generation { function, fixed_bits })
}

/// # Safety
/// As for [`cells`].
unsafe fn tag<'a>(pointer: *mut u8, len: CK_ULONG) -> Result<Option<Cow<'a, [Cell<u8>]>>> {
    // SAFETY: the application keeps what it passes valid during the call.
    (!pointer.is_null()).then(|| unsafe { cells(pointer, len, "the tag") }).transpose()
}
