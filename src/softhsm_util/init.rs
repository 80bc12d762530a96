//! `--init-token`

use cryptoki_sys::*;

use super::arguments::Options;
use super::output::{Context, say};
use super::{pins, search};
use crate::cli::failure::{Failure, Result};
use crate::ffi::client::{Module, Refusal};

pub(super) fn run(module: Module, options: &Options) -> Result<()> {
    let slot = match options {
        Options { slot: None, free: true, .. } => search::free_slot(module)?,
        Options { slot: None, token: None, serial: None, .. } => {
            return Err(failure!(Usage, "No slot is named. Use --free, --slot or --token."));
        }
        _ => search::named_slot(module, options)?,
    };
    let label = options.label.as_deref();
    let label = label.ok_or_else(|| failure!(Usage, "The token needs a --label."))?;
    let label = search::field(label, "--label")?;
    let so_pin = pins::of_officer(options.so_pin.as_ref())?;
    let user_pin = pins::of_user(options.pin.as_ref())?;
    // `C_InitToken` itself reports a slot that has no token.
    module.token_info(slot).map_or(Ok(()), |token| check_length(&user_pin, &token))?;

    module.init_token(slot, &so_pin, &label).map_err(|refusal| explain(slot, &refusal))?;
    let session = module.open_session(slot).context("Could not open the new token")?;
    session.log_in(CKU_SO, &so_pin).context("Could not log in to the new token")?;
    session.init_pin(&user_pin).context("Could not set the user PIN")?;

    match lasting_slot(module, slot)? {
        same if same == slot => say(format_args!("The token has been initialized on slot {slot}")),
        new => say(format_args!("The token has been initialized and is reassigned to slot {new}")),
    }
}

/// The token would refuse the user's PIN only after it has been erased.
fn check_length(pin: &[u8], token: &CK_TOKEN_INFO) -> Result<()> {
    let (least, most) = (token.ulMinPinLen, token.ulMaxPinLen);
    // Not every module knows its limits before a token is initialised.
    let are_known = most != 0 && least != CK_UNAVAILABLE_INFORMATION;
    if are_known && !(least..=most).contains(&(pin.len() as CK_ULONG)) {
        return Err(failure!(Pin, "This token takes PINs of {least} to {most} bytes."));
    }
    Ok(())
}

fn explain(slot: CK_SLOT_ID, refusal: &Refusal) -> Failure {
    match refusal.code {
        CKR_SLOT_ID_INVALID => {
            failure!(NotFound, "CKR_SLOT_ID_INVALID: Slot {slot} does not exist.")
        }
        CKR_PIN_INCORRECT => {
            failure!(Pin, "CKR_PIN_INCORRECT: Only the token's present SO PIN can erase it.")
        }
        CKR_TOKEN_NOT_PRESENT => failure!(NotFound, "CKR_TOKEN_NOT_PRESENT: Slot {slot} is empty."),
        _ => failure!(System, "Could not initialize the token: {refusal}"),
    }
}

/// Where the token is from the next `C_Initialize` on.
fn lasting_slot(module: Module, slot: CK_SLOT_ID) -> Result<CK_SLOT_ID> {
    let made = module.token_info(slot).context("Could not read the new token")?;
    module.finalize().and_then(|()| module.initialize()).context("Could not restart the module")?;
    let is_made =
        |it: &CK_TOKEN_INFO| it.serialNumber == made.serialNumber && it.label == made.label;
    match search::slots_where(module, is_made)?[..] {
        [only] => Ok(only),
        _ => Err(failure!(NotFound, "The token was made, but its slot cannot be told.")),
    }
}
