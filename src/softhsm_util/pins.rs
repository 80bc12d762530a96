//! PINs, from an option or from SoftHSM's prompts.

use std::ops::RangeInclusive;

use super::output::say;
use crate::cli::failure::Result;
use crate::cli::{prompt, report};
use crate::crypto::Secret;

const LENGTHS: RangeInclusive<usize> = 4..=255;

pub(super) fn of_user(given: Option<&Secret>) -> Result<Secret> {
    given_or_asked(given, "User", "user")
}

pub(super) fn of_officer(given: Option<&Secret>) -> Result<Secret> {
    given_or_asked(given, "SO", "SO")
}

fn given_or_asked(given: Option<&Secret>, heading: &str, whose: &str) -> Result<Secret> {
    if let Some(pin) = given.filter(|pin| LENGTHS.contains(&pin.len())) {
        return Ok(pin.clone());
    }
    let range = format!("{}-{}", LENGTHS.start(), LENGTHS.end());
    let ask = |verb| {
        report::write_out(format!("Please {verb} {whose} PIN: ").as_bytes())?;
        prompt::read_masked().map_err(|cause| {
            failure!(Pin, "The {whose} PIN, of {range} bytes, could not be read: {cause}")
        })
    };
    loop {
        say(format_args!("=== {heading} PIN ({range} characters) ==="))?;
        let pin = ask("enter")?;
        if !LENGTHS.contains(&pin.len()) {
            report::note("ERROR: That PIN is too short or too long.");
        } else if pin != ask("reenter")? {
            report::note("ERROR: The two entries differ.");
        } else {
            return Ok(pin);
        }
    }
}
