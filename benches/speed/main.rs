//! Measures PKCS #11 modules side by side, and Jeton as it grows. `make bench` runs it, and
//! `docs/performance.md` describes the method.

// Both sides of the comparison are C APIs.
#![allow(unsafe_code, clippy::undocumented_unsafe_blocks)]

#[macro_use]
mod client;

mod bare;
mod chart;
mod compare;
mod contender;
mod report;
mod rows;
mod scale;
mod service;
mod steps;
mod worker;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Parser)]
#[command(about = "Measures PKCS #11 modules. `make bench` supplies the arguments.")]
struct Arguments {
    #[command(subcommand)]
    task: Option<Task>,
    /// Cargo passes this.
    #[arg(long, global = true, hide = true)]
    bench: bool,
}

#[derive(Subcommand)]
enum Task {
    Compare(compare::Options),
    Scale(scale::Options),
    Service(service::Options),
    #[command(hide = true)]
    Worker {
        module: Option<PathBuf>,
    },
}

fn main() -> ExitCode {
    let outcome = match Arguments::parse().task {
        Some(Task::Compare(options)) => compare::run(&options),
        Some(Task::Scale(options)) => scale::run(&options),
        Some(Task::Service(options)) => service::run(&options),
        Some(Task::Worker { module }) => worker::serve(module.as_deref()),
        None => Err("`make bench` runs this benchmark".into()),
    };
    outcome.inspect_err(|error| eprintln!("{error}")).map_or(ExitCode::FAILURE, |()| 0.into())
}
