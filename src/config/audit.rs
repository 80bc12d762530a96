//! The settings of the audit trail.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AuditSettings {
    /// Without one, nothing is recorded.
    pub(crate) folder: Option<PathBuf>,
    /// Without one, each user has a key of their own in the folder.
    pub(crate) key_file: Option<PathBuf>,
    pub(crate) on_failure: AuditFailure,
    /// A file that has reached this size is followed by the next.
    pub(crate) file_bytes: u64,
    /// How long a line may stay unsigned while others follow.
    pub(crate) checkpoint_interval: Duration,
}

/// What becomes of an operation whose record cannot be written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum AuditFailure {
    Refuse,
    Count,
}

impl Default for AuditSettings {
    fn default() -> Self {
        Self {
            folder: None,
            key_file: None,
            on_failure: AuditFailure::Refuse,
            file_bytes: 64 << 20,
            checkpoint_interval: Duration::from_secs(5),
        }
    }
}

impl FromStr for AuditFailure {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name {
            "refuse" => Ok(Self::Refuse),
            "count" => Ok(Self::Count),
            _ => Err("expected refuse or count"),
        }
    }
}
