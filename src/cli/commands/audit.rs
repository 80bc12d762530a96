//! `jeton audit`

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::audit::{self, Demands, PublicKey, Record, SigningKey, Verdict};
use crate::cli::failure::{Failure, Result, Status, shown};
use crate::cli::report::{self, Format, Report, counted};
use crate::cli::tokens::load_config;
use crate::text::escape;

#[derive(clap::Subcommand)]
pub(crate) enum Audit {
    /// Check the trail's chains and signatures; this needs no PIN
    Verify(Verify),
    /// Print the records of all writers, in the order of their times
    Show(Show),
    /// Print the public key of this user's checkpoints, and make the key if there is none
    Key,
}

#[derive(clap::Args)]
pub(crate) struct Verify {
    /// The trail's folder [default: the setting `audit`]
    folder: Option<PathBuf>,
    /// Accept only checkpoints by this key, as `jeton audit key` prints it; may be repeated
    #[arg(long, value_name = "HEX")]
    public_key: Vec<PublicKey>,
    /// Accept that a writer's oldest files have been taken away
    #[arg(long)]
    pruned: bool,
    /// Fail on warnings too: unsigned tails, lost records, and writers that have not closed
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
pub(crate) struct Show {
    /// The trail's folder [default: the setting `audit`]
    folder: Option<PathBuf>,
    /// Only records about the object with this label or unique ID
    #[arg(long)]
    key: Option<String>,
    /// Only records of this client: user:NAME, certificate:NAME, or the name alone
    #[arg(long)]
    client: Option<String>,
    /// Only records from this time on: a date, a time in UTC (2031-05-17T09:30:00Z), or an age (2h)
    #[arg(long, value_name = "TIME", value_parser = time)]
    since: Option<String>,
    /// Only records before this time
    #[arg(long, value_name = "TIME", value_parser = time)]
    until: Option<String>,
    /// Print each record as it is stored: a line of JSON
    #[arg(long)]
    json: bool,
}

impl Audit {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            Self::Verify(command) => command.run(),
            Self::Show(command) => command.run(),
            Self::Key => {
                let key = SigningKey::load(&load_config()?.audit, &folder(None)?);
                report::say(key.map_err(|error| Failure::new(Status::System, error))?.public())
            }
        }
    }
}

impl Verify {
    fn run(self) -> Result<()> {
        let folder = folder(self.folder.as_deref())?;
        let demands = Demands { keys: &self.public_key, allows_pruned: self.pruned };
        let verdict =
            audit::verify(&folder, &demands).map_err(|it| Failure::reading(&folder, it))?;
        if verdict.writers == 0 {
            return Err(failure!(NotFound, "there is no audit trail in {}", shown(&folder)));
        }
        self.format.print(&verdict)?;
        if self.public_key.is_empty() {
            report::note("Without --public-key, a trail that was signed anew would pass as well.");
        }
        if !verdict.damage.is_empty() {
            return Err(failure!(Negative, "the audit trail is damaged"));
        }
        if self.strict && !verdict.warnings.is_empty() {
            return Err(failure!(Negative, "the audit trail is not known to be complete"));
        }
        Ok(())
    }
}

impl Report for Verdict {
    fn text(&self) -> String {
        let mut lines = Vec::new();
        for (kind, findings) in [("damage", &self.damage), ("warning", &self.warnings)] {
            for finding in findings {
                let line = finding.line.map(|line| format!(":{line}")).unwrap_or_default();
                let file = escape(finding.file.as_bytes());
                lines.push(format!("{file}{line}: {kind}: {}", finding.problem));
            }
        }
        lines.extend(self.public_keys.iter().map(|key| format!("Signed by {key}")));
        let (read, writers) = (counted(self.lines, "line"), counted(self.writers, "writer"));
        let state = if self.damage.is_empty() { "no damage" } else { "damaged" };
        lines.push(format!("Checked {read} of {writers}: {state}"));
        lines.join("\n")
    }
}

impl Show {
    fn run(self) -> Result<()> {
        let folder = folder(self.folder.as_deref())?;
        let (mut out, mut written) = (BufWriter::new(io::stdout().lock()), Ok(()));
        let mut print = |record: Record| {
            if written.is_ok() && self.admits(&record) {
                let line = if self.json { report::in_ascii(&record.line) } else { text(&record) };
                written = writeln!(out, "{}", escape(line.as_bytes()));
            }
        };
        let unreadable = audit::merged_records(&folder, &mut print);
        let unreadable = unreadable.map_err(|error| Failure::reading(&folder, error))?;
        if unreadable > 0 {
            let lines = counted(unreadable as usize, "unreadable line");
            report::note(format_args!("Left out {lines}; see `jeton audit verify`."));
        }
        match written.and_then(|()| out.flush()) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            written => written.map_err(|it| failure!(System, "cannot write the output: {it}")),
        }
    }

    fn admits(&self, record: &Record) -> bool {
        let name = record.client.split_once(':').map(|(_, name)| name);
        let is_key = |key: &str| record.objects().flatten().any(|it| it == escape(key.as_bytes()));
        self.key.as_deref().is_none_or(is_key)
            && self.client.as_deref().is_none_or(|it| it == record.client || Some(it) == name)
            && self.since.as_ref().is_none_or(|since| record.time >= *since)
            && self.until.as_ref().is_none_or(|until| record.time < *until)
    }
}

fn text(record: &Record) -> String {
    let Record { time, client, token, function, mechanism, result, input_sha256, .. } = record;
    let mut words = vec![time.clone()];
    if !function.is_empty() {
        let pid = record.pid.map(|pid| format!("[{pid}]")).unwrap_or_default();
        words.extend([format!("{client}{pid}"), format!("'{token}'")]);
        words.extend([function, result, mechanism].map(String::clone));
        words.extend(record.objects().map(|[label, _]| format!("'{label}'")));
        words.dedup();
        words.push(input_sha256.clone());
    }
    words.extend((record.lost > 0).then(|| format!("({} lost before this)", record.lost)));
    words.retain(|word| !word.is_empty());
    words.join("  ")
}

fn folder(given: Option<&Path>) -> Result<PathBuf> {
    let folder =
        given.map_or_else(|| load_config().map(|it| it.audit.folder), |it| Ok(Some(it.into())));
    folder?.ok_or_else(|| {
        failure!(Usage, "no audit trail is configured")
            .advise("Set `audit = \"FOLDER\"` in the configuration.")
    })
}

/// In the form of a record's time, which sorts as text.
fn time(text: &str) -> Result<String, &'static str> {
    let ago = || SystemTime::now().checked_sub(humantime::parse_duration(text).ok()?);
    let time = humantime::parse_rfc3339_weak(text)
        .or_else(|_| humantime::parse_rfc3339_weak(&format!("{text}T00:00:00")));
    let time = time.ok().or_else(ago).ok_or("expected a date, a time in UTC, or an age")?;
    Ok(humantime::format_rfc3339_micros(time.max(SystemTime::UNIX_EPOCH)).to_string())
}
