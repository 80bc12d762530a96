//! `jeton eject` and `jeton insert`

use crate::cli::failure::Result;
use crate::cli::report;
use crate::cli::tokens::{Setup, TokenName};

#[derive(clap::Args)]
#[command(after_help = "\
Applications see an empty slot, and lose their sessions and logins. The token keeps its slot, its \
label and its keys, and stays out until `jeton insert`. This needs no PIN.")]
pub(crate) struct Eject {
    #[command(flatten)]
    token: TokenName,
}

#[derive(clap::Args)]
pub(crate) struct Insert {
    #[command(flatten)]
    token: TokenName,
}

impl Eject {
    pub(crate) fn run(self) -> Result<()> {
        set_ejected(&self.token, true)
    }
}

impl Insert {
    pub(crate) fn run(self) -> Result<()> {
        set_ejected(&self.token, false)
    }
}

fn set_ejected(token: &TokenName, ejected: bool) -> Result<()> {
    let setup = Setup::load()?;
    let chosen = setup.open(&token.uri()?)?;
    let (name, slot) = (chosen.summary.name(), chosen.summary.slot);
    if ejected && chosen.token().is_unconverted() {
        return Err(failure!(Refused, "{name} is still in SoftHSM's format")
            .advise("Log in to it once, which converts it."));
    }
    let is_as_wanted = || setup.catalog.moves(slot).map(|moves| moves.is_ejected() == ejected);
    // A repeated ejection goes to the store, to finish one that was killed.
    let has_moved = if (!ejected || chosen.token().is_write_protected()) && is_as_wanted()? {
        false
    } else {
        chosen.token().check_writable()?;
        let event = chosen.event(if ejected { "jeton eject" } else { "jeton insert" });
        event.around(|| Ok(setup.catalog.set_ejected(slot, ejected)?))?
    };
    match (ejected, has_moved) {
        (true, true) => report::say(format_args!("Ejected {name} from slot {slot}")),
        (true, false) => report::say(format_args!("The {name} is ejected already")),
        (false, true) => report::say(format_args!("Inserted {name} into slot {slot}")),
        (false, false) => report::say(format_args!("The {name} is in slot {slot} already")),
    }
}
