//! As much of a PKCS #11 application as the measurements need.

use std::ffi::{CString, c_void};
use std::path::Path;
use std::ptr::null_mut;

use cryptoki_sys::*;
use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};

use crate::Result;

pub const USER_PIN: &[u8] = b"the user's PIN";
pub const SO_PIN: &[u8] = b"the officer's PIN";
/// The variable that holds a string for `C_Initialize`'s `pReserved`, as NSS needs.
const RESERVED: &str = "INIT_RESERVED";

/// Calls a function of the module, and turns its failure into an error.
macro_rules! call {
    ($client:expr, $function:ident($($argument:expr),*)) => {
        match unsafe { $client.table.$function.expect("a full table")($($argument),*) } {
            cryptoki_sys::CKR_OK => Ok(()),
            code => Err($crate::client::failure(stringify!($function), code)),
        }
    };
}

#[cold]
pub fn failure(function: &str, code: CK_RV) -> Box<dyn std::error::Error + Send + Sync> {
    format!("{function}: {}", jeton::ffi::codes::name(code)).into()
}

/// The attribute points at `value`, which must outlive its use.
pub fn attribute<T: ?Sized>(type_: CK_ATTRIBUTE_TYPE, value: &T) -> CK_ATTRIBUTE {
    CK_ATTRIBUTE { type_, pValue: pointer(value), ulValueLen: size_of_val(value) as CK_ULONG }
}

pub fn mechanism<T: ?Sized>(mechanism: CK_MECHANISM_TYPE, params: &T) -> CK_MECHANISM {
    let len = size_of_val(params) as CK_ULONG;
    let start = if len == 0 { null_mut() } else { pointer(params) };
    CK_MECHANISM { mechanism, pParameter: start, ulParameterLen: len }
}

fn pointer<T: ?Sized, U>(value: &T) -> *mut U {
    std::ptr::from_ref(value).cast_mut().cast()
}

fn len<T>(items: &[T]) -> CK_ULONG {
    items.len() as CK_ULONG
}

/// A module and one of its slots.
#[derive(Clone, Copy)]
pub struct Client {
    pub table: &'static CK_FUNCTION_LIST,
    slot: CK_SLOT_ID,
}

/// NSS's arguments have one more field than the standard's.
#[repr(C)]
struct InitArguments(CK_C_INITIALIZE_ARGS, *mut c_void);

impl Client {
    /// Loads the module, and chooses its first slot with a token that `is_wanted`.
    pub fn load(module: &Path, is_wanted: impl Fn(&CK_TOKEN_INFO) -> bool) -> Result<Self> {
        let mut table = null_mut();
        let table = unsafe {
            let library = Library::open(Some(module), RTLD_NOW | RTLD_LOCAL)?;
            library.get::<CK_C_GetFunctionList>("C_GetFunctionList")?.unwrap()(&mut table);
            std::mem::forget(library);
            table.as_ref().ok_or("the module gave no function list")?
        };
        let client = Self { table, slot: 0 };
        let reserved = std::env::var(RESERVED).ok().map(CString::new).transpose()?;
        let standard = CK_C_INITIALIZE_ARGS {
            flags: CKF_OS_LOCKING_OK,
            pReserved: reserved.as_deref().map_or(null_mut(), pointer),
            ..Default::default()
        };
        call!(client, C_Initialize(pointer(&InitArguments(standard, null_mut()))))?;

        let (mut slots, mut count) = ([0; 256], 256);
        call!(client, C_GetSlotList(CK_TRUE, slots.as_mut_ptr(), &mut count))?;
        for &slot in &slots[..count as usize] {
            let mut info = CK_TOKEN_INFO::default();
            call!(client, C_GetTokenInfo(slot, &mut info))?;
            if info.flags & CKF_WRITE_PROTECTED == 0 && is_wanted(&info) {
                return Ok(Self { table, slot });
            }
        }
        Err("the module has no suitable token".into())
    }

    /// Gives a blank token its PINs. A module that has any other token is refused, so that no
    /// measurement can touch real keys.
    pub fn set_up(module: &Path) -> Result<Self> {
        let client = Self::load(module, |_| true)?;
        let (mut info, mut slots) = (CK_TOKEN_INFO::default(), 0);
        call!(client, C_GetTokenInfo(client.slot, &mut info))?;
        call!(client, C_GetSlotList(CK_TRUE, null_mut(), &mut slots))?;
        // NSS makes its token by itself, with an empty PIN for the SO, beside a write-protected one.
        let is_new_in_nss = info.manufacturerID.starts_with(b"Mozilla")
            && info.flags & CKF_USER_PIN_INITIALIZED == 0;
        if !is_new_in_nss {
            if slots > 1 || info.flags & CKF_TOKEN_INITIALIZED != 0 {
                return Err("the module has a token already; point it at an empty store".into());
            }
            let label = format!("{:32}", "bench");
            call!(
                client,
                C_InitToken(client.slot, pointer(SO_PIN), len(SO_PIN), pointer(&*label))
            )?;
        }
        let session = client.open()?;
        session.log_in(CKU_SO, if is_new_in_nss { b"" } else { SO_PIN })?;
        call!(client, C_InitPIN(session.handle, pointer(USER_PIN), len(USER_PIN)))?;
        session.close().map(|()| client)
    }

