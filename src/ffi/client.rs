//! The calling side of the C API: a safe client of any module's function table.

use std::ffi::c_void;
use std::path::Path;
use std::ptr::null_mut;
use std::{fmt, io};

use cryptoki_sys::*;

use super::{codes, engines, interfaces, last_cause};
use crate::crypto::Secret;
use crate::object::{Attributes, Value};
use crate::os;

type Result<T> = std::result::Result<T, Refusal>;
type GetFunctionList = unsafe extern "C" fn(*mut *mut CK_FUNCTION_LIST) -> CK_RV;

/// A call that failed.
pub(crate) struct Refusal {
    pub(crate) code: CK_RV,
    /// Only the built-in module gives one.
    cause: Option<String>,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match (&self.cause, codes::name(self.code)) {
            (Some(cause), name) => write!(f, "{cause} ({name})"),
            (None, name) => write!(f, "{name} ({:#x})", self.code),
        }
    }
}

/// Calls a function of the table. Each pointer among the arguments must be valid for what the
/// standard has that function do with it.
macro_rules! call {
    ($module:expr, $function:ident($($argument:expr),*)) => {
        // SAFETY: the table is a module's, and each use below passes pointers to its own live
        // values, with their lengths. A module writes to none that the standard has as an input.
        match $module.table.$function.map(|function| unsafe { function($($argument),*) }) {
            Some(CKR_OK) => Ok(()),
            code => Err(Refusal {
                code: code.unwrap_or(CKR_FUNCTION_NOT_SUPPORTED),
                cause: last_cause::take(),
            }),
        }
    };
}

#[derive(Clone, Copy)]
pub(crate) struct Module {
    table: &'static CK_FUNCTION_LIST,
}

impl Module {
    /// The drop-in for SoftHSM that is part of this program.
    pub(crate) fn drop_in() -> Self {
        engines::speak_softhsm();
        last_cause::start_keeping();
        Self { table: &interfaces::TABLE_2_40 }
    }

    /// The module that the user has named. It is never unloaded.
    pub(crate) fn load(path: &Path) -> io::Result<Self> {
        let mut table = null_mut();
        // SAFETY: the user asks for this code to be run as a module. In one, that symbol is this
        // function, and its table lasts while it is loaded.
        let table = unsafe {
            let symbol = os::load_symbol(path, c"C_GetFunctionList")?.as_ptr();
            let code = std::mem::transmute::<*mut c_void, GetFunctionList>(symbol)(&raw mut table);
            if code == CKR_OK { table.as_ref() } else { None }
        };
        Ok(Self { table: table.ok_or_else(|| io::Error::other("it gives no function list"))? })
    }

    pub(crate) fn initialize(self) -> Result<()> {
        call!(self, C_Initialize(null_mut()))
    }

    pub(crate) fn finalize(self) -> Result<()> {
        call!(self, C_Finalize(null_mut()))
    }

    pub(crate) fn slots(self, only_with_token: bool) -> Result<Vec<CK_SLOT_ID>> {
        let (present, mut count) = (only_with_token.into(), 0);
        loop {
            call!(self, C_GetSlotList(present, null_mut(), &raw mut count))?;
            let mut slots = vec![0; count as usize];
            match call!(self, C_GetSlotList(present, slots.as_mut_ptr(), &raw mut count)) {
                // A slot has appeared between the two calls.
                Err(it) if it.code == CKR_BUFFER_TOO_SMALL && count as usize > slots.len() => {}
                listed => {
                    slots.truncate(count as usize);
                    return listed.map(|()| slots);
                }
            }
        }
    }

    pub(crate) fn slot_info(self, slot: CK_SLOT_ID) -> Result<CK_SLOT_INFO> {
        let mut info = CK_SLOT_INFO::default();
        call!(self, C_GetSlotInfo(slot, &raw mut info)).map(|()| info)
    }

    pub(crate) fn token_info(self, slot: CK_SLOT_ID) -> Result<CK_TOKEN_INFO> {
        let mut info = CK_TOKEN_INFO::default();
        call!(self, C_GetTokenInfo(slot, &raw mut info)).map(|()| info)
    }

    pub(crate) fn init_token(self, slot: CK_SLOT_ID, pin: &[u8], label: &[u8; 32]) -> Result<()> {
        call!(self, C_InitToken(slot, start(pin), len(pin), start(label)))
    }

    /// A read-write session, which lasts until [`Module::finalize`].
    pub(crate) fn open_session(self, slot: CK_SLOT_ID) -> Result<Session> {
        let (flags, mut handle) = (CKF_SERIAL_SESSION | CKF_RW_SESSION, CK_INVALID_HANDLE);
        call!(self, C_OpenSession(slot, flags, null_mut(), None, &raw mut handle))?;
        Ok(Session { module: self, handle })
    }
}

pub(crate) struct Session {
    module: Module,
    handle: CK_SESSION_HANDLE,
}

impl Session {
    pub(crate) fn log_in(&self, user: CK_USER_TYPE, pin: &[u8]) -> Result<()> {
        call!(self.module, C_Login(self.handle, user, start(pin), len(pin)))
    }

    pub(crate) fn init_pin(&self, pin: &[u8]) -> Result<()> {
        call!(self.module, C_InitPIN(self.handle, start(pin), len(pin)))
    }

    pub(crate) fn finds_any(&self, template: &Attributes) -> Result<bool> {
        with_native(template, |it| {
            call!(self.module, C_FindObjectsInit(self.handle, start(it), len(it)))
        })?;
        let (mut object, mut count) = (CK_INVALID_HANDLE, 0);
        call!(self.module, C_FindObjects(self.handle, &raw mut object, 1, &raw mut count))?;
        call!(self.module, C_FindObjectsFinal(self.handle)).map(|()| count > 0)
    }

    pub(crate) fn create(&self, template: &Attributes) -> Result<CK_OBJECT_HANDLE> {
        let mut object = CK_INVALID_HANDLE;
        with_native(template, |it| {
            call!(self.module, C_CreateObject(self.handle, start(it), len(it), &raw mut object))
        })?;
        Ok(object)
    }

    pub(crate) fn destroy(&self, object: CK_OBJECT_HANDLE) -> Result<()> {
        call!(self.module, C_DestroyObject(self.handle, object))
    }
}

/// Lends out a template, which must hold no other, in the form that C has for it.
fn with_native<T>(template: &Attributes, work: impl FnOnce(&[CK_ATTRIBUTE]) -> T) -> T {
    let encode = |value: &Value| {
        let mut bytes = Secret::new(vec![0; value.native_len()]);
        value.write_native(&mut bytes);
        bytes
    };
    let values = Vec::from_iter(template.iter().map(|(kind, value)| (kind, encode(value))));
    work(&Vec::from_iter(values.iter().map(|(kind, bytes)| CK_ATTRIBUTE {
        type_: *kind,
        pValue: start(bytes).cast(),
        ulValueLen: len(bytes),
    })))
}

/// The standard's prototypes lack `const`.
fn start<T>(input: &[T]) -> *mut T {
    input.as_ptr().cast_mut()
}

fn len<T>(input: &[T]) -> CK_ULONG {
    input.len() as CK_ULONG
}
