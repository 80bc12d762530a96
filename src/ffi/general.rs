//! Starting and stopping the library, random bytes, and the functions of parallel sessions.

use std::sync::Once;

use cryptoki_sys::*;

use super::barrier::{STACK_BYTES, read};
use super::mutex::{self, Mutex};
use super::{engine, engines, memory};
use crate::engine::{Options, SessionHandle};
use crate::error::Result;
use crate::log::{self, Level};
use crate::os::{exit, fork, stack};
use crate::{limits, os};

entry_points! { anytime:
    fn C_Initialize(arguments: CK_VOID_PTR) {
        install_handlers();
        engines::configure_log();
        let arguments: CK_C_INITIALIZE_ARGS = if arguments.is_null() {
            CK_C_INITIALIZE_ARGS::default()
        } else {
            memory::cell(arguments.cast(), "pInitArgs")?.get()
        };
        let mutex = Mutex::demanded_by(&arguments)?;
        let reserved = reserved_string(arguments.pReserved.cast())?;
        let may_start_threads = arguments.flags & CKF_LIBRARY_CANT_CREATE_OS_THREADS == 0;
        engines::initialize(Options { reserved, may_start_threads, ..Options::default() })?;
        mutex::install(mutex);
        engines::load_fault_rules()
    }
}

entry_points! {
    fn C_Finalize(reserved: CK_VOID_PTR) {
        ensure!(reserved.is_null(), CKR_ARGUMENTS_BAD, "pReserved is not NULL");
        engine().finalize().inspect(|()| mutex::install(None))
    }

    fn C_GetInfo(info: *mut CK_INFO) {
        memory::cell(info, "pInfo")?.set(engine().library_info());
        Ok(())
    }

    fn C_SeedRandom(session: SessionHandle, seed: *mut CK_BYTE, len: CK_ULONG) {
        engine().seed_random(session, read(session, || memory::slice(seed, len, "the seed"))?)
    }

    fn C_GenerateRandom(session: SessionHandle, data: *mut CK_BYTE, len: CK_ULONG) {
        let output = read(session, || memory::slice_mut(data, len, "the output"))?;
        engine().generate_random(session, output)
    }

    fn C_GetFunctionStatus(session: SessionHandle) {
        not_parallel(session)
    }

    fn C_CancelFunction(session: SessionHandle) {
        not_parallel(session)
    }
}

fn install_handlers() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        // The hook is this library's own, since it carries its own copy of Rust's runtime.
        std::panic::set_hook(Box::new(|panic| {
            log::write(Level::Error, format_args!("internal error: {panic}"));
        }));
        fork::on_fork(fork::Handlers {
            stuck: report_stuck_fork,
            child: |it| engine().recover(it),
        });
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
        stack::with(STACK_BYTES, || engine().disconnect());
    }
}

/// The standard wants NULL here, but NSS and others pass a configured string.
///
/// # Safety
/// `address` is the application's `pReserved`.
unsafe fn reserved_string(address: *const u8) -> Result<Option<String>> {
    if address.is_null() {
        return Ok(None);
    }
    // SAFETY: the application has passed it to be read.
    match unsafe { os::read_c_string(address, limits::RESERVED_STRING_BYTES) }
        .map(String::from_utf8)
    {
        Some(Ok(text)) => Ok(Some(text)),
        _ => refuse!(CKR_ARGUMENTS_BAD, "pReserved is neither NULL nor a UTF-8 string"),
    }
}

fn not_parallel(session: SessionHandle) -> Result<()> {
    engine().session_info(session)?;
    refuse!(CKR_FUNCTION_NOT_PARALLEL, "no function runs in parallel")
}
