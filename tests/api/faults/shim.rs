//! Builds `shim.c`, runs a step under it, and tells it which call to fail.

use std::ffi::{c_int, c_long};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::*;

pub const WRITE: c_long = 1;
pub const SYNC: c_long = 2;
/// Making, renaming or removing a file.
pub const NAME: c_long = 4;
pub const READ: c_long = 8;
pub const ALLOCATE: c_long = 16;
/// In place of an `errno`.
pub const KILL: c_int = 0;

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Shim {
    kinds: c_long,
    countdown: c_long,
    error: c_long,
    lasting: c_long,
    /// The kind of the first call that failed, or 0.
    pub struck: c_long,
    pub bytes_read: c_long,
    pub bytes_written: c_long,
    pub unsynced_files: c_long,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Fault {
    pub kinds: c_long,
    /// Counts from 1.
    pub nth: usize,
    pub error: c_int,
    pub is_lasting: bool,
}

impl Fault {
    pub fn during<T>(self, work: impl FnOnce() -> T) -> (T, Shim) {
        let shim = unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"shim".as_ptr()) }.cast::<Shim>();
        assert!(!shim.is_null(), "the shim is not loaded");
        let plan = Shim {
            kinds: self.kinds,
            countdown: self.nth as c_long,
            error: self.error.into(),
            lasting: self.is_lasting.into(),
            unsynced_files: unsafe { shim.read_volatile() }.unsynced_files,
            ..Shim::default()
        };
        unsafe { shim.write_volatile(plan) };
        let value = work();
        let seen = unsafe { shim.read_volatile() };
        unsafe { shim.write_volatile(Shim { kinds: 0, ..seen }) };
        (value, seen)
    }
}

pub fn spawn_under_shim<I, O>(input: I, step: fn(I) -> Rv<O>) -> Process<O>
where
    I: Serialize + DeserializeOwned,
    O: Serialize + DeserializeOwned,
{
    let (source, built) = (sandbox().join("shim.c"), sandbox().join("shim.so"));
    if !built.exists() {
        fs::write(&source, include_str!("shim.c")).unwrap();
        let options = ["-shared", "-fPIC", "-Wall", "-Wextra", "-ldl", "-o"];
        succeed(Command::new("cc").arg(&source).args(options).arg(&built));
    }
    spawn_with(input, step, |command| {
        // The shim compares this with the paths that the kernel gives.
        let folder = sandbox().canonicalize().unwrap().join("tokens");
        command.env("LD_PRELOAD", built).env("JETON_DIR", folder).stdout(Stdio::inherit());
    })
}

/// Runs a whole test under the shim, before `C_Initialize`.
#[track_caller]
pub fn under_shim(body: fn(()) -> Rv) {
    on_files().isolated(|| spawn_under_shim((), body).join());
}
