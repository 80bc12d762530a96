//! `jeton sign` and `jeton verify`

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use cryptoki_sys::*;
use serde::Serialize;

use crate::cli::failure::{Failure, Result};
use crate::cli::objects::{Found, ObjectName, TokenSession};
use crate::cli::progress::Progress;
use crate::cli::report::{Format, Report};
use crate::cli::scheme::{self, Scheme};
use crate::cli::tokens::UserLogin;
use crate::cli::{disk, key_type};
use crate::crypto::Secret;
use crate::engine::Kind;
use crate::limits;
use crate::object::key;

#[derive(clap::Args)]
pub(crate) struct Sign {
    /// The file to sign, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    name: ObjectName,
    #[command(flatten)]
    output: disk::Output,
    #[command(flatten)]
    scheme: Scheme,
    #[command(flatten)]
    login: UserLogin,
}

impl Sign {
    pub(crate) fn run(self) -> Result<()> {
        disk::refuse_terminal(self.output.path.as_deref())?;
        if self.output.path.as_deref().is_some_and(|output| disk::is_same_file(output, &self.file))
        {
            return Err(failure!(Usage, "the signature would overwrite the file that it is of"));
        }
        self.output.check()?;
        let mut session = TokenSession::open(self.name.uri()?, &self.login)?;
        let key = session.find_one(&[CKO_PRIVATE_KEY, CKO_SECRET_KEY], "signing key")?;
        take_in(&session, Kind::Sign, &key, &self.scheme, &self.file)?;
        let mut signature = Secret::default();
        session.engine.finish(session.handle, Kind::Sign, None, &mut signature)?;
        self.output.write(&scheme::for_openssl(&key.object, signature)?)
    }
}

#[derive(clap::Args)]
pub(crate) struct Verify {
    /// The file that was signed, or - for standard input
    file: PathBuf,
    /// The file with the signature
    #[arg(short, long, value_name = "FILE")]
    signature: PathBuf,
    #[command(flatten)]
    name: ObjectName,
    #[command(flatten)]
    scheme: Scheme,
    #[command(flatten)]
    login: UserLogin,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Verdict {
    valid: bool,
}

impl Report for Verdict {
    fn text(&self) -> String {
        if self.valid { "Good signature" } else { "BAD signature" }.into()
    }
}

impl Verify {
    pub(crate) fn run(self) -> Result<()> {
        let signature = disk::read(&self.signature, limits::FILE_BYTES)?;
        let mut session = TokenSession::open(self.name.uri()?, &self.login)?;
        let classes = [CKO_PUBLIC_KEY, CKO_CERTIFICATE, CKO_PRIVATE_KEY, CKO_SECRET_KEY];
        let mut key = session.find_public_key(&classes, "key")?;
        if matches!(key.object.class(), CKO_CERTIFICATE | CKO_PRIVATE_KEY) {
            let public =
                key::from_public_key_info(&key_type::require_public_key_info(&key.object)?)?;
            let handle = session.engine.create_object(session.handle, public)?;
            key = session.load(handle)?;
        }
        take_in(&session, Kind::Verify, &key, &self.scheme, &self.file)?;
        let signature = scheme::for_token(&key.object, &signature).unwrap_or_default();
        let verdict = session.engine.verify(session.handle, None, Some(&signature));
        let valid = match verdict {
            Err(error) if error.is(CKR_SIGNATURE_INVALID) || error.is(CKR_SIGNATURE_LEN_RANGE) => {
                false
            }
            other => other.map(|()| true)?,
        };
        self.format.print(&Verdict { valid })?;
        if valid {
            return Ok(());
        }
        let advice = match key.object.key_type() {
            Some(CKK_ML_DSA | CKK_SLH_DSA) => {
                "If it should be, check that --pre-hash is as it was for signing."
            }
            _ => "If it should be, check that --hash and --pss are as they were for signing.",
        };
        Err(failure!(Negative, "the signature is not this key's signature of this file")
            .advise(advice))
    }
}

/// Starts the operation, and passes the file through it.
fn take_in(
    session: &TokenSession,
    kind: Kind,
    key: &Found,
    scheme: &Scheme,
    path: &Path,
) -> Result<()> {
    let file = disk::open(path)?;
    let total = file.metadata().map_or(0, |metadata| metadata.len() as usize);
    session.engine.start(session.handle, kind, scheme.mechanism(&key.object)?, key.handle, &[])?;
    if key.object.always_authenticates() {
        session.log_in_again()?;
    }
    let (mut file, mut progress, mut done) =
        (BufReader::with_capacity(1 << 18, file), Progress::new("Reading"), 0);
    loop {
        let part = file.fill_buf().map_err(|error| Failure::reading(path, error))?;
        let len = part.len();
        if len == 0 {
            return Ok(());
        }
        session.engine.absorb(session.handle, kind, part).map_err(|error| {
            if error.is(CKR_DATA_LEN_RANGE) && key.object.key_type() == Some(CKK_SLH_DSA) {
                return Failure::from(error)
                    .advise("A signature that is made with --pre-hash takes a file of any size.");
            }
            error.into()
        })?;
        file.consume(len);
        done += len;
        if total > 0 { progress.show(done, total) } else { progress.pulse() }
    }
}
