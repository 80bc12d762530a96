//! The drop-in's `softhsm2-util`. It is a client of the C API, so that `--module` can name any
//! other module. Only `--delete-token`, for which that API has no call, goes to the store.

mod arguments;
mod delete;
mod folder;
mod import;
mod init;
mod output;
mod pins;
mod search;
mod show;
mod templates;

use std::path::Path;
use std::process::ExitCode;

use self::arguments::{Action, Options, Request};
use self::output::{Context, say};
use crate::cli::failure::{Result, shown};
use crate::cli::report;
use crate::config::Config;
use crate::ffi::client::Module;

/// The version of SoftHSM that scripts are told.
const VERSION: &str = "2.6.1";
const USAGE: &str = include_str!("usage.txt");

pub fn run() -> ExitCode {
    crate::log::configure();
    match arguments::parse().and_then(answer) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            output::complain(&failure);
            ExitCode::FAILURE
        }
    }
}

fn answer(request: Request) -> Result<()> {
    let (actions, options) = match request {
        Request::Help => return report::write_out(USAGE.as_bytes()),
        Request::Version => return say(VERSION),
        Request::ModulePath => return show::module_path(),
        Request::Work(actions, options) => (actions, options),
    };
    match &actions[..] {
        [Action::InitToken] => with_module(&options, |module| init::run(module, &options)),
        [Action::Import(file)] => with_module(&options, |it| import::run(it, file, &options)),
        [Action::ShowSlots] => with_module(&options, show::slots),
        [Action::DeleteToken] => delete::run(&options),
        _ => {
            report::write_out(USAGE.as_bytes())?;
            Err(failure!(Usage, "Give exactly one action."))
        }
    }
}

fn with_module(options: &Options, work: impl FnOnce(Module) -> Result<()>) -> Result<()> {
    let module = options.module.as_deref().map_or_else(|| Ok(Module::drop_in()), load)?;
    module.initialize().context("Could not initialize the module")?;
    if options.module.is_none() {
        // The module passes over these in silence, unless it has a log.
        folder::note_unreadable(&Config::load_softhsm()?);
    }
    let result = work(module);
    // The work is durable by now, whatever this answers.
    drop(module.finalize());
    result
}

fn load(path: &Path) -> Result<Module> {
    // SoftHSM's tool needs its configuration with any module.
    Config::load_softhsm()?;
    Module::load(path).context(format_args!("Could not load the module {}", shown(path)))
}
