//! Checking each writer's chain and signatures, and naming what is wrong.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Read};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::chain::{self, Link, Reason, Signature};
use super::file_name::{file_name, writers_in};
use super::key::PublicKey;
use crate::os::append_file::open_to_read;

pub(crate) struct Demands<'a> {
    /// With none, any key may have signed.
    pub(crate) keys: &'a [PublicKey],
    /// Whether a writer's oldest files may have been taken away.
    pub(crate) allows_pruned: bool,
}

#[derive(Default, Serialize)]
pub(crate) struct Verdict {
    pub(crate) writers: usize,
    pub(crate) lines: usize,
    /// Those that have signed.
    pub(crate) public_keys: Vec<String>,
    pub(crate) damage: Vec<Finding>,
    /// What a crash, a full disk or a writer that still runs would leave too.
    pub(crate) warnings: Vec<Finding>,
}

#[derive(Serialize)]
pub(crate) struct Finding {
    pub(crate) file: String,
    pub(crate) line: Option<usize>,
    pub(crate) problem: String,
}

pub(crate) fn verify(folder: &Path, demands: &Demands) -> io::Result<Verdict> {
    let mut verdict = Verdict::default();
    for (writer, numbers) in writers_in(folder)? {
        verdict.writers += 1;
        let mut check = Check::new(demands, &mut verdict);
        for number in numbers {
            check.file(folder, &writer, number);
        }
        check.end();
    }
    Ok(verdict)
}

#[derive(Deserialize)]
struct Fields {
    seq: u64,
    #[serde(default)]
    lost: u64,
    checkpoint: Option<Reason>,
    public_key: Option<String>,
    file: Option<String>,
    previous: Option<String>,
}

struct Line<'a> {
    /// In its file, from 1.
    place: usize,
    fields: Fields,
    body: &'a [u8],
    link: Link,
    signature: Option<Signature>,
}

impl<'a> Line<'a> {
    fn parse(place: usize, text: &'a [u8]) -> Option<Self> {
        let (body, link, signature) = chain::split_line(text)?;
        let fields = serde_json::from_slice::<Fields>(text).ok().filter(|it| it.seq > 0)?;
        Some(Self { place, fields, body, link, signature })
    }

    fn follows(&self, previous: &Link) -> bool {
        chain::link(previous, self.body) == self.link
    }
}

/// The check of one writer, a file at a time.
struct Check<'a> {
    demands: &'a Demands<'a>,
    verdict: &'a mut Verdict,
    file: String,
    file_number: u64,
    key: Option<PublicKey>,
    /// The number and hash of the last line so far, and the number of the last that is signed.
    sequence: u64,
    link: Link,
    signed: u64,
    /// If the last line so far is a checkpoint: why, and in which file.
    ending: Option<(Reason, u64)>,
}

impl<'a> Check<'a> {
    fn new(demands: &'a Demands, verdict: &'a mut Verdict) -> Self {
        let (file, file_number, key, sequence, link, signed, ending) = Default::default();
        Self { demands, verdict, file, file_number, key, sequence, link, signed, ending }
    }

    fn file(&mut self, folder: &Path, writer: &str, number: u64) {
        let before = std::mem::replace(&mut self.file_number, number);
        let is_pruned = before == 0 && number > 1 && self.demands.allows_pruned;
        self.file = file_name(writer, number);
        let mut content = Vec::new();
        let read = open_to_read(&folder.join(&self.file));
        if let Err(error) = read.and_then(|mut file| file.read_to_end(&mut content)) {
            return self.damage(None, format_args!("it cannot be read: {error}"));
        }
        let lines = self.parse(&content);
        if is_pruned && let Some(first) = lines.first() {
            let previous = first.fields.previous.as_ref();
            self.link = previous.and_then(|it| hex::FromHex::from_hex(it).ok()).unwrap_or_default();
            (self.sequence, self.signed) = (first.fields.seq - 1, first.fields.seq - 1);
        } else if number > before + 1 {
            let missing = file_name(writer, before + 1);
            match number - before - 2 {
                0 => self.damage(None, format_args!("the file {missing} is missing")),
                more => self.damage(None, format_args!("{missing} and {more} more are missing")),
            }
        }
        let opens = |it: &Fields| it.checkpoint.is_some() && it.file.as_ref() == Some(&self.file);
        if lines.first().is_some_and(|first| !opens(&first.fields)) {
            self.damage(Some(1), "this is not the line that opened the file");
        }
        let chain = self.chain_of(&lines);
        self.check_order(&chain);
        self.follow(&chain);
    }

