//! `jeton import`

use std::path::PathBuf;

use crate::cli::backend::Backend;
use crate::cli::failure::{Failure, Result};
use crate::cli::importing::{Content, Importing};
use crate::cli::key_type::KeyType;
use crate::cli::new_key::KeyOptions;
use crate::cli::objects::{ObjectName, TokenSession};
use crate::cli::report::{self, Format, counted};
use crate::cli::tokens::UserLogin;
use crate::cli::uri::Part;
use crate::cli::{files, prompt};
use crate::config::Config;

#[derive(clap::Args)]
#[command(after_help = "\
It reads PEM and DER (PKCS #8, PKCS #1, SEC 1, X.509, PKCS #7), PKCS #12, OpenSSH and PuTTY, \
encrypted or not, and RFC 4716, JWK and BIND's K*.private. A key, its public half and its \
certificate get one label and one ID, also when they come in separate files.")]
pub(crate) struct Import {
    /// The file, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    name: ObjectName,
    /// Take the file as a raw secret key of this type, such as aes or generic
    #[arg(long, value_name = "TYPE")]
    secret: Option<String>,
    /// How the secret key is written [default: raw]
    #[arg(long, requires = "secret")]
    encoding: Option<files::Encoding>,
    /// Read the file's password from this file, not from JETON_PASSWORD or a prompt
    #[arg(long, value_name = "FILE", conflicts_with = "secret")]
    password_file: Option<PathBuf>,
    #[command(flatten)]
    options: KeyOptions,
    #[command(flatten)]
    login: UserLogin,
    #[command(flatten)]
    format: Format,
}

impl Import {
    pub(crate) fn run(self) -> Result<()> {
        let secret_type = self.secret.as_deref().map(KeyType::parse).transpose()?;
        let mut session = TokenSession::open_for_writing(self.name.uri()?, &self.login, None)?;
        let mut password = || prompt::PASSWORD.get(self.password_file.as_deref(), "password");
        let content = match secret_type {
            Some(key_type) => Content::read_secret(&self.file, key_type, self.encoding)?,
            None => Content::read(&self.file, &mut password)?,
        };
        if let Backend::Store(setup) = session.backend {
            content.check_admitted(&self.file, &setup.config)?;
        }
        session.log_in()?;

        let [label, id] = [Part::Object, Part::Id].map(|part| session.wanted.get(part));
        let importing =
            Importing { file: &self.file, content: &content, label, id, options: &self.options };
        let (present, created) =
            importing.store(&session).map_err(|failure| self.blame(&content, failure))?;
        if !present.is_empty() {
            let count = counted(present.len(), "object");
            report::note(format_args!("Left as found on the token: {count}."));
        }
        self.format.print(&session.describe(&[present, created].concat()))
    }

    /// Only a server knows whether it takes legacy keys. If it does not, the file is at fault.
    fn blame(&self, content: &Content, failure: Failure) -> Failure {
        let refusal = content.check_admitted(&self.file, &Config::default()).err();
        refusal.filter(|refusal| refusal.cause.ends_with(&failure.cause)).unwrap_or(failure)
    }
}
