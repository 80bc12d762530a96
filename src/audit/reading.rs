//! Reading the records of all writers in the order of their times. Nothing is verified here.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::file_name::{file_name, writers_in};
use crate::os::append_file::open_to_read;

/// A writer's files are closed after this many lines, since there can be thousands of writers.
const LINES_AT_ONCE: usize = 64;

/// The fields that people look for. A checkpoint has no function.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Record {
    /// The whole of it.
    #[serde(skip)]
    pub(crate) line: String,
    pub(crate) time: String,
    pub(crate) lost: u64,
    pub(crate) client: String,
    pub(crate) pid: Option<u32>,
    pub(crate) token: String,
    pub(crate) function: String,
    pub(crate) mechanism: String,
    pub(crate) input_sha256: String,
    pub(crate) result: String,
    key: Option<Object>,
    other_keys: Vec<Object>,
    created: Vec<Object>,
    destroyed: Vec<Object>,
}

#[derive(Deserialize)]
struct Object {
    label: String,
    unique_id: String,
}

impl Record {
    /// The label and the unique ID of each object that it names.
    pub(crate) fn objects(&self) -> impl Iterator<Item = [&str; 2]> {
        let all = self.key.iter().chain(&self.other_keys).chain(&self.created);
        all.chain(&self.destroyed).map(|it| [it.label.as_str(), &it.unique_id])
    }
}

/// Visits each record, and each checkpoint that tells of lost ones. Returns how many lines were
/// neither that nor a checkpoint.
pub(crate) fn merged_records(folder: &Path, visit: &mut dyn FnMut(Record)) -> io::Result<u64> {
    let cursor = |(writer, numbers): (String, Vec<u64>)| Cursor {
        files: numbers.iter().rev().map(|it| folder.join(file_name(&writer, *it))).collect(),
        ..Cursor::default()
    };
    let mut cursors = Vec::from_iter(writers_in(folder)?.into_iter().map(cursor));
    let mut heads = BTreeMap::new();
    let mut due = Vec::from_iter(0..cursors.len());
    loop {
        for at in due.drain(..) {
            heads.extend(cursors[at].next()?.map(|record| ((record.time.clone(), at), record)));
        }
        let Some(((_, at), record)) = heads.pop_first() else { break };
        visit(record);
        due.push(at);
    }
    Ok(cursors.iter().map(|cursor| cursor.unreadable).sum())
}

/// A place in one writer's files. Both lists have the next item last.
#[derive(Default)]
struct Cursor {
    files: Vec<PathBuf>,
    offset: u64,
    ready: Vec<Record>,
    unreadable: u64,
}

impl Cursor {
    fn next(&mut self) -> io::Result<Option<Record>> {
        while self.ready.is_empty()
            && let Some(path) = self.files.last().cloned()
        {
            let read = self.read_some(&path);
            read.map_err(|error| io::Error::other(format!("{}: {error}", path.display())))?;
            self.ready.reverse();
        }
        Ok(self.ready.pop())
    }

    fn read_some(&mut self, path: &Path) -> io::Result<()> {
        let mut file = BufReader::new(open_to_read(path)?);
        file.seek(SeekFrom::Start(self.offset))?;
        for _ in 0..LINES_AT_ONCE {
            let mut line = Vec::new();
            self.offset += file.read_until(b'\n', &mut line)? as u64;
            if line.is_empty() {
                self.files.pop();
                self.offset = 0;
                break;
            }
            match (serde_json::from_slice::<Record>(&line), str::from_utf8(&line)) {
                (Ok(record), _) if record.function.is_empty() && record.lost == 0 => {}
                (Ok(record), Ok(line)) => {
                    self.ready.push(Record { line: line.trim().into(), ..record });
                }
                _ => self.unreadable += 1,
            }
        }
        Ok(())
    }
}
