//! Tidying up when a signal ends the command. The module must not use this: it sets handlers.

use std::ffi::{c_char, c_int};
use std::io;
use std::path::Path;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::SeqCst;

use super::errno::check;
use super::paths::c_path;

static TO_REMOVE: AtomicPtr<c_char> = AtomicPtr::new(std::ptr::null_mut());

/// Has a signal that ends the process remove this file first, in place of any named earlier.
pub(crate) fn remove_if_interrupted(path: &Path) -> io::Result<()> {
    // Never freed: a handler may be reading it on another thread.
    TO_REMOVE.store(c_path(path)?.into_raw(), SeqCst);
    for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM, libc::SIGXFSZ] {
        // SAFETY: zeros are a valid `sigaction`, and the handler makes only calls that one may.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            check(libc::sigaction(signal, std::ptr::null(), &mut action))?;
            // One that is ignored, as under `nohup`, stays so.
            if action.sa_sigaction == libc::SIG_DFL {
                action.sa_sigaction = remove_and_end as extern "C" fn(c_int) as usize;
                check(libc::sigaction(signal, &action, std::ptr::null_mut()))?;
            }
        }
    }
    Ok(())
}

extern "C" fn remove_and_end(signal: c_int) {
    // SAFETY: the path was set before the handler, and all three calls are async-signal-safe.
    unsafe {
        libc::unlink(TO_REMOVE.load(SeqCst));
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}
