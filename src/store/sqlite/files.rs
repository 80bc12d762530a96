//! The files of one token: their names, modes and owners.

use std::ffi::OsStr;
use std::fs::{self, DirBuilder, File, Metadata, OpenOptions, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::turn::Turn;
use crate::os::{Private, gate};
use crate::store::{MAX_SLOT_ID, SlotId};

pub const CLOSING_LIMIT: Duration = Duration::from_secs(5);

pub fn name_of(slot: SlotId) -> String {
    format!("slot-{slot}.db")
}

pub fn slot_of(name: &OsStr) -> Option<SlotId> {
    let slot = name.to_str()?.strip_prefix("slot-")?.strip_suffix(".db")?.parse().ok()?;
    (slot <= MAX_SLOT_ID && *name == *name_of(slot)).then_some(slot)
}

pub struct Files {
    pub database: PathBuf,
    pub log: PathBuf,
    pub log_index: PathBuf,
    pub lock: PathBuf,
}

impl Files {
    pub fn new(database: PathBuf) -> Self {
        let [log, log_index, lock] = ["-wal", "-shm", "-lock"].map(|end| suffixed(&database, end));
        Self { database, log, log_index, lock }
    }

    pub fn folder(&self) -> &Path {
        self.database.parent().unwrap_or(&self.database)
    }

    /// Whether there may be commits that have not reached the database file.
    pub fn has_log(&self) -> bool {
        self.log.metadata().is_ok_and(|log| log.len() > 0)
    }

    pub fn open_lock(&self, writable: bool) -> io::Result<File> {
        lock_options().append(writable).open(&self.lock)
    }

    /// A missing lock file is made like the database, or with `mode` if that is missing too.
    pub fn open_or_create_lock(&self, mode: u32) -> io::Result<File> {
        loop {
            match self.open_lock(true) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                opened => return opened,
            }
            let database = self.database.metadata().ok();
            let mode = database.as_ref().map_or(mode, |database| database.mode() & 0o666);
            let model = database.map_or_else(|| self.folder().metadata(), Ok)?;
            match create(lock_options().append(true), &self.lock, mode, &model) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                made => return made,
            }
        }
    }

    /// The last connection to close empties the log and removes it by name. Two that close at
    /// once would each leave that to the other, and one that closes while its token is replaced
    /// could remove the new token's log. One that opens could meet a file that has yet to get its
    /// group. This lock keeps them apart, but is not worth a hang.
    pub fn folder_turn(&self, limit: Duration) -> Option<Turn> {
        Turn::exclusive(File::open(self.folder()).ok()?, limit).ok()
    }

    /// Removes the database and what SQLite keeps beside it.
    pub fn remove_database(&self) -> io::Result<()> {
        let journal = suffixed(&self.database, "-journal");
        [&self.database, &self.log, &self.log_index, &journal].into_iter().try_for_each(|path| {
            fs::remove_file(path).or_else(|error| match error.kind() {
                ErrorKind::NotFound => Ok(()),
                _ => Err(error),
            })
        })
    }

    pub fn sync_folder(&self) -> io::Result<()> {
        sync(File::open(self.folder())?)
    }
}

fn lock_options() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK);
    options
}

pub fn suffixed(path: &Path, suffix: &str) -> PathBuf {
    let mut path = path.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

pub fn sync(file: File) -> io::Result<()> {
    let file = Private::new(file);
    gate::aside(|| file.sync_all())
}

/// Makes a file with exactly this mode, whatever the umask, and with the model's owner and group.
pub fn create(
    options: &mut OpenOptions,
    path: &Path,
    mode: u32,
    model: &Metadata,
) -> io::Result<File> {
    let file = options.create_new(true).mode(mode).open(path)?;
    hand_over(&file, mode, model).map(|()| file)
}

/// A visit by root or by a member of the group must not shut the owner out. Only root can give a
/// file away, and only members can give it to a group.
fn hand_over(file: &File, mode: u32, model: &Metadata) -> io::Result<()> {
    let _ = fchown(file, None, Some(model.gid()));
    allow_modeless(file.set_permissions(Permissions::from_mode(mode)))?;
    let _ = fchown(file, Some(model.uid()), None);
    Ok(())
}

/// Makes a folder, and any above it, for those whom the file mode admits.
pub fn make_folder(path: &Path, file_mode: u32) -> io::Result<()> {
    let Some(parent) = path.parent().filter(|_| !path.is_dir()) else { return Ok(()) };
    make_folder(parent, file_mode)?;
    let inherit_group = if file_mode & 0o060 == 0 { 0 } else { libc::S_ISGID };
    let mode = 0o700 | file_mode | (file_mode & 0o444) >> 2 | inherit_group;
    match DirBuilder::new().mode(mode).create(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists && path.is_dir() => {}
        made => {
            made?;
            // The parent's owner may be somebody else, who could have put a link in its place.
            let flags = libc::O_NOFOLLOW | libc::O_DIRECTORY;
            let folder = OpenOptions::new().read(true).custom_flags(flags).open(path)?;
            hand_over(&folder, mode, &parent.metadata()?)?;
        }
    }
    // A parent that may be written but not read cannot be synced.
    File::open(parent).map_or(Ok(()), sync)
}

/// Some file systems, such as FAT, have no modes to set.
fn allow_modeless(set: io::Result<()>) -> io::Result<()> {
    set.or_else(|error| match error.kind() {
        ErrorKind::PermissionDenied | ErrorKind::Unsupported => Ok(()),
        _ => Err(error),
    })
}

/// Tells a file from another that has taken its name, and perhaps its inode number too.
#[derive(Clone, Copy, PartialEq)]
pub struct Identity(u64, u64, Option<SystemTime>);

impl Identity {
    pub fn of(file: &Metadata) -> Self {
        Self(file.dev(), file.ino(), file.created().ok())
    }

    pub fn is_at(self, path: &Path) -> io::Result<bool> {
        match path.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            found => Ok(Self::of(&found?) == self),
        }
    }
}
