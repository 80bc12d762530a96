//! One process's chain of lines, and the files that hold it.

use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use serde::Serialize;

use super::chain::{self, Link, Reason};
use super::file_name::file_name;
use super::key::SigningKey;
use crate::config::AuditSettings;
use crate::crypto::random;
use crate::os::append_file::AppendFile;
use crate::os::{self, fork};

const LINES_BETWEEN_CHECKPOINTS: u64 = 10_000;
/// How many names are passed over because something else has them.
const TAKEN_NAMES: u64 = 16;

pub(super) struct Writer {
    folder: PathBuf,
    settings: AuditSettings,
    file_mode: u32,
    /// A child of `fork` keeps it, since it may give up the right to read the key's file.
    key: Option<SigningKey>,
    state: State,
}

/// What a child of `fork` begins anew.
#[derive(Default)]
struct State {
    generation: u64,
    /// Empty until there is a file.
    name: String,
    file: Option<Arc<AppendFile>>,
    file_number: u64,
    file_len: u64,
    /// The number and the hash of the last line.
    sequence: u64,
    link: Link,
    /// Lines since the last checkpoint.
    unsigned: u64,
    signed_at: Option<Instant>,
    /// Whether a line has come since the last closing checkpoint.
    is_active: bool,
    /// Records that could not be written since the last line.
    lost: u64,
    unsynced: Vec<Arc<AppendFile>>,
}

#[derive(Serialize)]
struct Checkpoint {
    checkpoint: Reason,
    public_key: String,
    /// With these two a file can be checked without those before it.
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    previous: Option<String>,
}

impl Writer {
    pub(super) fn new(folder: &Path, settings: &AuditSettings, file_mode: u32) -> Self {
        let (folder, settings) = (folder.into(), settings.clone());
        Self { folder, settings, file_mode, key: None, state: State::default() }
    }

    /// A child of `fork` is a new writer.
    pub(super) fn notice_fork(&mut self) {
        if self.state.generation != fork::generation() {
            self.state = State { generation: fork::generation(), ..State::default() };
        }
    }

    pub(super) fn count_lost(&mut self, records: u64) {
        self.state.lost += records;
    }

    /// `object` is a JSON object, whose fields the line gets.
    pub(super) fn record(&mut self, object: &[u8]) -> io::Result<()> {
        self.make_ready()?;
        self.write_line(object, false)?;
        let State { unsigned, signed_at, .. } = self.state;
        // The record is written. What fails from here on is tried again after the next.
        if self.state.file_len >= self.settings.file_bytes && self.rotate().is_ok() {
            return Ok(());
        }
        if unsigned >= LINES_BETWEEN_CHECKPOINTS
            || signed_at.is_none_or(|then| then.elapsed() >= self.settings.checkpoint_interval)
        {
            drop(self.write_checkpoint(Reason::Periodic));
        }
        Ok(())
    }

    /// Signs what is unsigned.
    pub(super) fn checkpoint(&mut self) -> io::Result<()> {
        if self.state.unsigned == 0 && self.state.lost == 0 {
            return Ok(());
        }
        self.make_ready()?;
        self.write_checkpoint(Reason::Periodic)
    }

    /// A later record opens the file again.
    pub(super) fn close(&mut self) -> io::Result<()> {
        if !self.state.is_active && self.state.lost == 0 {
            return Ok(());
        }
        let closed = self.make_ready().and_then(|()| self.write_checkpoint(Reason::Close));
        (self.state.file, self.state.is_active) = (None, closed.is_err());
        closed
    }

    /// The files that have a new checkpoint. They are synced without holding up other threads.
    pub(super) fn take_unsynced(&mut self) -> Vec<Arc<AppendFile>> {
        std::mem::take(&mut self.state.unsynced)
    }

