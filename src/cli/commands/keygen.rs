//! `jeton keygen`

use std::sync::Arc;

use cryptoki_sys::*;
use parking_lot::Mutex;

use crate::cli::failure::Result;
use crate::cli::key_type::{self, KeyType};
use crate::cli::new_key::{self, KeyOptions};
use crate::cli::objects::{ObjectName, TokenSession};
use crate::cli::progress::Progress;
use crate::cli::report::{self, Format};
use crate::cli::tokens::UserLogin;
use crate::cli::uri::Part;
use crate::engine::{Changes, Notify, ObjectHandle, Pair, Request};
use crate::mechanism::params::Params;
use crate::object::Attributes;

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

/// Keys in the session, which have yet to be stored, and the ID that suits them.
type Generated = (Vec<ObjectHandle>, Vec<u8>);

impl Keygen {
    pub(crate) fn run(self) -> Result<()> {
        let (key_type, wanted) = (KeyType::parse(&self.key_type)?, self.name.uri()?);
        let Some(label) = wanted.get(Part::Object).filter(|label| !label.is_empty()) else {
            return Err(failure!(Usage, "the key needs a name").advise("Give it one with --label."));
        };
        let id = wanted.get(Part::Id);
        let progress = Arc::new(Mutex::new(Progress::new("Generating")));
        let bar = progress.clone();
        let notify: Notify = Arc::new(move |_| {
            bar.lock().pulse();
            true
        });
        let mut session =
            TokenSession::open_for_writing(wanted.clone(), &self.login, Some(notify))?;
        session.log_in()?;
        let require_free = |id: Option<&[u8]>| {
            new_key::require_free(&session, CKA_LABEL, label, None)?;
            id.map_or(Ok(()), |id| new_key::require_free(&session, CKA_ID, id, None))
        };
        // Before the work, which can be long.
        require_free(id)?;

        let generate = if key_type.is_secret() { Self::secret_key } else { Self::pair };
        let generated = generate(&self, &session, key_type);
        progress.lock().erase();
        let (keys, own_id) = generated?;
        let id = id.unwrap_or(&own_id);
        let stored = session.transact(|| {
            require_free(Some(id))?;
            let copy = keys.iter().map(|key| (*key, new_key::on_token(label, id))).collect();
            Ok(Changes { copy, ..Changes::default() })
        })?;
        for (attribute, value, what) in [(CKA_LABEL, label, "label"), (CKA_ID, id, "ID")] {
            let certificates = Attributes::default().with(CKA_CLASS, CKO_CERTIFICATE);
            // The key is made, so a failed search must not look like a failed command.
            if session.find(certificates.with(attribute, value)).is_ok_and(|it| !it.is_empty()) {
                report::note(format_args!(
                    "A certificate for another key has the same {what}, so programs may pair the \
                     two, and `jeton delete` would take both."
                ));
            }
        }
        self.format.print(&session.describe(&stored))
    }

    fn secret_key(&self, session: &TokenSession, key_type: KeyType) -> Result<Generated> {
        let template = self.options.apply(CKO_SECRET_KEY, key_type.template()?);
        let request = Request::new(key_type.generator, Params::None);
        Ok((
            vec![session.engine.generate_key(session.handle, request, template)?],
            new_key::random_id()?,
        ))
    }

    fn pair(&self, session: &TokenSession, key_type: KeyType) -> Result<Generated> {
        let templates = Pair {
            public: self.options.apply(CKO_PUBLIC_KEY, key_type.template()?),
            private: self.options.apply(CKO_PRIVATE_KEY, Attributes::default()),
        };
        let pair = session.engine.generate_pair(
            session.handle,
            Request::new(key_type.generator, Params::None),
            templates,
        )?;
        let own_id =
            new_key::id_of(session.load(pair.public)?.object.require_bytes(CKA_PUBLIC_KEY_INFO)?);
        Ok((vec![pair.private, pair.public], own_id))
    }
}
