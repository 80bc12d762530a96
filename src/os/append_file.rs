//! A file that one process adds whole lines to, and that others may remove or replace.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use super::descriptors::Tracked;
use super::status::FileStatus;
use super::{gate, shared_files};

/// A FIFO in a file's place must not make anyone wait.
const NO_WAITING: i32 = libc::O_NONBLOCK | libc::O_NOCTTY;

pub(crate) struct AppendFile {
    file: Tracked<File>,
    inode: (u64, u64),
}

impl AppendFile {
    /// Fails if the name is taken. The file gets the owner and group of its folder if it can.
    pub(crate) fn create(path: &Path, mode: u32) -> io::Result<Self> {
        let folder = FileStatus::of(path.parent().unwrap_or(path))?;
        Self::new(shared_files::create_and_open(File::options().append(true), path, mode, &folder)?)
    }

    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        Self::new(open_regular(File::options().append(true), path, libc::O_NOFOLLOW)?)
    }

    fn new(file: File) -> io::Result<Self> {
        Ok(Self { inode: FileStatus::from(file.metadata()?).inode(), file: Tracked::new(file) })
    }

    /// False if the host has closed it, or anyone has removed it or changed its length.
    pub(crate) fn is_intact(&self, len: u64) -> bool {
        self.file.metadata().is_ok_and(|now| {
            (now.dev(), now.ino()) == self.inode && now.nlink() > 0 && now.len() == len
        })
    }

    /// One `write`, to a file of `len` bytes. If only a part fits, that is taken off again.
    pub(crate) fn append(&self, len: u64, bytes: &[u8]) -> io::Result<()> {
        // Beyond the limit, `SIGXFSZ` would kill the host. Blocking it takes three system calls.
        if len + bytes.len() as u64 > size_limit() {
            return Err(ErrorKind::FileTooLarge.into());
        }
        if (&*self.file).write(bytes)? == bytes.len() {
            return Ok(());
        }
        self.file.set_len(len)?;
        Err(ErrorKind::StorageFull.into())
    }

    /// Waits until the content, and the names in `folder`, are on disk.
    pub(crate) fn sync(&self, folder: &Path) -> io::Result<()> {
        gate::aside(|| self.file.sync_data())?;
        // A folder that may be written but not read cannot be synced.
        let folder = File::options().read(true).custom_flags(libc::O_DIRECTORY).open(folder);
        folder.map_or(Ok(()), super::files::sync_open)
    }
}

fn size_limit() -> u64 {
    let mut limit = libc::rlimit64 { rlim_cur: u64::MAX, rlim_max: u64::MAX };
    // SAFETY: `limit` is valid for the write.
    unsafe { libc::getrlimit64(libc::RLIMIT_FSIZE, &mut limit) };
    limit.rlim_cur
}

/// Opens a file to read it, and refuses anything else that has its name.
pub(crate) fn open_to_read(path: &Path) -> io::Result<File> {
    open_regular(File::options().read(true), path, 0)
}

/// Gives a file a second name, which must be free. Unlike a careful rename, this works on NFS.
pub(crate) fn link(from: &Path, to: &Path) -> io::Result<()> {
    fs::hard_link(from, to)
}

fn open_regular(options: &mut OpenOptions, path: &Path, flags: i32) -> io::Result<File> {
    let file = options.custom_flags(NO_WAITING | flags).open(path)?;
    if file.metadata()?.is_file() { Ok(file) } else { Err(io::Error::other("it is not a file")) }
}

/// Makes a file that only its owner can read, and returns once it is on disk.
pub(crate) fn create_private(path: &Path, content: &[u8]) -> io::Result<()> {
    let file = AppendFile::new(super::new_files::create(path, 0o600)?)?;
    file.append(0, content).and_then(|()| file.file.sync_all())
}
