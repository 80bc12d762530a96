//! The process's trail, which all of its threads and applications share.

use std::io;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use cryptoki_sys::CKR_DEVICE_ERROR;
use parking_lot::Mutex;

use super::writer::Writer;
use crate::config::{AuditFailure, AuditSettings, Config};
use crate::error::Result;
use crate::log::{self, Level};
use crate::os::gate;

/// How long a thread waits behind one whose write does not return.
const PATIENCE: Duration = Duration::from_secs(2);

/// They outlast `C_Finalize`, so that a process that initialises often still has one chain.
static TRAILS: Mutex<Vec<&'static Trail>> = Mutex::new(Vec::new());

pub(crate) struct Trail {
    folder: PathBuf,
    settings: AuditSettings,
    /// Held only inside the fork gate, and never during a checkpoint's sync.
    writer: Mutex<Writer>,
    /// Lost records that the writer has yet to hear of.
    lost: AtomicU64,
    is_failing: AtomicBool,
}

impl Trail {
    /// `None` if the configuration asks for none. This touches no file.
    pub(crate) fn of(config: &Config) -> Option<&'static Self> {
        let settings = &config.audit;
        let folder = settings.folder.as_ref()?;
        let _visit = gate::step_in();
        let mut trails = TRAILS.lock();
        if let Some(known) = trails.iter().find(|trail| trail.settings == *settings) {
            return Some(known);
        }
        trails.push(Box::leak(Box::new(Self {
            folder: folder.clone(),
            settings: settings.clone(),
            writer: Writer::new(folder, settings, config.file_mode).into(),
            lost: AtomicU64::new(0),
            is_failing: AtomicBool::new(false),
        })));
        trails.last().copied()
    }

    /// Signs and syncs the lines that are unsigned, if any. For a timer.
    pub(crate) fn checkpoint(&self) {
        self.with_writer(Writer::checkpoint).unwrap_or_else(|error| self.complain(&error));
    }

    /// Marks the end of the trail, and closes its file until the next record.
    pub(crate) fn close(&self) {
        self.with_writer(Writer::close).unwrap_or_else(|error| self.complain(&error));
    }

    /// Fails only if the operation is to be refused.
    pub(super) fn record(&self, object: &[u8]) -> Result<()> {
        let Err(error) = self.with_writer(|writer| writer.record(object)) else { return Ok(()) };
        self.lost.fetch_add(1, Relaxed);
        self.complain(&error);
        self.refusal(&error)
    }

    /// Fails if the last write has failed and another does too, and operations are then refused.
    pub(super) fn check(&self) -> Result<()> {
        if !self.is_failing.load(Relaxed) {
            return Ok(());
        }
        self.with_writer(Writer::checkpoint).or_else(|error| self.refusal(&error))
    }

    fn refusal(&self, error: &io::Error) -> Result<()> {
        ensure!(
            self.settings.on_failure == AuditFailure::Count,
            CKR_DEVICE_ERROR,
            "refused, since the audit trail in {} cannot be written: {error}",
            self.folder.display()
        );
        Ok(())
    }

    fn with_writer(&self, work: impl FnOnce(&mut Writer) -> io::Result<()>) -> io::Result<()> {
        let _visit = gate::step_in();
        let mut writer = self.writer.try_lock_for(PATIENCE).ok_or(io::ErrorKind::TimedOut)?;
        // Before the fork is noticed, since a child must not report its parent's losses.
        writer.count_lost(self.lost.swap(0, Relaxed));
        writer.notice_fork();
        let result = work(&mut writer);
        self.is_failing.store(result.is_err(), Relaxed);
        let unsynced = writer.take_unsynced();
        drop(writer);
        for file in unsynced {
            file.sync(&self.folder).unwrap_or_else(|error| self.complain(&error));
        }
        result
    }

    fn complain(&self, error: &io::Error) {
        let folder = self.folder.display();
        log::write(Level::Error, format_args!("cannot write the audit trail in {folder}: {error}"));
    }
}
