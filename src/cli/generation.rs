//! Generating a key or key pair on a token, for `keygen` and for a manifest.

use std::sync::Arc;

use cryptoki_sys::*;
use parking_lot::Mutex;

use crate::cli::failure::Result;
use crate::cli::key_type::KeyType;
use crate::cli::new_key::{self, KeyOptions};
use crate::cli::objects::{Found, TokenSession};
use crate::cli::progress::Progress;
use crate::cli::report;
use crate::config::Config;
use crate::engine::{Changes, Notify, ObjectHandle, Pair, Request};
use crate::limits;
use crate::mechanism::Enabled;
use crate::mechanism::params::Params;
use crate::object::Attributes;

pub(crate) struct Generation<'a> {
    pub(crate) key_type: KeyType,
    pub(crate) label: &'a [u8],
    pub(crate) id: Option<&'a [u8]>,
    pub(crate) options: &'a KeyOptions,
}

/// Keys in the session, which have yet to be stored, and the ID that suits them.
type Generated = (Vec<ObjectHandle>, Vec<u8>);

impl Generation<'_> {
    /// Finds, without a token, the types and sizes that one would refuse.
    pub(crate) fn check(&self, config: &Config) -> Result<()> {
        let (least, most) = Enabled::new(config)?.find(self.key_type.generator, 0)?.key_sizes;
        let mut template = self.key_type.template()?;
        if let Some(bits) = template.ulong(CKA_MODULUS_BITS) {
            if !(least..=most).contains(&bits) {
                return Err(failure!(
                    Refused,
                    "an RSA modulus has {least} to {most} bits, not {bits}"
                ));
            }
        } else if let Some(len) = template.ulong(CKA_VALUE_LEN) {
            // Any value will do whose halves differ, as those of an XTS key must.
            let value = (0..=u8::MAX).cycle().take((len as usize).min(limits::FILE_BYTES));
            template.remove(CKA_VALUE_LEN);
            let key =
                template.with(CKA_CLASS, CKO_SECRET_KEY).with(CKA_VALUE, Vec::from_iter(value));
            self.options.check(&key, config)?;
        } else {
            new_key::policy(config).check_admits(&template)?;
        }
        Ok(())
    }

    /// The session is logged in, and was opened with the bar's [`Bar::notify`].
    pub(crate) fn store(&self, session: &TokenSession, bar: &Bar) -> Result<Vec<Found>> {
        let Self { key_type, label, id, .. } = *self;
        let require_free = |id: Option<&[u8]>| {
            new_key::require_free(session, CKA_LABEL, label, None)?;
            id.map_or(Ok(()), |id| new_key::require_free(session, CKA_ID, id, None))
        };
        // Before the work, which can be long.
        require_free(id)?;

        let generate = if key_type.is_secret() { Self::secret_key } else { Self::pair };
        let generated = generate(self, session, key_type);
        bar.0.lock().erase();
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
        Ok(stored)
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

/// Moves while a slow key is generated.
pub(crate) struct Bar(Arc<Mutex<Progress>>);

impl Bar {
    pub(crate) fn new() -> Self {
        Self(Arc::new(Mutex::new(Progress::new("Generating"))))
    }

    pub(crate) fn notify(&self) -> Notify {
        let progress = self.0.clone();
        Arc::new(move |_| {
            progress.lock().pulse();
            true
        })
    }
}
