//! `--show-slots` and `--show-config`

use std::path::Path;

use cryptoki_sys::*;

use super::output::{Context, say};
use crate::cli::failure::Result;
use crate::cli::report;
use crate::ffi::client::Module;

pub(super) fn slots(module: Module) -> Result<()> {
    let slots = module.slots(false).context("Could not list the slots")?;
    say("Available slots:")?;
    slots.into_iter().try_for_each(|slot| show_slot(module, slot))
}

/// A slot that cannot be read is reported, and the list goes on.
fn show_slot(module: Module, id: CK_SLOT_ID) -> Result<()> {
    let note = |it: &_| report::note(format_args!("ERROR: Could not read slot {id}: {it}"));
    let Ok(slot) = module.slot_info(id).inspect_err(note) else { return Ok(()) };
    say(format_args!("Slot {id}\n    Slot info:"))?;
    text("Description", &slot.slotDescription)?;
    text("Manufacturer ID", &slot.manufacturerID)?;
    versions(slot.hardwareVersion, slot.firmwareVersion)?;
    flag("Token present", slot.flags & CKF_TOKEN_PRESENT)?;
    if slot.flags & CKF_TOKEN_PRESENT == 0 {
        return Ok(());
    }
    say("    Token info:")?;
    let Ok(token) = module.token_info(id).inspect_err(note) else { return Ok(()) };
    text("Manufacturer ID", &token.manufacturerID)?;
    text("Model", &token.model)?;
    versions(token.hardwareVersion, token.firmwareVersion)?;
    text("Serial number", &token.serialNumber)?;
    flag("Initialized", token.flags & CKF_TOKEN_INITIALIZED)?;
    flag("User PIN init.", token.flags & CKF_USER_PIN_INITIALIZED)?;
    text("Label", &token.label)
}

/// Scripts compare labels, so the bytes go out as they are, with their padding.
fn text(name: &str, field: &[u8]) -> Result<()> {
    let value = field.split(|byte| *byte == 0).next().unwrap_or_default();
    let start = format!("        {:18}", format!("{name}:"));
    report::write_out(&[start.as_bytes(), value, b"\n"].concat())
}

fn versions(hardware: CK_VERSION, firmware: CK_VERSION) -> Result<()> {
    let dotted = |version: CK_VERSION| format!("{}.{}", version.major, version.minor);
    text("Hardware version", dotted(hardware).as_bytes())?;
    text("Firmware version", dotted(firmware).as_bytes())
}

fn flag(name: &str, bit: CK_FLAGS) -> Result<()> {
    text(name, if bit == 0 { b"no" } else { b"yes" })
}

/// The module that was built or installed with this program.
pub(super) fn module_path() -> Result<()> {
    let program = std::env::current_exe().context("Could not find this program")?;
    let prefix = program.ancestors().nth(2).unwrap_or(Path::new("/"));
    let multiarch = format!("lib/{}-linux-gnu", std::env::consts::ARCH);
    let places = [&multiarch, "lib", "lib64"];
    let mut paths = places.iter().map(|it| prefix.join(it).join("softhsm/libsofthsm2.so"));
    let missing = || failure!(NotFound, "libsofthsm2.so is not under {}.", prefix.display());
    let path = paths.find(|path| path.is_file()).ok_or_else(missing)?;
    report::write_out(&[path.as_os_str().as_encoded_bytes(), b"\n"].concat())
}
