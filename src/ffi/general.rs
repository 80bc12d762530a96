//! Starting and stopping the library, random bytes, and the functions of parallel sessions.

use std::sync::Once;

use cryptoki_sys::*;

use super::barrier::{STACK_BYTES, scrubbed};
use super::{MODULE, memory};
use crate::config::Config;
use crate::crypto::random;
use crate::error::Result;
use crate::log::{self, Level};
use crate::os::stack;
use crate::os::{exit, fork, gate};
use crate::session::about;
use crate::token::{Make, padded};
use crate::{limits, os};

entry_points! { anytime:
    fn C_Initialize(arguments: CK_VOID_PTR) {
        settle_in();
        log::configure();
        let arguments: CK_C_INITIALIZE_ARGS = if arguments.is_null() {
            CK_C_INITIALIZE_ARGS::default()
        } else {
            memory::cell(arguments.cast(), "pInitArgs")?.get()
        };
        check_locking(&arguments)?;
        let reserved = reserved_string(arguments.pReserved.expose_provenance())?;
        let may_start_threads = arguments.flags & CKF_LIBRARY_CANT_CREATE_OS_THREADS == 0;
        MODULE.initialize(|| Config::load(reserved.as_deref()), may_start_threads)
    }
}

entry_points! {
    fn C_Finalize(reserved: CK_VOID_PTR) {
        ensure!(reserved.is_null(), CKR_ARGUMENTS_BAD, "pReserved is not NULL");
        scrubbed(|| MODULE.finalize())
    }

    fn C_GetInfo(info: *mut CK_INFO) {
        memory::cell(info, "pInfo")?.set(library_info(CK_VERSION { major: 3, minor: 2 }));
        Ok(())
    }

    fn C_SeedRandom(session: CK_SESSION_HANDLE, seed: *mut CK_BYTE, len: CK_ULONG) {
        drop(MODULE.session(session)?);
        random::mix_in(memory::slice(seed, len, "the seed")?).map_err(|error| {
            refusal!(CKR_RANDOM_SEED_NOT_SUPPORTED, "the kernel takes no seed: {error}")
        })
    }

    fn C_GenerateRandom(session: CK_SESSION_HANDLE, data: *mut CK_BYTE, len: CK_ULONG) {
        drop(MODULE.session(session)?);
        let output = memory::slice_mut(data, len, "the output")?;
        Ok(gate::aside(|| random::fill(output))?)
    }

    fn C_GetFunctionStatus(session: CK_SESSION_HANDLE) {
        not_parallel(session)
    }

    fn C_CancelFunction(session: CK_SESSION_HANDLE) {
        not_parallel(session)
    }
}

pub fn library_info(version: CK_VERSION) -> CK_INFO {
    CK_INFO {
        cryptokiVersion: version,
        manufacturerID: Make::JETON.manufacturer,
        flags: 0,
        libraryDescription: padded(about::LIBRARY_DESCRIPTION.as_bytes()),
        libraryVersion: about::release(),
    }
}

fn settle_in() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        // The hook is this library's own, since it carries its own copy of Rust's runtime.
        std::panic::set_hook(Box::new(|panic| {
            log::write(Level::Error, format_args!("internal error: {panic}"));
        }));
        fork::on_fork(fork::Handlers { stuck: report_stuck_fork, child: |it| MODULE.recover(it) });
        exit::on_exit(close_stores);
    });
}

fn report_stuck_fork() {
    let cause = "a fork handler of the application held up a fork";
    log::write(Level::Error, format_args!("calls gave CKR_FUNCTION_FAILED: {cause}"));
}

/// Many hosts exit without `C_Finalize`.
fn close_stores() {
    if let Some(_visit) = fork::begin_call() {
        stack::with(STACK_BYTES, || MODULE.disconnect());
    }
}

fn check_locking(arguments: &CK_C_INITIALIZE_ARGS) -> Result<()> {
    let given = [
        arguments.CreateMutex.is_some(),
        arguments.DestroyMutex.is_some(),
        arguments.LockMutex.is_some(),
        arguments.UnlockMutex.is_some(),
    ];
    ensure!(given == [given[0]; 4], CKR_ARGUMENTS_BAD, "only some mutex functions are given");
    ensure!(
        !given[0] || arguments.flags & CKF_OS_LOCKING_OK != 0,
        CKR_CANT_LOCK,
        "the library locks only with the system's own locks: set CKF_OS_LOCKING_OK"
    );
    Ok(())
}

/// The standard wants NULL here, but NSS and others pass a configured string.
fn reserved_string(address: usize) -> Result<Option<String>> {
    if address == 0 {
        return Ok(None);
    }
    match os::read_c_string(address, limits::RESERVED_STRING_BYTES).map(String::from_utf8) {
        Some(Ok(text)) => Ok(Some(text)),
        _ => refuse!(CKR_ARGUMENTS_BAD, "pReserved is neither NULL nor a UTF-8 string"),
    }
}

fn not_parallel(session: CK_SESSION_HANDLE) -> Result<()> {
    drop(MODULE.session(session)?);
    refuse!(CKR_FUNCTION_NOT_PARALLEL, "no function runs in parallel")
}
