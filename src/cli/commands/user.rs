//! `jeton user`

use clap::builder::NonEmptyStringValueParser;
use serde::Serialize;

use crate::cli::failure::Result;
use crate::cli::report::{self, Format, Label, Report};
use crate::cli::tokens::{NewPin, OfficerLogin, StoredToken, TokenName};
use crate::token::{Officer, PinStatus, Who};

#[derive(clap::Subcommand)]
pub(crate) enum User {
    /// Add a named user
    Add {
        #[command(flatten)]
        user: Named,
        #[command(flatten)]
        new_pin: NewPin,
    },
    /// Remove a named user
    Remove(Named),
    /// List the named users
    List {
        #[command(flatten)]
        token: TokenName,
        #[command(flatten)]
        officer: OfficerLogin,
        #[command(flatten)]
        format: Format,
    },
}

#[derive(clap::Args)]
pub(crate) struct Named {
    /// The name that applications pass to C_LoginUser
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    name: String,
    #[command(flatten)]
    token: TokenName,
    #[command(flatten)]
    officer: OfficerLogin,
}

#[derive(Serialize)]
struct Row {
    name: Label,
    failures: u32,
    locked: bool,
}

impl User {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            Self::Add { user, new_pin } => {
                let (chosen, who) = (user.token.open()?, Who::Named(user.name.clone()));
                let keys = user.officer.authenticate(&chosen)?;
                if chosen.pins().holders().contains(&who) {
                    return Err(failure!(Refused, "{} has a {who} already", chosen.summary.name())
                        .advise("Give that user a new PIN with `jeton pin reset --user NAME`."));
                }
                let (new, officer) =
                    (new_pin.get(&chosen, &who)?, Officer::of(chosen.token(), &keys));
                let event = chosen.event("jeton user add").by(&Who::Officer).for_user(&who);
                event.around(|| officer.add_user(&user.name, &new, new_pin.kdf_cost))?;
                report::say(format_args!("Added {who} to {}", chosen.summary.name()))
            }
            Self::Remove(user) => {
                let (chosen, who) = (user.token.open()?, Who::Named(user.name.clone()));
                let keys = user.officer.authenticate(&chosen)?;
                require_known(&chosen, &who)?;
                let event = chosen.event("jeton user remove").by(&Who::Officer).for_user(&who);
                event.around(|| Officer::of(chosen.token(), &keys).remove_user(&user.name))?;
                report::say(format_args!("Removed {who} from {}", chosen.summary.name()))
            }
            Self::List { token, officer, format } => {
                let chosen = token.open()?;
                officer.authenticate(&chosen)?;
                let mut rows = Vec::new();
                for who in chosen.pins().holders() {
                    if let (Who::Named(name), Some(status)) = (&who, chosen.pins().status(&who)?) {
                        rows.push(Row::new(name, status));
                    }
                }
                format.print(&rows)
            }
        }
    }
}

pub(crate) fn require_known(chosen: &StoredToken, who: &Who) -> Result<()> {
    if chosen.pins().holders().contains(who) {
        return Ok(());
    }
    Err(failure!(NotFound, "{} has no {who}", chosen.summary.name())
        .advise("`jeton user list` shows the named users, and `jeton user add` adds one."))
}

impl Row {
    fn new(name: &str, status: PinStatus) -> Self {
        Self { name: Label(name.into()), failures: status.failures, locked: status.is_locked() }
    }
}

impl Report for Vec<Row> {
    fn text(&self) -> String {
        let cells = |row: &Row| {
            let state = if row.locked { "locked" } else { "ready" };
            [row.name.to_string(), row.failures.to_string(), state.into()]
        };
        report::headed_table(["USER", "WRONG PINS", "STATE"], self.iter().map(cells))
    }
}
