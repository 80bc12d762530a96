//! `jeton pin`

use super::user::require_known;
use crate::cli::backend::{self, Backend};
use crate::cli::failure::Result;
use crate::cli::report;
use crate::cli::served::Served;
use crate::cli::tokens::{self, Chosen, NewPin, OfficerLogin, TokenName, UserLogin};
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
        self.check_options()?;
        let backend = Backend::load()?;
        match self {
            Self::Change { token, so, login, officer, new_pin } => {
                let who = if so { Who::Officer } else { login.who() };
                let old_pin =
                    |chosen: &Chosen| if so { officer.pin(chosen) } else { login.pin(chosen) };
                if let Backend::Server(served) = backend {
                    let chosen = backend.choose(&token.uri()?)?;
                    return change_on_server(served, &chosen, &who, &old_pin(&chosen)?, &new_pin);
                }
                let chosen = token.open()?;
                let old = old_pin(&chosen)?;
                let (new, holder) =
                    (new_pin.get(&chosen, &who)?, chosen.pins().name_for_record(&who));
                let event = chosen.event("jeton pin change").for_user(holder);
                let changed =
                    event.around(|| chosen.pins().change(&who, &old, &new, new_pin.kdf_cost));
                changed.map_err(|error| chosen.explain(error, &who, &old))?;
                report::say(format_args!("Changed the {}", chosen.pin_name(&who)))
            }
            Self::Reset { token, user, officer, new_pin } => {
                if let Backend::Server(served) = backend {
                    let chosen = backend.choose(&token.uri()?)?;
                    return reset_on_server(served, &chosen, &officer.pin(&chosen)?, &new_pin);
                }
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

    fn check_options(&self) -> Result<()> {
        match self {
            Self::Change { so: false, officer, .. } if officer.so_pin_file.is_some() => {
                Err(failure!(Usage, "--so-pin-file needs --so"))
            }
            Self::Change { new_pin, .. } | Self::Reset { new_pin, .. }
                if new_pin.kdf_cost.is_some() =>
            {
                backend::require_store("--kdf-cost")
            }
            Self::Reset { user, .. } if tokens::user_named(user.as_deref()) != Who::User => {
                backend::require_store("resetting a named user's PIN")
            }
            _ => Ok(()),
        }
    }
}

fn change_on_server(
    served: &Served,
    chosen: &Chosen,
    who: &Who,
    old: &[u8],
    new_pin: &NewPin,
) -> Result<()> {
    let new = new_pin.get(chosen, who)?;
    let session = served.open_for_writing(chosen.summary.slot)?;
    // The login says whose PIN is meant.
    let changed = served
        .log_in(session, who, old)
        .and_then(|()| served.engine().set_pin(session, Some(old), Some(&new)));
    changed.map_err(|error| chosen.explain(error, who, old))?;
    report::say(format_args!("Changed the {}", chosen.pin_name(who)))
}

fn reset_on_server(
    served: &Served,
    chosen: &Chosen,
    so_pin: &[u8],
    new_pin: &NewPin,
) -> Result<()> {
    let session = served.open_for_writing(chosen.summary.slot)?;
    let logged_in = served.log_in(session, &Who::Officer, so_pin);
    logged_in.map_err(|error| chosen.explain(error, &Who::Officer, so_pin))?;
    served.engine().init_pin(session, Some(&new_pin.get(chosen, &Who::User)?))?;
    report::say(format_args!("Reset the {}", chosen.pin_name(&Who::User)))
}
