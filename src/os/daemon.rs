//! What a server does to its own process. The module must not use this: it sets handlers.

use std::ffi::c_int;
use std::io::{self, Read};
use std::os::fd::IntoRawFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use super::errno::check;

/// Keeps the process's memory out of core files, and from debuggers of the same user.
pub(crate) fn forbid_dumps() -> io::Result<()> {
    // SAFETY: it takes only numbers.
    check(unsafe { libc::prctl(libc::PR_SET_DUMPABLE, 0 as libc::c_ulong) })
}

/// As far as the hard limit allows.
pub(crate) fn raise_descriptor_limit() -> io::Result<()> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: both pointers are to `limit`.
    unsafe {
        check(libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit))?;
        limit.rlim_cur = limit.rlim_max;
        check(libc::setrlimit(libc::RLIMIT_NOFILE, &limit))
    }
}

pub(crate) enum Signal {
    Stop,
    Reload,
}

/// The socket to which the handler writes each signal's number.
static SENDER: AtomicI32 = AtomicI32::new(-1);

/// They are caught and not blocked, since a `pin_command` would inherit the mask.
pub(crate) struct Signals(UnixStream);

impl Signals {
    pub(crate) fn catch() -> io::Result<Self> {
        let (sender, receiver) = UnixStream::pair()?;
        SENDER.store(sender.into_raw_fd(), SeqCst);
        for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGTERM] {
            // SAFETY: zeros are a valid `sigaction`, and the handler makes only calls that one may.
            unsafe {
                let mut action: libc::sigaction = std::mem::zeroed();
                action.sa_sigaction = pass_on as extern "C" fn(c_int) as usize;
                action.sa_flags = libc::SA_RESTART;
                check(libc::sigaction(signal, &action, std::ptr::null_mut()))?;
            }
        }
        Ok(Self(receiver))
    }

    /// `None` if there is none within the limit.
    pub(crate) fn next(&self, limit: Duration) -> Option<Signal> {
        let mut number = [0];
        self.0
            .set_read_timeout(Some(limit))
            .and_then(|()| (&self.0).read_exact(&mut number))
            .ok()?;
        Some(if c_int::from(number[0]) == libc::SIGHUP { Signal::Reload } else { Signal::Stop })
    }
}

extern "C" fn pass_on(signal: c_int) {
    let (number, flags) = ([signal as u8], libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL);
    // SAFETY: `send` is async-signal-safe and reads the one byte, and `errno` is this thread's.
    unsafe {
        let errno = *libc::__errno_location();
        libc::send(SENDER.load(SeqCst), number.as_ptr().cast(), 1, flags);
        *libc::__errno_location() = errno;
    }
}
