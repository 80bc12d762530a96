//! Reads the parameters of RSA and ECDH.

use cryptoki_sys::*;

use super::raw::{Raw, bytes};
use crate::error::Result;
use crate::mechanism::params::public_key::{DATA, Kdf, Layout, Oaep, Params, Pss};

pub(crate) fn read(layout: Layout, raw: Raw<'_>) -> Result<Params<'_>> {
    // SAFETY: any bits are one of these structures, and `Raw` vouches for their pointers.
    unsafe {
        Ok(match layout {
            Layout::Pss => {
                let pss: CK_RSA_PKCS_PSS_PARAMS = raw.structure()?;
                Params::Pss(Pss { hash: pss.hashAlg, mgf: pss.mgf, salt_len: pss.sLen })
            }
            Layout::Oaep => Params::Oaep(oaep(raw)?),
            Layout::RsaAesWrap => {
                let wrap: CK_RSA_AES_KEY_WRAP_PARAMS = raw.structure()?;
                let len = size_of::<CK_RSA_PKCS_OAEP_PARAMS>() as CK_ULONG;
                let oaep = oaep(Raw::new(wrap.pOAEPParams.cast(), len))?;
                Params::RsaAesWrap { aes_bits: wrap.ulAESKeyBits, oaep }
            }
            Layout::Ecdh => {
                let ecdh: CK_ECDH1_DERIVE_PARAMS = raw.structure()?;
                let shared_data = data(ecdh.pSharedData, ecdh.ulSharedDataLen, "pSharedData")?;
                let peer = data(ecdh.pPublicData, ecdh.ulPublicDataLen, "pPublicData")?;
                Params::Ecdh { kdf: Kdf { id: ecdh.kdf, shared_data }, peer }
            }
            Layout::EcdhAesWrap => {
                let wrap: CK_ECDH_AES_KEY_WRAP_PARAMS = raw.structure()?;
                let shared_data = data(wrap.pSharedData, wrap.ulSharedDataLen, "pSharedData")?;
                let kdf = Kdf { id: wrap.kdf, shared_data };
                Params::EcdhAesWrap { aes_bits: wrap.ulAESKeyBits, kdf }
            }
        })
    }
}

fn oaep(raw: Raw<'_>) -> Result<Oaep<'_>> {
    // SAFETY: any bits are such a structure.
    let oaep: CK_RSA_PKCS_OAEP_PARAMS = unsafe { raw.structure() }?;
    // OpenSC up to 0.25 gives no source when there is no label.
    ensure!(
        oaep.source == CKZ_DATA_SPECIFIED || oaep.source == 0 && oaep.ulSourceDataLen == 0,
        CKR_MECHANISM_PARAM_INVALID,
        "the OAEP source is {:#x}, not CKZ_DATA_SPECIFIED",
        oaep.source
    );
    // SAFETY: `Raw` vouches for the structure's pointers.
    let label = unsafe { data(oaep.pSourceData.cast(), oaep.ulSourceDataLen, "pSourceData") }?;
    Ok(Oaep { hash: oaep.hashAlg, mgf: oaep.mgf, label })
}

/// # Safety
/// As for [`bytes`].
unsafe fn data<'a>(pointer: *const u8, len: CK_ULONG, name: &str) -> Result<&'a [u8]> {
    DATA.check(len as usize, name)?;
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe { bytes(pointer, len, name) }
}
