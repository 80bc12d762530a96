//! The system calls of the module's own copy of SQLite, made fit for a guest.
//!
//! - Its locks become [those of an opening](super::lock_file), which nothing that the host opens
//!   and closes can drop. They conflict with the ordinary kind, so other programs still see them.
//! - Its descriptors are [noted](super::descriptors), and a child of `fork` gets no mapping.
//! - It waits for the disk and for other processes [aside](gate::aside).
//! - The files that it makes take the database's owner and group, as far as this user may.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem::{ManuallyDrop, transmute};
use std::ops::Deref;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use rusqlite::ffi::{self, SQLITE_OK, sqlite3_file, sqlite3_io_methods, sqlite3_vfs};

use super::descriptors::{self, Descriptor};
use super::{gate, lock_file};

/// A connection, and the files that it has open.
pub(crate) struct Connection {
    inner: ManuallyDrop<rusqlite::Connection>,
    files: Vec<Descriptor>,
}

impl Connection {
    /// `open` must read from the database, so that SQLite opens all the files that it will use.
    pub(crate) fn new<E: From<Unsupported>>(
        open: impl FnOnce() -> Result<rusqlite::Connection, E>,
    ) -> Result<Self, E> {
        static IS_ADAPTED: OnceLock<bool> = OnceLock::new();
        // SAFETY: this runs once, and before the module's first connection.
        if !IS_ADAPTED.get_or_init(|| unsafe { adapt() }.is_some()) {
            return Err(Unsupported.into());
        }
        let (inner, files) = descriptors::opened_by(open);
        Ok(Self { inner: ManuallyDrop::new(inner?), files })
    }

    /// If any is no longer this process's, the connection must not be used.
    pub(crate) fn files(&self) -> &[Descriptor] {
        &self.files
    }
}

impl Deref for Connection {
    type Target = rusqlite::Connection;

    fn deref(&self) -> &rusqlite::Connection {
        &self.inner
    }
}

impl Drop for Connection {
    /// Closing one that has lost a descriptor would unlock and close somebody else's.
    fn drop(&mut self) {
        if self.files.iter().all(Descriptor::is_own) {
            // SAFETY: it is not used again.
            unsafe { ManuallyDrop::drop(&mut self.inner) };
        } else {
            self.files.iter().for_each(Descriptor::close_if_own);
        }
    }
}

/// Takes full-text search, R-trees and any other virtual table module from a connection.
pub(crate) fn drop_modules(connection: &rusqlite::Connection) {
    // SAFETY: the handle is open, and a null list keeps no module. Tables that use one hold their
    // own reference to it.
    unsafe { ffi::sqlite3_drop_modules(connection.handle(), std::ptr::null_mut()) };
}

/// How many bytes SQLite has allocated, or 0 if it keeps no statistics.
#[cfg(test)]
pub(crate) fn memory_used() -> i64 {
    // SAFETY: the call has no preconditions.
    unsafe { ffi::sqlite3_memory_used() }
}

#[derive(Debug, thiserror::Error)]
#[error("this build's SQLite does not let its system calls be replaced")]
pub(crate) struct Unsupported;

/// SQLite's own file system layer, which the adapted one calls.
struct Original(*mut sqlite3_vfs);

// SAFETY: it is static, and SQLite shares it between threads.
unsafe impl Send for Original {}
// SAFETY: as above.
unsafe impl Sync for Original {}

static ORIGINAL: OnceLock<Original> = OnceLock::new();

/// # Safety
/// No other thread may be using SQLite.
unsafe fn adapt() -> Option<()> {
    let calls: [(&CStr, *const ()); 7] = [
        (c"open", open as _),
        (c"close", close as _),
        (c"fcntl", fcntl as _),
        (c"fstat", fstat as _),
        (c"mmap", mmap as _),
        (c"geteuid", geteuid as _),
        (c"fchown", fchown as _),
    ];
    // SAFETY: the default layer is static, and each call has the signature that its name asks for.
    // The new layer is leaked, as SQLite demands.
    unsafe {
        // Statistics would put a global mutex around each allocation. This must be the first call.
        ffi::sqlite3_config(ffi::SQLITE_CONFIG_MEMSTATUS, 0 as c_int);
        let original = ORIGINAL.get_or_init(|| Original(ffi::sqlite3_vfs_find(c"unix".as_ptr()))).0;
        let replace = original.as_ref()?.xSetSystemCall?;
        for (name, call) in calls {
            let call = transmute::<*const (), unsafe extern "C" fn()>(call);
            (replace(original, name.as_ptr(), Some(call)) == SQLITE_OK).then_some(())?;
        }
        let adapted = Box::new(sqlite3_vfs {
            zName: c"jeton".as_ptr(),
            szOsFile: (*original).szOsFile + size_of::<Methods>() as c_int,
            xOpen: Some(open_file),
            xSleep: Some(sleep),
            ..*original
        });
        (ffi::sqlite3_vfs_register(Box::leak(adapted), 1) == SQLITE_OK).then_some(())
    }
}