    fn parse<'b>(&mut self, content: &'b [u8]) -> Vec<Line<'b>> {
        let mut lines = Vec::new();
        for (place, text) in (1..).zip(content.split_inclusive(|byte| *byte == b'\n')) {
            self.verdict.lines += 1;
            match Line::parse(place, text) {
                Some(line) => lines.push(line),
                None if text.ends_with(b"\n") => self.damage(Some(place), "it is not a record"),
                None => self.warn(Some(place), "the line is cut short, and unsigned"),
            }
        }
        lines
    }

    /// One line for each number. Each is checked against the hash that the one before it states, so
    /// that an edit is blamed on its own line alone.
    fn chain_of<'b>(&mut self, lines: &'b [Line]) -> Vec<&'b Line<'b>> {
        let mut by_number = BTreeMap::<_, Vec<_>>::new();
        lines.iter().for_each(|line| by_number.entry(line.fields.seq).or_default().push(line));
        let (mut chain, mut last) = (Vec::new(), (self.sequence, self.link));
        for (sequence, mut claimants) in by_number {
            if sequence > last.0 {
                let sound = claimants.iter().position(|line| line.follows(&last.1));
                let line = claimants.remove(sound.unwrap_or(0));
                if sequence - 1 > last.0 {
                    let missing = records(last.0 + 1, sequence - 1);
                    self.damage(Some(line.place), format_args!("missing before it: {missing}"));
                } else if sound.is_none() {
                    let problem = "is edited, or the one before it is and has a new hash";
                    self.damage(Some(line.place), format_args!("record {sequence} {problem}"));
                }
                last = (sequence, line.link);
                chain.push(line);
            }
            for line in claimants {
                let problem = format_args!("it is inserted: another line is record {sequence}");
                self.damage(Some(line.place), problem);
            }
        }
        chain
    }

    fn check_order(&mut self, chain: &[&Line]) {
        for pair in chain.windows(2).filter(|pair| pair[0].place > pair[1].place) {
            let (earlier, later) = (pair[0].fields.seq, pair[1].fields.seq);
            let problem = format_args!("reordered: record {later} stands before record {earlier}");
            self.damage(Some(pair[1].place), problem);
        }
    }

    fn follow(&mut self, chain: &[&Line]) {
        for line in chain {
            let Fields { seq, lost, checkpoint, .. } = line.fields;
            if lost > 0 {
                let problem = format_args!("records that could not be written before it: {lost}");
                self.warn(Some(line.place), problem);
            }
            if checkpoint.is_some() || line.signature.is_some() {
                self.check_signature(line);
                self.signed = seq;
            }
            (self.sequence, self.link) = (seq, line.link);
            self.ending = checkpoint.map(|reason| (reason, self.file_number));
        }
    }

    fn check_signature(&mut self, line: &Line) {
        let key = line.fields.public_key.as_ref().and_then(|key| key.parse::<PublicKey>().ok());
        let has_signed =
            |key: &PublicKey| line.signature.is_some_and(|it| key.has_signed(&line.link, &it));
        let Some(key) = key.filter(has_signed) else {
            let signed = records(self.signed + 1, line.fields.seq);
            let problem = format_args!("the signature is wrong: an edit lies in {signed}");
            return self.damage(Some(line.place), problem);
        };
        let earlier = self.key.replace(key);
        if earlier == Some(key) {
            return;
        }
        if earlier.is_some() {
            self.damage(Some(line.place), format_args!("the signing key changes to {key}"));
        } else if !self.demands.keys.is_empty() && !self.demands.keys.contains(&key) {
            self.damage(Some(line.place), format_args!("it is signed by another key, {key}"));
        }
        if !self.verdict.public_keys.contains(&key.to_string()) {
            self.verdict.public_keys.push(key.to_string());
        }
    }

    fn end(mut self) {
        match self.ending {
            _ if self.sequence > self.signed => {
                let tail = records(self.signed + 1, self.sequence);
                self.warn(None, format_args!("unsigned tail: {tail}"));
            }
            Some((Reason::Close, _)) => {}
            Some((Reason::Rotate, number)) if number == self.file_number => {
                self.damage(None, "the file after this one is missing");
            }
            _ => {
                self.warn(None, "not closed: its writer runs or was killed, or its end is cut off")
            }
        }
    }

    fn damage(&mut self, line: Option<usize>, problem: impl Display) {
        let (file, problem) = (self.file.clone(), problem.to_string());
        self.verdict.damage.push(Finding { file, line, problem });
    }

    fn warn(&mut self, line: Option<usize>, problem: impl Display) {
        let (file, problem) = (self.file.clone(), problem.to_string());
        self.verdict.warnings.push(Finding { file, line, problem });
    }
}

fn records(first: u64, last: u64) -> String {
    if first == last { format!("record {first}") } else { format!("records {first} to {last}") }
}
