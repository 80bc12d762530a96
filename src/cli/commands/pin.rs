//! `jeton pin`

use super::user::require_known;
use crate::cli::failure::Result;
use crate::cli::report;
use crate::cli::tokens::{self, NewPin, OfficerLogin, TokenName, UserLogin};
use crate::token::{Officer, Who};

#[derive(clap::Subcommand)]
pub(crate) enum Pin {
    /// Change a PIN, given the old one
    Change {
        #[command(flatten)]
        token: TokenName,
        /// Change the security officer's PIN, not the user's
        #[arg(long, conflicts_with_all = ["user", "pin_file"])]
        so: bool,
        #[command(flatten)]
        login: UserLogin,
        #[command(flatten)]
        officer: OfficerLogin,
        #[command(flatten)]
        new_pin: NewPin,
    },
    /// As the security officer, set a forgotten or locked user PIN; all keys are kept
    Reset {
        #[command(flatten)]
        token: TokenName,
        /// Reset this named user's PIN
        #[arg(long, value_name = "NAME")]
        user: Option<String>,
        #[command(flatten)]
        officer: OfficerLogin,
        #[command(flatten)]
        new_pin: NewPin,
    },
}

impl Pin {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            Self::Change { token, so, login, officer, new_pin } => {
                if !so && officer.so_pin_file.is_some() {
                    return Err(failure!(Usage, "--so-pin-file needs --so"));
                }
                let chosen = token.open()?;
                let (who, old) = match so {
                    true => (Who::Officer, officer.pin(&chosen)?),
                    false => (login.who(), login.pin(&chosen)?),
                };
                let (new, holder) =
                    (new_pin.get(&chosen, &who)?, chosen.pins().name_for_record(&who));
                let event = chosen.event("jeton pin change").for_user(holder);
                let changed =
                    event.around(|| chosen.pins().change(&who, &old, &new, new_pin.kdf_cost));
                changed.map_err(|error| chosen.explain(error, &who, &old))?;
                report::say(format_args!("Changed the {}", chosen.pin_name(&who)))
            }
            Self::Reset { token, user, officer, new_pin } => {
                let (chosen, who) = (token.open()?, tokens::user_named(user.as_deref()));
                let keys = officer.authenticate(&chosen)?;
                if who != Who::User {
                    require_known(&chosen, &who)?;
                }
                let (new, officer) =
                    (new_pin.get(&chosen, &who)?, Officer::of(chosen.token(), &keys));
                let event = chosen.event("jeton pin reset").by(&Who::Officer).for_user(&who);
                event.around(|| officer.set_pin(&who, &new, new_pin.kdf_cost))?;
                report::say(format_args!("Reset the {}", chosen.pin_name(&who)))
            }
        }
    }
}
