//! The function tables, one for each version of the standard.

use std::ffi::CStr;

use cryptoki_sys::*;

use super::background::*;
use super::ciphers::*;
use super::digests::*;
use super::general::*;
use super::keys::*;
use super::messages::*;
use super::objects::*;
use super::sessions::*;
use super::signatures::*;
use super::slots::*;
use super::{barrier, buffer, engine, memory};

const NAME: &CStr = c"PKCS 11";

/// A table with the functions of 2.40, and any that are named.
macro_rules! table {
    ($table:ident, $major:literal, $minor:literal; $($later:ident)*) => {
        table! { @of $table, $major, $minor; $($later)*
            C_Initialize C_Finalize C_GetFunctionList C_GetSlotList C_GetSlotInfo C_GetTokenInfo
            C_GetMechanismList C_GetMechanismInfo C_InitToken C_InitPIN C_SetPIN C_OpenSession
            C_CloseSession C_CloseAllSessions C_GetSessionInfo C_GetOperationState
            C_SetOperationState C_Login C_Logout C_CreateObject C_CopyObject C_DestroyObject
            C_GetObjectSize C_GetAttributeValue C_SetAttributeValue C_FindObjectsInit C_FindObjects
            C_FindObjectsFinal C_EncryptInit C_Encrypt C_EncryptUpdate C_EncryptFinal C_DecryptInit
            C_Decrypt C_DecryptUpdate C_DecryptFinal C_DigestInit C_Digest C_DigestUpdate
            C_DigestKey C_DigestFinal C_SignInit C_Sign C_SignUpdate C_SignFinal C_SignRecoverInit
            C_SignRecover C_VerifyInit C_Verify C_VerifyUpdate C_VerifyFinal C_VerifyRecoverInit
            C_VerifyRecover C_DigestEncryptUpdate C_DecryptDigestUpdate C_SignEncryptUpdate
            C_DecryptVerifyUpdate C_GenerateKey C_GenerateKeyPair C_WrapKey C_UnwrapKey C_DeriveKey
            C_SeedRandom C_GenerateRandom C_GetFunctionStatus C_CancelFunction C_WaitForSlotEvent
        }
    };
    (@of $table:ident, $major:literal, $minor:literal; $($function:ident)*) => {
        $table {
            version: CK_VERSION { major: $major, minor: $minor },
            C_GetInfo: Some(info_for::<$major, $minor>),
            $($function: Some($function),)*
        }
    };
}

/// A table with the functions of 3.0, and any that are named.
macro_rules! table_3 {
    ($table:ident, $minor:literal; $($later:ident)*) => {
        table! { $table, 3, $minor; $($later)*
            C_GetInterfaceList C_GetInterface C_LoginUser C_SessionCancel C_MessageEncryptInit
            C_EncryptMessage C_EncryptMessageBegin C_EncryptMessageNext C_MessageEncryptFinal
            C_MessageDecryptInit C_DecryptMessage C_DecryptMessageBegin C_DecryptMessageNext
            C_MessageDecryptFinal C_MessageSignInit C_SignMessage C_SignMessageBegin
            C_SignMessageNext C_MessageSignFinal C_MessageVerifyInit C_VerifyMessage
            C_VerifyMessageBegin C_VerifyMessageNext C_MessageVerifyFinal
        }
    };
}

pub(super) static TABLE_2_40: CK_FUNCTION_LIST = table!(CK_FUNCTION_LIST, 2, 40;);
static TABLE_3_0: CK_FUNCTION_LIST_3_0 = table_3!(CK_FUNCTION_LIST_3_0, 0;);
static TABLE_3_1: CK_FUNCTION_LIST_3_0 = table_3!(CK_FUNCTION_LIST_3_0, 1;);
static TABLE_3_2: CK_FUNCTION_LIST_3_2 = table_3! { CK_FUNCTION_LIST_3_2, 2;
    C_EncapsulateKey C_DecapsulateKey C_VerifySignatureInit C_VerifySignature
    C_VerifySignatureUpdate C_VerifySignatureFinal C_GetSessionValidationFlags C_AsyncComplete
    C_AsyncGetID C_AsyncJoin C_WrapKeyAuthenticated C_UnwrapKeyAuthenticated
};

struct Interface {
    version: CK_VERSION,
    interface: CK_INTERFACE,
}

// SAFETY: the pointers lead to statics that nothing writes to.
unsafe impl Sync for Interface {}

/// The first is the default.
static INTERFACES: [Interface; 4] = [
    interface(&TABLE_3_2, TABLE_3_2.version),
    interface(&TABLE_3_1, TABLE_3_1.version),
    interface(&TABLE_3_0, TABLE_3_0.version),
    interface(&TABLE_2_40, TABLE_2_40.version),
];

const fn interface<T>(table: &'static T, version: CK_VERSION) -> Interface {
    let interface = CK_INTERFACE {
        pInterfaceName: NAME.as_ptr().cast_mut().cast(),
        pFunctionList: std::ptr::from_ref(table).cast_mut().cast(),
        flags: CKF_INTERFACE_FORK_SAFE,
    };
    Interface { version, interface }
}

/// `C_GetInfo` gives the version of the table that it is called through.
unsafe extern "C" fn info_for<const MAJOR: u8, const MINOR: u8>(info: *mut CK_INFO) -> CK_RV {
    barrier::guard("C_GetInfo", true, || {
        // SAFETY: the standard has the application pass a valid pointer.
        let info = unsafe { memory::cell(info, "pInfo") }?;
        let version = CK_VERSION { major: MAJOR, minor: MINOR };
        info.set(CK_INFO { cryptokiVersion: version, ..engine().library_info() });
        Ok(())
    })
}

entry_points! { anytime:
    fn C_GetFunctionList(table: *mut *mut CK_FUNCTION_LIST) {
        memory::cell(table, "ppFunctionList")?.set((&raw const TABLE_2_40).cast_mut());
        Ok(())
    }

    fn C_GetInterfaceList(list: *mut CK_INTERFACE, count: *mut CK_ULONG) {
        buffer::write_list(list, count, &INTERFACES.each_ref().map(|entry| entry.interface))
    }

    fn C_GetInterface(
        name: *mut CK_UTF8CHAR,
        version: *mut CK_VERSION,
        interface: *mut *mut CK_INTERFACE,
        flags: CK_FLAGS,
    ) {
        let interface = memory::cell(interface, "ppInterface")?;
        let is_named = name.is_null() || CStr::from_ptr(name.cast()) == NAME;
        let version = version.as_ref().map(|version| (version.major, version.minor));
        let found = INTERFACES.iter().find(|entry| {
            is_named
                && entry.interface.flags & flags == flags
                && version.is_none_or(|wanted| wanted == (entry.version.major, entry.version.minor))
        });
        let Some(found) = found else {
            refuse!(CKR_ARGUMENTS_BAD, "no interface has that name, version and flags");
        };
        interface.set((&raw const found.interface).cast_mut());
        Ok(())
    }
}
