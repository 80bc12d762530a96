//! Which slot or token the options name.

use cryptoki_sys::*;

use super::arguments::Options;
use super::output::{Context, say};
use crate::cli::failure::{Result, quoted};
use crate::cli::report;
use crate::ffi::client::Module;
use crate::token::padded;

/// What `--token` and `--serial` ask of a token. One of them at least is given.
pub(super) struct Wanted {
    label: Option<[u8; 32]>,
    serial: Option<[u8; 16]>,
}

impl Wanted {
    pub(super) fn new(options: &Options) -> Result<Self> {
        let label = options.token.as_deref().map(|it| field(it, "--token")).transpose()?;
        let serial = options.serial.as_deref().map(|it| field(it, "--serial")).transpose()?;
        if label.is_none() && serial.is_none() {
            return Err(failure!(Usage, "No token is named. Use --token or --serial."));
        }
        Ok(Self { label, serial })
    }

    pub(super) fn fits(&self, label: &[u8; 32], serial: &[u8; 16]) -> bool {
        self.label.is_none_or(|it| it == *label) && self.serial.is_none_or(|it| it == *serial)
    }

    /// Prints each of the tokens that fit, and gives it if there is only one.
    pub(super) fn only<T>(&self, mut fitting: Vec<T>, name: impl Fn(&T) -> String) -> Result<T> {
        let what = match (self.serial, self.label) {
            (Some(_), Some(_)) => "serial and token label",
            (Some(_), None) => "serial",
            (None, _) => "token label",
        };
        for token in &fitting {
            say(format_args!("Found {} with matching {what}.", name(token)))?;
        }
        if fitting.len() > 1 {
            return Err(failure!(Usage, "More than one token has that {what}."));
        }
        fitting.pop().ok_or_else(|| failure!(NotFound, "No token has that {what}."))
    }
}

/// The value of an option, as one of the standard's padded fields.
pub(super) fn field<const N: usize>(value: &[u8], option: &str) -> Result<[u8; N]> {
    if value.len() > N {
        return Err(failure!(Usage, "{option} is longer than {N} bytes."));
    }
    Ok(padded(value))
}

/// By `--slot`, else by `--token` and `--serial`.
pub(super) fn named_slot(module: Module, options: &Options) -> Result<CK_SLOT_ID> {
    if let Some(number) = &options.slot {
        return slot_number(number, options.module.is_none());
    }
    let wanted = Wanted::new(options)?;
    let fitting = slots_where(module, |token| wanted.fits(&token.label, &token.serialNumber))?;
    wanted.only(fitting, |slot| format!("slot {slot}"))
}

pub(super) fn free_slot(module: Module) -> Result<CK_SLOT_ID> {
    let blank = slots_where(module, |token| token.flags & CKF_TOKEN_INITIALIZED == 0)?;
    let slot = *blank.first().ok_or_else(|| failure!(NotFound, "No slot has a blank token."))?;
    say(format_args!("Slot {slot} has a free/uninitialized token.")).map(|()| slot)
}

/// One token that is damaged, or has just been deleted, does not hide the others.
pub(super) fn slots_where(
    module: Module,
    is_wanted: impl Fn(&CK_TOKEN_INFO) -> bool,
) -> Result<Vec<CK_SLOT_ID>> {
    let mut slots = module.slots(true).context("Could not list the slots")?;
    slots.retain(|slot| {
        let note = |it: &_| report::note(format_args!("WARNING: Slot {slot} is left out: {it}"));
        module.token_info(*slot).inspect_err(note).is_ok_and(|token| is_wanted(&token))
    });
    Ok(slots)
}

/// SoftHSM reads the leading digits, and takes none as 0. With another module that could name a
/// token that was not meant, and have it erased.
fn slot_number(text: &[u8], is_lenient: bool) -> Result<CK_SLOT_ID> {
    let trimmed = text.trim_ascii();
    let count = trimmed.iter().take_while(|byte| b"+-0123456789".contains(byte)).count();
    let number = match &trimmed[..count] {
        _ if !is_lenient => trimmed,
        [] => b"0",
        digits => digits,
    };
    let number = str::from_utf8(number).ok().and_then(|it| it.parse().ok());
    number.ok_or_else(|| failure!(Usage, "{} is not the number of a slot.", quoted(text)))
}
