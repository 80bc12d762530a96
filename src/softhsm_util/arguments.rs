//! The command line, read as `getopt_long` reads it.

use std::ffi::OsString;
use std::path::PathBuf;

use lexopt::{Arg, Parser};

use crate::cli::failure::{Result, quoted};
use crate::cli::report;
use crate::crypto::Secret;

const NAMES: &str = "aes delete-token file-pin force free help id import init-token label module \
    no-public-key pin serial show-slots slot so-pin token version";
/// Those of SoftHSM 2.7.0. They must not spoil an abbreviation that works in 2.6.1.
const LATER_NAMES: &str = "import-type show-config";

pub(super) enum Request {
    Help,
    Version,
    ModulePath,
    Work(Vec<Action>, Box<Options>),
}

pub(super) enum Action {
    InitToken,
    Import(PathBuf),
    DeleteToken,
    ShowSlots,
}

#[derive(Clone, Copy, Default)]
pub(super) enum ImportType {
    #[default]
    KeyPair,
    Aes,
    Certificate,
}

/// Unchecked, because an action ignores those that it does not use.
#[derive(Default)]
pub(super) struct Options {
    pub(super) slot: Option<Vec<u8>>,
    pub(super) free: bool,
    pub(super) token: Option<Vec<u8>>,
    pub(super) serial: Option<Vec<u8>>,
    pub(super) label: Option<Vec<u8>>,
    pub(super) id: Option<Vec<u8>>,
    pub(super) pin: Option<Secret>,
    pub(super) so_pin: Option<Secret>,
    pub(super) file_pin: Option<Secret>,
    pub(super) import_type: ImportType,
    pub(super) force: bool,
    pub(super) no_public_key: bool,
    pub(super) module: Option<PathBuf>,
}

pub(super) fn parse() -> Result<Request> {
    read(Parser::from_env()).unwrap_or_else(|error| {
        // SoftHSM answers a bad option with its usage, and succeeds.
        let error = match error {
            // That value may be a PIN.
            lexopt::Error::UnexpectedValue { option, .. } => format!("{option} takes no value"),
            error => error.to_string(),
        };
        report::note(format_args!("softhsm2-util: {error}"));
        Ok(Request::Help)
    })
}

/// The outer error is one of syntax.
fn read(mut parser: Parser) -> Result<Result<Request>, lexopt::Error> {
    let (mut actions, mut options) = (Vec::new(), Box::<Options>::default());
    while let Some(argument) = parser.next()? {
        let name = match argument {
            Arg::Value(_) => continue,
            Arg::Short('h') => "help",
            Arg::Short('v') => "version",
            Arg::Long(start) if let Some(name) = complete(start) => name,
            _ => return Err(argument.unexpected()),
        };
        let mut bytes = || parser.value().map(OsString::into_encoded_bytes);
        match name {
            "help" => return Ok(Ok(Request::Help)),
            "version" => return Ok(Ok(Request::Version)),
            "show-config" => return Ok(setting(&bytes()?)),
            "init-token" => actions.push(Action::InitToken),
            "import" => actions.push(Action::Import(parser.value()?.into())),
            "delete-token" => actions.push(Action::DeleteToken),
            "show-slots" => actions.push(Action::ShowSlots),
            "slot" => options.slot = Some(bytes()?),
            "free" => options.free = true,
            "token" => options.token = Some(bytes()?),
            "serial" => options.serial = Some(bytes()?),
            "label" => options.label = Some(bytes()?),
            "id" => options.id = Some(bytes()?),
            "pin" => options.pin = Some(bytes()?.into()),
            "so-pin" => options.so_pin = Some(bytes()?.into()),
            "file-pin" => options.file_pin = Some(bytes()?.into()),
            "aes" => options.import_type = ImportType::Aes,
            "import-type" => match &bytes()?[..] {
                b"keypair" => options.import_type = ImportType::KeyPair,
                b"aes" => options.import_type = ImportType::Aes,
                b"cert" => options.import_type = ImportType::Certificate,
                other => report::note(format_args!("ERROR: {} is no import type.", quoted(other))),
            },
            "force" => options.force = true,
            "no-public-key" => options.no_public_key = true,
            "module" => options.module = Some(parser.value()?.into()),
            _ => unreachable!("--{name} is among the names"),
        }
    }
    Ok(Ok(Request::Work(actions, options)))
}

/// The one option whose name begins so.
fn complete(start: &str) -> Option<&'static str> {
    let fitting = |names: &'static str| names.split(' ').filter(|name| name.starts_with(start));
    let names = if fitting(NAMES).next().is_some() { NAMES } else { LATER_NAMES };
    fitting(names).next().filter(|_| fitting(names).count() == 1)
}

fn setting(name: &[u8]) -> Result<Request> {
    match name {
        b"default-pkcs11-lib" => Ok(Request::ModulePath),
        _ => Err(failure!(Usage, "--show-config knows default-pkcs11-lib, not {}.", quoted(name))),
    }
}
