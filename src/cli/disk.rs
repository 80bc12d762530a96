//! Reading the user's files, and writing them whole or not at all.

use std::fs::{self, File};
use std::io::{self, ErrorKind, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use crate::cli::failure::{Failure, Result, shown};
use crate::crypto::{Secret, random};
use crate::os::{self, FileStatus, new_files, stdio};

pub(crate) const PUBLIC: u32 = 0o666;
pub(crate) const PRIVATE: u32 = 0o600;

pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

static IS_INPUT_RESERVED: AtomicBool = AtomicBool::new(false);

/// Keeps standard input unread, for a command that this one starts.
pub(crate) fn reserve_input() {
    IS_INPUT_RESERVED.store(true, Ordering::Relaxed);
}

/// Opens a file, or standard input for `-`.
pub(crate) fn open(path: &Path) -> Result<File> {
    static IS_INPUT_TAKEN: AtomicBool = AtomicBool::new(false);
    let is_input = is_standard_stream(path) || path == Path::new("/dev/stdin");
    if is_input && IS_INPUT_RESERVED.load(Ordering::Relaxed) {
        return Err(failure!(Usage, "standard input is the command's, so name a file"));
    }
    // A second reader would find it empty, and might sign that.
    if is_input && IS_INPUT_TAKEN.swap(true, Ordering::Relaxed) {
        return Err(failure!(Usage, "standard input can stand for only one file"));
    }
    let file = if is_standard_stream(path) { stdio::standard_input() } else { File::open(path) };
    file.map_err(|error| Failure::reading(path, error))
}

pub(crate) fn read(path: &Path, limit: usize) -> Result<Secret> {
    let file = open(path)?;
    // Room from the start, as a buffer that grows leaves copies behind.
    let len = file
        .metadata()
        .map_or(0, |metadata| metadata.len())
        .clamp(1 << 16, limit.max(1 << 16) as u64);
    let mut content = Secret::new(Vec::with_capacity(len as usize + 1));
    let read = file.take(limit as u64 + 1).read_to_end(&mut content);
    if read.map_err(|error| Failure::reading(path, error))? > limit {
        return Err(failure!(Input, "{} is longer than the limit of {limit} bytes", shown(path)));
    }
    Ok(content)
}

/// For a result that is not text.
pub(crate) fn refuse_terminal(output: Option<&Path>) -> Result<()> {
    if output.is_none_or(is_standard_stream) && io::stdout().is_terminal() {
        return Err(failure!(Usage, "the result is binary, and does not belong on a terminal")
            .advise("Name a file for it, or redirect the output."));
    }
    Ok(())
}

pub(crate) fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path| FileStatus::of(path).ok().filter(FileStatus::is_file).map(|it| it.id());
    identity(a).is_some() && identity(a) == identity(b)
}

#[derive(clap::Args)]
pub(crate) struct Overwrite {
    /// Replace the file if it exists
    #[arg(long = "overwrite", id = "overwrite")]
    pub(crate) is_allowed: bool,
}

impl Overwrite {
    /// For a file that exists.
    pub(crate) fn require(&self, path: &Path) -> Result<()> {
        if self.is_allowed {
            return Ok(());
        }
        Err(failure!(Refused, "{} exists already", shown(path))
            .advise("Choose another name, or add --overwrite."))
    }
}

/// Where a public result goes.
#[derive(clap::Args)]
pub(crate) struct Output {
    /// The file to write [default: standard output]
    #[arg(short = 'o', long = "output", value_name = "FILE")]
    pub(crate) path: Option<PathBuf>,
    #[command(flatten)]
    overwrite: Overwrite,
}

impl Output {
    fn file(&self) -> Option<&Path> {
        self.path.as_deref().filter(|path| !is_standard_stream(path))
    }

    /// Refuses early what [`Output::write`] would refuse after the PIN and the work.
    pub(crate) fn check(&self) -> Result<()> {
        self.file().filter(|path| has_content(path)).map_or(Ok(()), |it| self.overwrite.require(it))
    }