    pub fn open(self) -> Result<Session> {
        let (flags, mut handle) = (CKF_SERIAL_SESSION | CKF_RW_SESSION, 0);
        call!(self, C_OpenSession(self.slot, flags, null_mut(), None, &mut handle))?;
        Ok(Session { table: self.table, handle })
    }

    pub fn finalize(self) -> Result<()> {
        call!(self, C_Finalize(null_mut()))
    }
}

#[derive(Clone, Copy)]
pub struct Session {
    pub table: &'static CK_FUNCTION_LIST,
    pub handle: CK_SESSION_HANDLE,
}

impl Session {
    pub fn close(self) -> Result<()> {
        call!(self, C_CloseSession(self.handle))
    }

    pub fn log_in(self, user: CK_USER_TYPE, pin: &[u8]) -> Result<()> {
        call!(self, C_Login(self.handle, user, pointer(pin), len(pin)))
    }

    /// Returns how many objects match. `found` is filled again and again.
    pub fn search(self, template: &[CK_ATTRIBUTE], found: &mut [CK_ULONG]) -> Result<usize> {
        call!(self, C_FindObjectsInit(self.handle, pointer(template), len(template)))?;
        let (mut total, mut count) = (0, len(found));
        while count == len(found) {
            call!(self, C_FindObjects(self.handle, found.as_mut_ptr(), len(found), &mut count))?;
            total += count as usize;
        }
        call!(self, C_FindObjectsFinal(self.handle)).map(|()| total)
    }

    /// The one object of a class that has `name` as its label or ID.
    pub fn find(self, class: CK_ULONG, by: CK_ATTRIBUTE_TYPE, name: &str) -> Result<CK_ULONG> {
        let mut found = [0; 2];
        match self.search(&[attribute(CKA_CLASS, &class), attribute(by, name)], &mut found)? {
            1 => Ok(found[0]),
            count => Err(format!("{count} keys are named {name}").into()),
        }
    }

    /// A private key of 256 bits, with `name` as its label and ID.
    pub fn make_secret(self, generator: CK_ULONG, name: &str, on_token: bool) -> Result<CK_ULONG> {
        let usage = if generator == CKM_AES_KEY_GEN { CKA_ENCRYPT } else { CKA_SIGN };
        let template = [
            attribute(CKA_LABEL, name),
            attribute(CKA_ID, name),
            attribute(CKA_TOKEN, &on_token),
            attribute(CKA_PRIVATE, &true),
            attribute(CKA_SENSITIVE, &true),
            attribute(CKA_VALUE_LEN, &(32 as CK_ULONG)),
            attribute(usage, &true),
        ];
        let (mechanism, count, mut key) = (&mut mechanism(generator, &()), len(&template), 0);
        call!(self, C_GenerateKey(self.handle, mechanism, pointer(&template), count, &mut key))?;
        Ok(key)
    }

    /// `domain` gives the size or the curve. The public key comes first.
    pub fn make_pair(
        self,
        generator: CK_MECHANISM_TYPE,
        domain: &[CK_ATTRIBUTE],
        label: &str,
        on_token: bool,
    ) -> Result<[CK_OBJECT_HANDLE; 2]> {
        let [label, token] = [attribute(CKA_LABEL, label), attribute(CKA_TOKEN, &on_token)];
        let own = [label, token, attribute(CKA_PRIVATE, &false), attribute(CKA_VERIFY, &true)];
        let public = &[&own, domain].concat()[..];
        let [private, sensitive, signs] =
            [CKA_PRIVATE, CKA_SENSITIVE, CKA_SIGN].map(|flag| attribute(flag, &true));
        let private = &[label, token, private, sensitive, signs];
        let (mechanism, mut pair) = (&mut mechanism(generator, &()), [0; 2]);
        let [public_key, private_key] = &mut pair;
        call!(
            self,
            C_GenerateKeyPair(
                self.handle,
                mechanism,
                pointer(public),
                len(public),
                pointer(private),
                len(private),
                public_key,
                private_key
            )
        )?;
        Ok(pair)
    }

    pub fn destroy(self, object: CK_OBJECT_HANDLE) -> Result<()> {
        call!(self, C_DestroyObject(self.handle, object))
    }
}
