//! The command's standard streams and terminal, as unbuffered files.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

static WAS_OUTPUT_CLOSED: AtomicBool = AtomicBool::new(false);

/// Lets [`standard_output`] know of a closed descriptor, which Rust's runtime reopens on
/// `/dev/null` before `main`. So a program passes it to `run_when_loaded!`.
pub extern "C" fn note_standard_output() {
    // SAFETY: `F_GETFD` takes any number, and changes nothing.
    WAS_OUTPUT_CLOSED.store(unsafe { libc::fcntl(libc::STDOUT_FILENO, libc::F_GETFD) } < 0, SeqCst);
}

/// Unlike `io::stdout`, which takes a write to a bad descriptor for a success.
pub(crate) fn standard_output() -> io::Result<File> {
    if WAS_OUTPUT_CLOSED.load(SeqCst) {
        return Err(io::Error::other("it is closed"));
    }
    io::stdout().as_fd().try_clone_to_owned().map(File::from)
}

/// Unlike `io::stdin`, it keeps no copy of what is read, which may be a key.
pub(crate) fn standard_input() -> io::Result<File> {
    io::stdin().as_fd().try_clone_to_owned().map(File::from)
}

/// The controlling terminal, wherever the standard streams lead.
pub(crate) fn terminal() -> Option<File> {
    File::options().read(true).write(true).open("/dev/tty").ok()
}