    pub(crate) fn write(&self, content: &[u8]) -> Result<()> {
        let Some(path) = self.file() else {
            return write_standard_output(|file| file.write_all(content).map_err(undelivered));
        };
        if has_content(path) {
            self.overwrite.require(path)?;
            return replace(path, content, PUBLIC);
        }
        // A device, a pipe or an empty file from `mktemp` has nothing to lose.
        let written = if path.exists() {
            fill(path, content)
        } else {
            let mut draft = Draft::new(path, PUBLIC)?;
            draft.file.write_all(content).and_then(|()| draft.publish(self.overwrite.is_allowed))
        };
        written.map_err(|error| Failure::writing(path, error))
    }
}

/// For a result that is lost unless it is taken, unlike a report, which `head` may cut short.
pub(crate) fn write_standard_output(write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    let mut file = stdio::standard_output().map_err(undelivered)?;
    write(&mut file)?;
    // Some file systems tell of a full disk only now.
    if file.metadata().is_ok_and(|it| it.is_file()) {
        file.sync_all().map_err(undelivered)?;
    }
    Ok(())
}

fn undelivered(error: io::Error) -> Failure {
    failure!(System, "cannot write to standard output: {error}")
}

/// Writes in place, since the caller may hold the file open. If that fails, it is empty again.
fn fill(path: &Path, content: &[u8]) -> io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(content).inspect_err(|_| drop(file.set_len(0)))
}

fn has_content(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() > 0)
}

/// Creates a file with `mode`, or replaces it and keeps its mode and owner.
pub(crate) fn replace(path: &Path, content: &[u8], mode: u32) -> Result<()> {
    let mut draft = Draft::new(path, mode)?;
    let written = draft.file.write_all(content).and_then(|()| match fs::metadata(path) {
        Ok(old) => new_files::copy_owner_and_mode(&old, &draft.file),
        Err(_) => Ok(()),
    });
    written.and_then(|()| draft.publish(true)).map_err(|error| Failure::writing(path, error))
}

/// A file that appears under its name only once it is complete and on disk.
pub(crate) struct Draft {
    pub(crate) file: File,
    /// Whether it has no name until then, and so leaves nothing however the process ends.
    is_unnamed: bool,
    temporary: PathBuf,
    target: PathBuf,
}

impl Draft {
    pub(crate) fn new(path: &Path, mode: u32) -> Result<Self> {
        let suffix = hex::encode(random::array::<8>()?);
        let create = || {
            // Through a symbolic link, not over it.
            let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
            if target.exists() && !target.is_file() {
                return Err(io::Error::other("it is not an ordinary file"));
            }
            let temporary = target.with_file_name(format!(".jeton-{suffix}"));
            os::remove_if_interrupted(&temporary)?;
            let unnamed = new_files::create_unnamed(folder_of(&target), mode);
            let is_unnamed = unnamed.is_some();
            let file = unnamed.map_or_else(|| new_files::create(&temporary, mode), Ok)?;
            Ok(Self { file, is_unnamed, temporary, target })
        };
        create().map_err(|error| Failure::writing(path, error))
    }

    pub(crate) fn publish(self, may_overwrite: bool) -> io::Result<()> {
        self.file.sync_all()?;
        match self.take_free_name() {
            Err(error) if error.kind() == ErrorKind::AlreadyExists && may_overwrite => {
                // Only a file with a name can take another's place in one step.
                if self.is_unnamed {
                    new_files::give_name(&self.file, &self.temporary)?;
                }
                fs::rename(&self.temporary, &self.target)?;
            }
            taken => taken?,
        }
        File::open(folder_of(&self.target))?.sync_all()
    }

    /// In the best way that the file system has: backup media lack one or another.
    fn take_free_name(&self) -> io::Result<()> {
        let Self { temporary, target, .. } = self;
        if self.is_unnamed {
            return new_files::give_name(&self.file, target);
        }
        new_files::rename_without_replacing(temporary, target)
            .or_else(|_| fs::hard_link(temporary, target))
            .or_else(|_| {
                new_files::create(target, PRIVATE)?;
                fs::rename(temporary, target).inspect_err(|_| drop(fs::remove_file(target)))
            })
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.temporary);
    }
}

fn folder_of(file: &Path) -> &Path {
    file.parent().unwrap_or(file)
}
