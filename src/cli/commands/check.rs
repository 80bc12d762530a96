//! `jeton check`

use serde::Serialize;

use crate::cli::entries::Summary;
use crate::cli::failure::Result;
use crate::cli::objects::{Description, holds_secrets};
use crate::cli::progress::Progress;
use crate::cli::prompt::Confirmation;
use crate::cli::report::{self, Format, Report, counted};
use crate::cli::tokens::{TokenName, UserLogin};
use crate::token::admin::{self, Finding};

#[derive(clap::Args)]
pub(crate) struct Check {
    #[command(flatten)]
    token: TokenName,
    /// Check only the objects that need no PIN
    #[arg(long, conflicts_with_all = ["user", "pin_file"])]
    public: bool,
    /// Delete the damaged objects
    #[arg(long, conflicts_with = "public")]
    discard: bool,
    #[command(flatten)]
    confirmation: Confirmation,
    #[command(flatten)]
    login: UserLogin,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Findings {
    token: Summary,
    sound: usize,
    /// Private objects, if no PIN was given.
    unchecked: usize,
    damaged: Vec<String>,
    discarded: usize,
    unprotected_keys: Vec<Description>,
    /// Private and secret keys whose value an application can read.
    readable_keys: Vec<Description>,
}

impl Check {
    pub(crate) fn run(self) -> Result<()> {
        let chosen = self.token.open()?;
        let authenticate = || chosen.authenticate(&self.login.who(), &self.login.pin(&chosen)?);
        let keys = (!self.public).then(authenticate).transpose()?;
        let (mut sound, mut unchecked) = (0, 0);
        let (mut rows, mut damaged) = (Vec::new(), Vec::new());
        let (mut unprotected_keys, mut readable_keys) = (Vec::new(), Vec::new());
        let mut record = |row, finding: Finding| match finding {
            Finding::Sealed => unchecked += 1,
            Finding::Damaged(damage) => {
                rows.push(row);
                damaged.push(damage.to_string());
            }
            Finding::Sound(object) => {
                sound += 1;
                if holds_secrets(object.class()) && !object.is_private() {
                    unprotected_keys.push(Description::new(&chosen.summary, object));
                }
                if holds_secrets(object.class()) && !object.is_protected() {
                    readable_keys.push(Description::new(&chosen.summary, object));
                }
            }
        };
        let records = admin::check(
            chosen.token(),
            keys.as_ref(),
            &mut Progress::counter("Checking"),
            &mut record,
        )?;

        for who in chosen.pins().inherited() {
            report::note(format_args!(
                "The PIN of {who} is under SoftHSM's weak hash until it has been used once."
            ));
        }

        let mut discarded = 0;
        if self.discard && !rows.is_empty() {
            let count = counted(rows.len(), "object");
            self.confirmation
                .require(format_args!("{}\nDelete {count} for good?", damaged.join("\n")))?;
            let event = chosen.event("jeton check --discard");
            event.around(|| admin::discard(chosen.token(), &rows, keys.as_ref()))?;
            discarded = rows.len();
        }
        damaged.extend(records.iter().map(ToString::to_string));
        let is_sound = damaged.len() == discarded;
        let name = chosen.summary.name();
        let token = chosen.summary.clone();
        self.format.print(&Findings {
            token,
            sound,
            unchecked,
            damaged,
            discarded,
            unprotected_keys,
            readable_keys,
        })?;
        if is_sound {
            return Ok(());
        }
        Err(failure!(Negative, "{name} is damaged").advise(
            "Keep a copy of it first: its other objects are sound, and a backup may lack some. Then \
             `jeton restore` can bring a backup into another JETON_DIR, and `jeton check --discard` \
             gives up the damaged objects alone.",
        ))
    }
}

impl Report for Findings {
    fn text(&self) -> String {
        let mut lines = self.damaged.clone();
        let unprotected =
            |key: &Description| format!("no PIN protects {} ({})", key.name(), key.uri);
        lines.extend(self.unprotected_keys.iter().map(unprotected));
        let readable = |key: &Description| {
            format!("{} is readable: it is extractable and not sensitive ({})", key.name(), key.uri)
        };
        lines.extend(self.readable_keys.iter().map(readable));
        let mut total =
            format!("{} sound, {} damaged", counted(self.sound, "object"), self.damaged.len());
        for (count, what) in
            [(self.discarded, "discarded"), (self.unchecked, "private and not checked")]
        {
            if count > 0 {
                total += &format!(", {count} {what}");
            }
        }
        lines.push(format!("Checked {}: {total}", self.token.name()));
        lines.join("\n")
    }
}