unsafe extern "C" fn open(path: *const c_char, flags: c_int, mode: c_int) -> c_int {
    gate::briefly(|| {
        // SAFETY: SQLite passes a C string.
        let number = unsafe { libc::open64(path, flags, mode) };
        // SQLite fills a closed standard stream with `/dev/null`, and leaves that to the host.
        if number > libc::STDERR_FILENO {
            Descriptor::note(number);
        }
        number
    })
}

unsafe extern "C" fn close(number: c_int) -> c_int {
    gate::briefly(|| {
        Descriptor::forget(number);
        // SAFETY: SQLite closes what it has opened.
        unsafe { libc::close(number) }
    })
}

/// On Linux, a variadic call passes these arguments as a plain one does.
unsafe extern "C" fn fcntl(number: c_int, command: c_int, argument: *mut c_void) -> c_int {
    let command = match command {
        libc::F_SETLK => lock_file::SET_LOCK,
        libc::F_GETLK => lock_file::GET_LOCK,
        // SAFETY: the call is passed on as it came.
        _ => return unsafe { libc::fcntl(number, command, argument) },
    };
    // SAFETY: both commands come with a lock description. SQLite leaves its process ID unset.
    unsafe {
        (&raw mut (*argument.cast::<libc::flock>()).l_pid).write(0);
        libc::fcntl(number, command, argument)
    }
}

/// SQLite lets connections to one device and inode share their locks, since POSIX would merge them.
/// With a device number of its own, each takes its own locks, as a separate process would.
unsafe extern "C" fn fstat(number: c_int, status: *mut libc::stat) -> c_int {
    static DEVICES: AtomicU64 = AtomicU64::new(1 << 63);
    // SAFETY: SQLite passes room for the answer.
    unsafe {
        let result = libc::fstat(number, status);
        (&raw mut (*status).st_dev).write(DEVICES.fetch_add(1, Relaxed));
        result
    }
}

/// A mapping keeps its file open, and so would keep a dead parent's locks in its child.
unsafe extern "C" fn mmap(
    place: *mut c_void,
    len: usize,
    access: c_int,
    kind: c_int,
    number: c_int,
    offset: libc::off_t,
) -> *mut c_void {
    // SAFETY: the call is passed on as it came, and a child never uses its parent's connections.
    unsafe {
        let pages = libc::mmap(place, len, access, kind, number, offset);
        if pages != libc::MAP_FAILED {
            libc::madvise(pages, len, libc::MADV_DONTFORK);
        }
        pages
    }
}

/// SQLite asks only to learn whether `fchown` is worth a try.
extern "C" fn geteuid() -> libc::uid_t {
    0
}

/// In two steps, since a member of the group may do the first.
unsafe extern "C" fn fchown(number: c_int, owner: libc::uid_t, group: libc::gid_t) -> c_int {
    // SAFETY: the calls take no memory.
    unsafe {
        libc::fchown(number, libc::uid_t::MAX, group);
        libc::fchown(number, owner, libc::gid_t::MAX)
    }
}

unsafe extern "C" fn sleep(_: *mut sqlite3_vfs, microseconds: c_int) -> c_int {
    let pause = std::time::Duration::from_micros(microseconds.unsigned_abs().into());
    gate::sleep(pause);
    microseconds
}

/// Follows SQLite's own data in each open file.
#[repr(C)]
struct Methods {
    adapted: sqlite3_io_methods,
    original: *const sqlite3_io_methods,
}

unsafe extern "C" fn open_file(
    _: *mut sqlite3_vfs,
    name: *const c_char,
    file: *mut sqlite3_file,
    flags: c_int,
    given_flags: *mut c_int,
) -> c_int {
    let Some(&Original(layer)) = ORIGINAL.get() else { return ffi::SQLITE_MISUSE };
    // SAFETY: the call is passed on as it came. The file has room for `Methods` after the original
    // layer's structure, whose size is a multiple of a pointer's, and it does not move while open.
    unsafe {
        let Some(open) = (*layer).xOpen else { return ffi::SQLITE_MISUSE };
        let result = open(layer, name, file, flags, given_flags);
        if let Some(original) = (*file).pMethods.as_ref() {
            let methods = file.byte_add((*layer).szOsFile as usize).cast::<Methods>();
            let adapted = sqlite3_io_methods {
                xRead: Some(read),
                xWrite: Some(write),
                xSync: Some(sync),
                ..*original
            };
            methods.write(Methods { adapted, original });
            (*file).pMethods = methods.cast();
        }
        result
    }
}

/// Defines a method that runs the original one aside. SQLite holds no global mutex in these.
macro_rules! aside {
    ($name:ident = $method:ident($($argument:ident: $type:ty),*)) => {
        unsafe extern "C" fn $name(file: *mut sqlite3_file, $($argument: $type),*) -> c_int {
            // SAFETY: `open_file` has set the methods, and the call is passed on as it came.
            unsafe {
                let method = (*(*(*file).pMethods.cast::<Methods>()).original).$method;
                method.map_or(ffi::SQLITE_MISUSE, |call| gate::aside(|| call(file, $($argument),*)))
            }
        }
    };
}

aside!(read = xRead(bytes: *mut c_void, len: c_int, offset: i64));
aside!(write = xWrite(bytes: *const c_void, len: c_int, offset: i64));
aside!(sync = xSync(flags: c_int));
