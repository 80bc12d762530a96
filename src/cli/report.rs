//! What the command prints: results on standard output, all else on standard error.

use std::fmt::Display;
use std::io::{self, Write};

use serde::{Serialize, Serializer};

use crate::cli::failure::{Failure, Result};
use crate::text::escape;

/// A result that can be printed for people or, with `--json`, for programs.
pub(crate) trait Report: Serialize {
    fn text(&self) -> String;
}

#[derive(clap::Args)]
pub(crate) struct Format {
    /// Print JSON
    #[arg(long)]
    pub(crate) json: bool,
}

impl Format {
    pub(crate) fn print(&self, report: &impl Report) -> Result<()> {
        if !self.json {
            return say(report.text());
        }
        let json = serde_json::to_string_pretty(report).expect("reports have only text as keys");
        say(in_ascii(&json))
    }
}

/// Text of the user's, such as a label, which need not be UTF-8.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Label(pub(crate) Vec<u8>);

impl Serialize for Label {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&String::from_utf8_lossy(&self.0))
    }
}

impl Display for Label {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        escape(&self.0).fmt(f)
    }
}

/// Prints a line of the result.
pub(crate) fn say(line: impl Display) -> Result<()> {
    write_out(format!("{}\n", harmless(line)).as_bytes())
}

pub(crate) fn write_out(bytes: &[u8]) -> Result<()> {
    let mut out = io::stdout().lock();
    match out.write_all(bytes).and_then(|()| out.flush()) {
        // The reader, such as `head`, has all that it wants.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.map_err(|error| failure!(System, "cannot write the output: {error}")),
    }
}

/// Prints a remark that is no part of the result.
pub(crate) fn note(line: impl Display) {
    let _ = writeln!(io::stderr(), "{}", harmless(line));
}

pub(crate) fn complain(failure: &Failure) {
    note(format_args!("jeton: {}", failure.cause));
    failure.advice.iter().for_each(note);
}

/// Libraries quote their input in messages, so nothing is printed unchecked.
fn harmless(text: impl Display) -> String {
    let text = text.to_string();
    text.split('\n').map(|line| escape(line.as_bytes())).collect::<Vec<_>>().join("\n")
}

/// JSON allows many characters as they are that a terminal would obey.
pub(crate) fn in_ascii(json: &str) -> String {
    let mut ascii = String::with_capacity(json.len());
    for unit in json.encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ ..0x7f) => ascii.push(byte.into()),
            _ => ascii.push_str(&format!("\\u{unit:04x}")),
        }
    }
    ascii
}

/// Lines up rows in columns.
pub(crate) fn table<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> String {
    /// A cell wider than this pushes its own row out, not all of them.
    const WIDEST: usize = 48;
    let rows: Vec<_> = rows.into_iter().collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        let widths = rows.iter().map(|row| row[column].chars().count());
        widths.filter(|&width| width <= WIDEST).max().unwrap_or(0)
    });
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub(crate) fn headed_table<const N: usize>(
    heading: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    table([heading.map(String::from)].into_iter().chain(rows))
}

/// "1 object", "2 objects".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
