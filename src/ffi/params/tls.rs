//! Reads the parameters of the TLS 1.2 mechanisms.
//!
//! Each `unsafe` function here requires that the pointers in the structure it is given are valid
//! for their lengths and for `'a`, which is the promise made to [`Raw::new`].

use std::borrow::Cow;
use std::cell::Cell;

use cryptoki_sys::*;

use super::derive::{array, input};
use super::raw::{Raw, as_parameter_error, cells, in_bytes};
use crate::error::Result;
use crate::ffi::memory;
use crate::mechanism::params::tls::*;

pub(crate) fn read(layout: Layout, raw: Raw<'_>) -> Result<Params<'_>> {
    // SAFETY: these are the standard's structures, and `raw` vouches for what they point to.
    unsafe {
        Ok(match layout {
            Layout::Version => Params::Version(raw.structure()?),
            Layout::Master => {
                let given: CK_TLS12_MASTER_KEY_DERIVE_PARAMS = raw.structure()?;
                let seed = MasterSeed::Randoms(randoms(given.RandomInfo)?);
                master(given.prfHashMechanism, seed, given.pVersion)?
            }
            Layout::ExtendedMaster => {
                let given: CK_TLS12_EXTENDED_MASTER_KEY_DERIVE_PARAMS = raw.structure()?;
                let hash = input(given.pSessionHash, given.ulSessionHashLen, "pSessionHash")?;
                master(given.prfHashMechanism, MasterSeed::SessionHash(hash), given.pVersion)?
            }
            Layout::KeyBlock => key_block(raw.structure()?)?,
            Layout::KeyBlockWithoutIvs => {
                key_block(CK_TLS12_KEY_MAT_PARAMS { ulIVSizeInBits: 0, ..raw.structure()? })?
            }
            Layout::Kdf => kdf(raw.structure()?)?,
            Layout::Mac => mac(raw.structure()?)?,
        })
    }
}

unsafe fn randoms<'a>(given: CK_SSL3_RANDOM_DATA) -> Result<Randoms<'a>> {
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe {
        Ok(Randoms {
            client: input(given.pClientRandom, given.ulClientRandomLen, "pClientRandom")?,
            server: input(given.pServerRandom, given.ulServerRandomLen, "pServerRandom")?,
        })
    }
}

unsafe fn master(
    hash: CK_MECHANISM_TYPE,
    seed: MasterSeed<'_>,
    version: *mut CK_VERSION,
) -> Result<Params<'_>> {
    // SAFETY: the application keeps it valid during the call, and a `CK_VERSION` is two bytes.
    let place = || unsafe { cells(version.cast(), 2, "pVersion") };
    let version = (!version.is_null()).then(place).transpose()?;
    Ok(Params::Master(Master { hash, seed, version }))
}

unsafe fn key_block<'a>(given: CK_TLS12_KEY_MAT_PARAMS) -> Result<Params<'a>> {
    ensure!(
        given.bIsExport == CK_FALSE,
        CKR_MECHANISM_PARAM_INVALID,
        "bIsExport is set, but TLS 1.2 has no export cipher suites"
    );
    let iv_len = in_bytes(given.ulIVSizeInBits, "ulIVSizeInBits")?;
    KEY_PART.check(iv_len as usize, "an IV")?;
    let out = given.pReturnedKeyMaterial;
    // SAFETY: the application keeps what it passes valid during the call. `cell` checks `out`
    // before its fields are reached, and a `Cell` has the layout of its content.
    unsafe {
        let CK_SSL3_KEY_MAT_OUT { pIVClient, pIVServer, .. } =
            memory::cell(out, "pReturnedKeyMaterial").map_err(as_parameter_error)?.get();
        let place = |field: *mut CK_OBJECT_HANDLE| &*field.cast::<Cell<CK_OBJECT_HANDLE>>();
        Ok(Params::KeyBlock(Box::new(KeyBlock {
            hash: given.prfHashMechanism,
            randoms: randoms(given.RandomInfo)?,
            mac_len: in_bytes(given.ulMacSizeInBits, "ulMacSizeInBits")? as usize,
            key_len: in_bytes(given.ulKeySizeInBits, "ulKeySizeInBits")? as usize,
            mac_keys: [&raw mut (*out).hClientMacSecret, &raw mut (*out).hServerMacSecret]
                .map(place)
                .map(Cow::Borrowed),
            cipher_keys: [&raw mut (*out).hClientKey, &raw mut (*out).hServerKey]
                .map(place)
                .map(Cow::Borrowed),
            ivs: [cells(pIVClient, iv_len, "pIVClient")?, cells(pIVServer, iv_len, "pIVServer")?],
        })))
    }
}

unsafe fn kdf<'a>(given: CK_TLS_KDF_PARAMS) -> Result<Params<'a>> {
    let (context, context_len) = (given.pContextData, given.ulContextDataLength);
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe {
        let bytes = array(context, context_len, CONTEXT, "pContextData")?;
        Ok(Params::Kdf(Kdf {
            hash: given.prfMechanism,
            label: input(given.pLabel, given.ulLabelLength, "pLabel")?,
            randoms: randoms(given.RandomInfo)?,
            context: (!context.is_null()).then_some(bytes),
        }))
    }
}

fn mac(given: CK_TLS_MAC_PARAMS) -> Result<Params<'static>> {
    let side = given.ulServerOrClient;
    ensure!(
        matches!(side, 1 | 2),
        CKR_MECHANISM_PARAM_INVALID,
        "ulServerOrClient must be 1 or 2, not {side}"
    );
    let len = given.ulMacLength as usize;
    Ok(Params::Mac(Mac { hash: given.prfHashMechanism, len, is_server: side == 1 }))
}