    /// Leaves an open file that is as this writer left it, and has its first line.
    fn make_ready(&mut self) -> io::Result<()> {
        let is_intact = |file: &AppendFile| file.is_intact(self.state.file_len);
        if !self.state.file.as_deref().is_some_and(is_intact) {
            // First, since the new descriptor may get the number of one that the host has closed.
            self.state.file = None;
            match AppendFile::open(&self.path(self.state.file_number)).ok().filter(is_intact) {
                Some(file) => self.state.file = Some(file.into()),
                None => self.create_next().map(|next| self.go_on_in(next))?,
            }
        }
        if self.state.file_len == 0 { self.write_checkpoint(Reason::Open) } else { Ok(()) }
    }

    /// The next file is made first, so that no crash leaves a promise of a file that never was.
    fn rotate(&mut self) -> io::Result<()> {
        let next = self.create_next()?;
        let signed = self.write_checkpoint(Reason::Rotate);
        self.go_on_in(next);
        signed
    }

    fn create_next(&mut self) -> io::Result<(u64, AppendFile)> {
        os::new_files::create_folder(&self.folder, self.file_mode | (self.file_mode & 0o444) >> 2)?;
        if self.key.is_none() {
            self.key = Some(SigningKey::load(&self.settings, &self.folder)?);
        }
        if self.state.name.is_empty() {
            self.state.name = new_name()?;
        }
        for number in (self.state.file_number + 1..).take(TAKEN_NAMES as usize) {
            match AppendFile::create(&self.path(number), self.file_mode) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                created => return Ok((number, created?)),
            }
        }
        Err(ErrorKind::AlreadyExists.into())
    }

    fn go_on_in(&mut self, (number, file): (u64, AppendFile)) {
        let state = &mut self.state;
        (state.file, state.file_number, state.file_len) = (Some(file.into()), number, 0);
    }

    fn path(&self, number: u64) -> PathBuf {
        self.folder.join(file_name(&self.state.name, number))
    }

    fn write_checkpoint(&mut self, reason: Reason) -> io::Result<()> {
        let (state, opens) = (&self.state, reason == Reason::Open);
        let checkpoint = Checkpoint {
            checkpoint: reason,
            public_key: self.key().public().to_string(),
            file: opens.then(|| file_name(&state.name, state.file_number)),
            previous: opens.then(|| hex::encode(state.link)),
        };
        self.write_line(&serde_json::to_vec(&checkpoint)?, true)?;
        (self.state.unsigned, self.state.signed_at) = (0, Some(Instant::now()));
        self.state.unsynced.extend(self.state.file.clone().filter(|_| !opens));
        Ok(())
    }

    /// A failure leaves the chain as it was.
    fn write_line(&mut self, object: &[u8], is_signed: bool) -> io::Result<()> {
        let state = &self.state;
        let mut line = Vec::with_capacity(object.len() + 320);
        let time = humantime::format_rfc3339_micros(now());
        write!(line, "{{\"seq\":{},\"time\":\"{time}\",", state.sequence + 1)?;
        if state.lost > 0 {
            write!(line, "\"lost\":{},", state.lost)?;
        }
        line.extend(&object[1..object.len() - 1]);
        let link = chain::link(&state.link, &line);
        let signature = is_signed.then(|| self.key().sign(&link)).transpose()?;
        chain::end_line(&mut line, &link, signature.as_ref());
        state.file.as_ref().expect("the writer is ready").append(state.file_len, &line)?;

        let state = &mut self.state;
        state.file_len += line.len() as u64;
        state.sequence += 1;
        state.unsigned += 1;
        (state.link, state.lost, state.is_active) = (link, 0, true);
        Ok(())
    }

    fn key(&self) -> &SigningKey {
        self.key.as_ref().expect("the key is loaded before a file is made")
    }
}

/// It sorts by time. The random part tells hosts and containers apart.
fn new_name() -> io::Result<String> {
    let time = humantime::format_rfc3339_seconds(now()).to_string().replace(['-', ':'], "");
    let random = hex::encode(random::array::<4>().map_err(io::Error::other)?);
    Ok(format!("{time}-{}-{random}", std::process::id()))
}

/// `humantime` panics at an earlier time.
fn now() -> SystemTime {
    SystemTime::now().max(SystemTime::UNIX_EPOCH)
}
