//! A PIN or password in a manifest: itself, or where to find it.

use super::fields::Field;
use crate::cli::failure::Result;
use crate::cli::prompt;
use crate::crypto::Secret;
use crate::{os, token};

pub(super) fn pin(field: Field) -> Result<Secret> {
    let pin = read(field)?;
    token::check_new_pin(&pin).map_err(|error| field.reject(error.into()))?;
    Ok(pin)
}

pub(super) fn read(field: Field) -> Result<Secret> {
    let Some(table) = field.as_table() else { return Ok(Vec::from(field.text()?).into()) };
    match table.take(["file", "env"])? {
        [Some(file), None] => prompt::read_line(&file.path()?).map_err(|it| field.reject(it)),
        [None, Some(variable)] => {
            let name = variable.text()?;
            let unset = || field.fault(format_args!("the variable {name} is not set, or is empty"));
            Ok(os::env(name).ok_or_else(unset)?.into_encoded_bytes().into())
        }
        _ => Err(field.fault("expected either `file` or `env`")),
    }
}
