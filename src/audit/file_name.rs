//! The names of the trail's files: `WRITER.NUMBER.jsonl`.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use crate::os;

pub(super) fn file_name(writer: &str, number: u64) -> String {
    format!("{writer}.{number:06}.jsonl")
}

/// The numbers of each writer's files, in rising order.
pub(super) fn writers_in(folder: &Path) -> io::Result<BTreeMap<String, Vec<u64>>> {
    let mut writers = BTreeMap::<_, Vec<_>>::new();
    for name in os::files::names_in(folder)? {
        if let Some((writer, number)) = name.to_str().and_then(parse) {
            writers.entry(writer.to_owned()).or_default().push(number);
        }
    }
    writers.values_mut().for_each(|numbers| numbers.sort_unstable());
    Ok(writers)
}

fn parse(name: &str) -> Option<(&str, u64)> {
    let (writer, number) = name.strip_suffix(".jsonl")?.rsplit_once('.')?;
    Some((writer, number.parse().ok()?)).filter(|(_, number)| file_name(writer, *number) == name)
}
