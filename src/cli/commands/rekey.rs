//! `jeton rekey`

use std::path::PathBuf;

use super::user::require_known;
use crate::cli::failure::Result;
use crate::cli::progress::Progress;
use crate::cli::tokens::{self, OfficerLogin, StoredToken, TokenName};
use crate::cli::{prompt, report};
use crate::config::KdfCost;
use crate::crypto::Secret;
use crate::token::{Who, admin};

#[derive(clap::Args)]
#[command(after_help = "\
The new key is wrapped under every PIN of the token, so all of them are needed. They stay the \
same. Applications that have the token open must log in again.")]
pub(crate) struct Rekey {
    #[command(flatten)]
    token: TokenName,
    /// How hard the PINs are to guess from a copy of the token [default: as before]
    #[arg(long, value_name = "COST", value_parser = tokens::kdf_costs())]
    kdf_cost: Option<KdfCost>,
    /// Read the user's PIN from this file, not from JETON_PIN or a prompt
    #[arg(long, value_name = "FILE")]
    pin_file: Option<PathBuf>,
    #[command(flatten)]
    officer: OfficerLogin,
    /// Read a named user's PIN from a file, not from a prompt
    #[arg(long, value_name = "NAME=FILE", value_parser = name_and_file)]
    named_pin_file: Vec<(Who, PathBuf)>,
}

impl Rekey {
    pub(crate) fn run(self) -> Result<()> {
        let chosen = self.token.open()?;
        chosen.token().check_writable()?;
        // First, since only the SO may learn the users' names.
        let mut pins = vec![(Who::Officer, self.checked_pin(&chosen, &Who::Officer)?)];
        self.named_pin_file.iter().try_for_each(|(who, _)| require_known(&chosen, who))?;
        for who in chosen.pins().holders().into_iter().filter(|who| *who != Who::Officer) {
            pins.push((who.clone(), self.checked_pin(&chosen, &who)?));
        }
        let pins: Vec<_> = pins.iter().map(|(who, pin)| (who.clone(), &pin[..])).collect();
        chosen.event("jeton rekey").by(&Who::Officer).around(|| {
            admin::rekey(chosen.token(), &pins, self.kdf_cost, &mut Progress::counter("Encrypting"))
        })?;
        report::say(format_args!("Gave {} a new master key", chosen.summary.name()))
    }

    fn checked_pin(&self, chosen: &StoredToken, who: &Who) -> Result<Secret> {
        let pin = match who {
            Who::Officer => self.officer.pin(chosen)?,
            Who::User => chosen.pin(who, self.pin_file.as_deref())?,
            Who::Named(_) => {
                let file = self.named_pin_file.iter().find(|(holder, _)| holder == who);
                prompt::NAMED_PIN.get(file.map(|(_, file)| file.as_path()), chosen.pin_name(who))?
            }
        };
        chosen.authenticate(who, &pin).map(|_| pin)
    }
}

fn name_and_file(text: &str) -> Result<(Who, PathBuf), &'static str> {
    let (name, file) = text.rsplit_once('=').ok_or("expected NAME=FILE")?;
    Ok((Who::Named(name.into()), file.into()))
}
