//! `jeton init`

use std::ffi::OsString;
use std::path::PathBuf;

use serde::Serialize;

use crate::cli::backend::{self, Backend};
use crate::cli::entries::Summary;
use crate::cli::failure::{Result, shown};
use crate::cli::report::{self, Format, Report};
use crate::cli::tokens::{self, OfficerLogin};
use crate::cli::uri::{Part, Uri};
use crate::cli::{module_path, new_token, prompt};
use crate::config::KdfCost;
use crate::token::Who;

#[derive(clap::Args)]
pub(crate) struct Init {
    /// The new token's name, of up to 32 bytes
    #[arg(short, long)]
    label: OsString,
    /// How hard the PINs are to guess from a copy of the token [default: as configured]
    #[arg(long, value_name = "COST", value_parser = tokens::kdf_costs())]
    kdf_cost: Option<KdfCost>,
    /// Read the user's PIN from this file, not from JETON_PIN or a prompt
    #[arg(long, value_name = "FILE")]
    pin_file: Option<PathBuf>,
    #[command(flatten)]
    officer: OfficerLogin,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Made {
    #[serde(flatten)]
    token: Summary,
    module: Option<String>,
}

impl Init {
    pub(crate) fn run(self) -> Result<()> {
        let name = tokens::uri_or_label(&self.label, Part::Token)?;
        let given = name.get(Part::Token).unwrap_or_default();
        // Before anyone has typed four PINs in vain.
        let label = new_token::label(given)?;
        if label.is_empty() || name != Uri::default().with(Part::Token, given) {
            return Err(failure!(Usage, "--label takes a name, or a URI with `token` alone"));
        }
        if self.kdf_cost.is_some() {
            backend::require_store("--kdf-cost")?;
        }
        let backend = Backend::load()?;
        match backend {
            Backend::Store(setup) => new_token::require_free(&setup.entries()?, label)?,
            Backend::Server(served) => new_token::blank_slot(served, label).map(drop)?,
        }
        let pin =
            prompt::PIN.get_new(self.pin_file.as_deref(), tokens::pin_name(&Who::User, label))?;
        let so_pin_file = self.officer.so_pin_file.as_deref();
        let so_pin = prompt::SO_PIN.get_new(so_pin_file, tokens::pin_name(&Who::Officer, label))?;
        let slot = match backend {
            Backend::Store(setup) => new_token::create(setup, label, &pin, &so_pin, self.kdf_cost)?,
            Backend::Server(served) => new_token::create_on_server(served, label, &pin, &so_pin)?,
        };
        let module = module_path::find();
        self.format.print(&Made {
            token: backend.summary(slot)?,
            module: module.as_deref().ok().map(shown),
        })?;
        module.err().iter().for_each(report::complain);
        Ok(())
    }
}

impl Report for Made {
    fn text(&self) -> String {
        let rows = [
            ("Token:", self.token.label.to_string()),
            ("Slot:", self.token.slot.to_string()),
            ("URI:", self.token.uri.to_string()),
            ("Module:", self.module.clone().unwrap_or("not installed".into())),
        ];
        report::table(rows.map(|(name, value)| [name.into(), value]))
    }
}
