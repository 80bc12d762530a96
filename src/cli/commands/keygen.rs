//! `jeton keygen`

use crate::cli::failure::Result;
use crate::cli::generation::{Bar, Generation};
use crate::cli::key_type::{self, KeyType};
use crate::cli::new_key::KeyOptions;
use crate::cli::objects::{ObjectName, TokenSession};
use crate::cli::report::Format;
use crate::cli::tokens::UserLogin;
use crate::cli::uri::Part;

#[derive(clap::Args)]
#[command(after_help = key_type::HELP)]
pub(crate) struct Keygen {
    /// The type of key, such as rsa:3072, p256, ed25519, ml-dsa-65 or aes:256
    #[arg(value_name = "TYPE")]
    key_type: String,
    #[command(flatten)]
    name: ObjectName,
    #[command(flatten)]
    options: KeyOptions,
    #[command(flatten)]
    login: UserLogin,
    #[command(flatten)]
    format: Format,
}

impl Keygen {
    pub(crate) fn run(self) -> Result<()> {
        let (key_type, wanted) = (KeyType::parse(&self.key_type)?, self.name.uri()?);
        let Some(label) = wanted.get(Part::Object).filter(|label| !label.is_empty()) else {
            return Err(failure!(Usage, "the key needs a name").advise("Give it one with --label."));
        };
        let generation =
            Generation { key_type, label, id: wanted.get(Part::Id), options: &self.options };
        let bar = Bar::new();
        let mut session =
            TokenSession::open_for_writing(wanted.clone(), &self.login, Some(bar.notify()))?;
        session.log_in()?;
        let stored = generation.store(&session, &bar)?;
        self.format.print(&session.describe(&stored))
    }
}
