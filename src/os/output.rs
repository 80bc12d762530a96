//! Writing the log, with no lock and no signal that could kill the host.

use std::fs::File;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// A pipe takes this much in one piece, so that the writes of several processes do not mix.
pub(crate) const ATOMIC_BYTES: usize = libc::PIPE_BUF;

/// Makes the file if it is missing, and never waits for a pipe. Returns whether it could write.
pub(crate) fn append(path: &Path, bytes: &[u8]) -> bool {
    let mut options = File::options();
    options.append(true).create(true).mode(0o600).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY);
    options.open(path).is_ok_and(|file| write_without_signals(file.as_fd(), bytes))
}

pub(crate) fn write_to_standard_error(bytes: &[u8]) {
    write_without_signals(std::io::stderr().as_fd(), bytes);
}

/// One `write`. A closed pipe or a file size limit makes it fail and nothing more:
/// the signal is blocked in this thread, and taken off again.
fn write_without_signals(file: BorrowedFd, bytes: &[u8]) -> bool {
    let (mut fatal, mut previous, mut pending) =
        (MaybeUninit::uninit(), MaybeUninit::uninit(), MaybeUninit::uninit());
    let (fatal, previous, pending) =
        (fatal.as_mut_ptr(), previous.as_mut_ptr(), pending.as_mut_ptr());
    let no_wait = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: each set is filled before it is read, and `bytes` is valid for its length.
    unsafe {
        libc::sigemptyset(fatal);
        libc::sigaddset(fatal, libc::SIGPIPE);
        libc::sigaddset(fatal, libc::SIGXFSZ);
        libc::pthread_sigmask(libc::SIG_BLOCK, fatal, previous);
        libc::sigpending(pending);
        let written = libc::write(file.as_raw_fd(), bytes.as_ptr().cast(), bytes.len());
        let raised = match std::io::Error::last_os_error().raw_os_error() {
            Some(libc::EPIPE) if written < 0 => Some(libc::SIGPIPE),
            Some(libc::EFBIG) if written < 0 => Some(libc::SIGXFSZ),
            _ => None,
        };
        // One that was pending before is the host's own.
        if let Some(signal) = raised.filter(|signal| libc::sigismember(pending, *signal) == 0) {
            libc::sigemptyset(fatal);
            libc::sigaddset(fatal, signal);
            libc::sigtimedwait(fatal, std::ptr::null_mut(), &no_wait);
        }
        libc::pthread_sigmask(libc::SIG_SETMASK, previous, std::ptr::null_mut());
        written >= 0
    }
}
