//! The log, which is silent unless the environment asks for it.
//!
//! It holds no lock and no open file, so it works across `fork`, in exit handlers, after the
//! host has closed its descriptors and after the file has been rotated.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicUsize};
use std::time::{Duration, SystemTime};

use crate::os::{self, output};
use crate::text;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Level {
    Error = 1,
    Info,
    Debug,
    Trace,
}

const SILENT: u8 = 0;
static LEVEL: AtomicU8 = AtomicU8::new(SILENT);

/// Longer lines of several processes could mix in a pipe.
const LINE_BYTES: usize = output::ATOMIC_BYTES;

/// Reads `JETON_LOG` and `JETON_LOG_FILE`.
pub fn configure() {
    let file = os::env("JETON_LOG_FILE").and_then(|path| os::files::absolute(path.as_ref()).ok());
    let asked = os::env("JETON_LOG").map(|name| name.to_string_lossy().trim().to_lowercase());
    let level = match asked.as_deref() {
        None if file.is_none() => Some(SILENT),
        Some("off") => Some(SILENT),
        None | Some("error") => Some(Level::Error as u8),
        Some("info") => Some(Level::Info as u8),
        Some("debug") => Some(Level::Debug as u8),
        Some("trace") => Some(Level::Trace as u8),
        Some(_) => None,
    };
    CURRENT_FILE.store(file.map_or(NO_FILE, FileName::remember), Relaxed);
    LEVEL.store(level.unwrap_or(Level::Error as u8), Relaxed);
    if level.is_none() {
        write(Level::Error, format_args!("JETON_LOG is not off, error, info, debug or trace"));
    }
}

/// Logs to this file, unless the environment says how to log.
pub(crate) fn fall_back_on(file: &Path, level: Level) {
    let is_unasked = ["JETON_LOG", "JETON_LOG_FILE"].into_iter().all(|it| os::env(it).is_none());
    if let Some(file) = os::files::absolute(file).ok().filter(|_| is_unasked) {
        CURRENT_FILE.store(FileName::remember(file), Relaxed);
        LEVEL.store(level as u8, Relaxed);
    }
}

/// For a server, which is not silent unless the environment says so.
pub(crate) fn show_errors() {
    if os::env("JETON_LOG").is_none() {
        LEVEL.fetch_max(Level::Error as u8, Relaxed);
    }
}

#[inline]
pub(crate) fn enabled(level: Level) -> bool {
    LEVEL.load(Relaxed) >= level as u8
}

/// Writes one line, if its level is enabled. It goes to standard error if the file fails.
#[cold]
pub(crate) fn write(level: Level, message: fmt::Arguments) {
    if !enabled(level) {
        return;
    }
    let line = line(level, message);
    if !FileName::current().is_some_and(|path| output::append(path, line.as_bytes())) {
        output::write_to_standard_error(line.as_bytes());
    }
}

fn line(level: Level, message: fmt::Arguments) -> String {
    let time = timestamp(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
    let level = match level {
        Level::Error => "error",
        Level::Info => "info",
        Level::Debug => "debug",
        Level::Trace => "trace",
    };
    let mut line = format!("{time} jeton[{}] {level}: ", std::process::id());
    // Unlike `format!`, this does not panic if a value fails to show itself.
    _ = fmt::write(&mut line, message);
    let mut line = text::escape(line.as_bytes());
    line.truncate(line.floor_char_boundary(LINE_BYTES - 1));
    line + "\n"
}

/// RFC 3339, in UTC. The C library's calendar takes a lock.
fn timestamp(since_1970: Duration) -> String {
    let seconds = since_1970.as_secs();
    let (mut year, mut month, mut day) = (1970_u64, 1, seconds / 86_400);
    loop {
        let leap = year.is_multiple_of(4) && !year.is_multiple_of(100) || year.is_multiple_of(400);
        let days = [31, 28 + u64::from(leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month - 1];
        if day < days {
            break;
        }
        day -= days;
        (year, month) = if month == 12 { (year + 1, 1) } else { (year, month + 1) };
    }
    let (hour, minute, second) = (seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);
    let (day, millis) = (day + 1, since_1970.subsec_millis());
    format!("{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{millis:03}Z")
}

/// Each file that has been configured, in a list that only grows and so is read without a lock.
struct FileName {
    path: PathBuf,
    next: OnceLock<Box<FileName>>,
}

static FILE_NAMES: OnceLock<Box<FileName>> = OnceLock::new();
const NO_FILE: usize = usize::MAX;
static CURRENT_FILE: AtomicUsize = AtomicUsize::new(NO_FILE);

impl FileName {
    /// Gives the path's place in the list.
    fn remember(path: PathBuf) -> usize {
        let (mut place, mut link) = (0, &FILE_NAMES);
        loop {
            let name =
                link.get_or_init(|| Box::new(Self { path: path.clone(), next: OnceLock::new() }));
            if name.path == path {
                return place;
            }
            (place, link) = (place + 1, &name.next);
        }
    }

    fn current() -> Option<&'static Path> {
        std::iter::successors(FILE_NAMES.get(), |name| name.next.get())
            .nth(CURRENT_FILE.load(Relaxed))
            .map(|name| name.path.as_path())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timestamps_follow_the_calendar() {
        let at = |millis| timestamp(Duration::from_millis(millis));
        assert_eq!(at(0), "1970-01-01T00:00:00.000Z");
        assert_eq!(at(951_868_799_999), "2000-02-29T23:59:59.999Z");
        assert_eq!(at(4_107_542_400_000), "2100-03-01T00:00:00.000Z");
    }

    #[test]
    fn a_message_is_one_bounded_line() {
        let line = line(Level::Info, format_args!("a\nb{}", "é".repeat(LINE_BYTES)));
        assert!(line.contains("info: a\\nbé") && line.len() <= LINE_BYTES);
        assert_eq!(line.find('\n'), Some(line.len() - 1));
    }
}
