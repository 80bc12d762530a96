//! What the command needs to deliver its output whole or not at all. The module uses none of it.

use std::ffi::{CString, c_char, c_int};
use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering::SeqCst};

/// A file in `folder` that vanishes with the process unless it is given a name. `None` if the file
/// system has no such files, or `/proc` is not there to name it through.
pub fn create_unnamed(folder: &Path, mode: u32) -> Option<File> {
    let file = OpenOptions::new().write(true).custom_flags(libc::O_TMPFILE).mode(mode).open(folder);
    file.ok().filter(|file| descriptor_path(file).exists())
}

/// Fails if the name is taken.
pub fn give_name(unnamed: &File, name: &Path) -> io::Result<()> {
    let (from, to) = (c_path(&descriptor_path(unnamed))?, c_path(name)?);
    let (here, follow) = (libc::AT_FDCWD, libc::AT_SYMLINK_FOLLOW);
    // SAFETY: both paths are C strings that outlive the call.
    check(unsafe { libc::linkat(here, from.as_ptr(), here, to.as_ptr(), follow) })
}

/// Fails if the new name is taken, and on a file system that cannot promise that.
pub fn rename_without_replacing(from: &Path, to: &Path) -> io::Result<()> {
    let (from, to, here) = (c_path(from)?, c_path(to)?, libc::AT_FDCWD);
    // SAFETY: both paths are C strings that outlive the call.
    check(unsafe {
        libc::renameat2(here, from.as_ptr(), here, to.as_ptr(), libc::RENAME_NOREPLACE)
    })
}

static DOOMED: AtomicPtr<c_char> = AtomicPtr::new(std::ptr::null_mut());

/// Has a signal that ends the process remove this file first, in place of any named earlier.
pub fn remove_if_interrupted(path: &Path) -> io::Result<()> {
    // Never freed: a handler may be reading it on another thread.
    DOOMED.store(c_path(path)?.into_raw(), SeqCst);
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
        libc::unlink(DOOMED.load(SeqCst));
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}

static WAS_OUTPUT_CLOSED: AtomicBool = AtomicBool::new(false);

/// Lets [`standard_output`] know of a closed descriptor, which Rust's runtime reopens on
/// `/dev/null` before `main`. It is a macro so that the module gets no constructor.
#[macro_export]
#[doc(hidden)]
macro_rules! watch_standard_output {
    () => {
        #[used]
        #[unsafe(link_section = ".init_array")]
        static BEFORE_MAIN: extern "C" fn() = $crate::os::delivery::note_standard_output;
    };
}

pub extern "C" fn note_standard_output() {
    // SAFETY: `F_GETFD` takes any number, and changes nothing.
    WAS_OUTPUT_CLOSED.store(unsafe { libc::fcntl(libc::STDOUT_FILENO, libc::F_GETFD) } < 0, SeqCst);
}

/// Unlike `io::stdout`, which takes a write to a bad descriptor for a success.
pub fn standard_output() -> io::Result<File> {
    if WAS_OUTPUT_CLOSED.load(SeqCst) {
        return Err(io::Error::other("it is closed"));
    }
    io::stdout().as_fd().try_clone_to_owned().map(File::from)
}

fn descriptor_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

fn c_path(path: &Path) -> io::Result<CString> {
    Ok(CString::new(path.as_os_str().as_bytes())?)
}

fn check(status: c_int) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
