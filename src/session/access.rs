//! What the rules let a client of the service do with each object.
//!
//! A token object has the rights of its label and ID. A session object is the client's own and has
//! them all, unless it has come from token objects: then it has what they all have at this moment.

use cryptoki_sys::*;

use crate::config::{Grants, Names, Rights};
use crate::error::Result;
use crate::mechanism::{Mechanism, Purpose};
use crate::object::{Attributes, Object, Source};

pub(super) struct Access(Grants);

impl Access {
    pub(super) fn new(grants: Grants) -> Self {
        Self(grants)
    }

    pub(super) fn sees(&self, object: &Object) -> bool {
        object.class() == CKO_PROFILE || !self.on(object).is_empty()
    }

    /// For an object that matches. A search by a secret would test a guess at it.
    pub(super) fn finds(&self, object: &Object, template: &Attributes) -> bool {
        let is_by_secret = template.iter().any(|(attribute, _)| object.is_secret(attribute));
        self.sees(object) && (!is_by_secret || self.on(object).contains(Rights::EVERY_USE))
    }

    pub(super) fn check(&self, object: &Object, needed: Rights, code: CK_RV) -> Result<()> {
        let lacking = needed.without(self.on(object));
        ensure!(lacking.is_empty(), code, "no rule gives the client {lacking} on this object");
        Ok(())
    }

    pub(super) fn check_use(
        &self,
        key: &Object,
        mechanism: &Mechanism,
        purpose: Purpose,
    ) -> Result<()> {
        use Purpose::*;
        let needed = match purpose {
            // Whoever sees a public key could do this without the token.
            _ if key.class() == CKO_PUBLIC_KEY && self.sees(key) => Rights::NONE,
            Sign | SignRecover | Verify | VerifyRecover => Rights::SIGN,
            Encrypt | Decrypt => Rights::DECRYPT,
            // The result is the plaintext, in a key that is the client's own.
            Decapsulate if key.key_type() == Some(CKK_RSA) => Rights::DERIVE | Rights::DECRYPT,
            Derive | Encapsulate | Decapsulate => Rights::DERIVE,
            Wrap | Unwrap if is_made_for_wrapping(mechanism) => Rights::WRAP,
            Wrap | Unwrap => Rights::WRAP | Rights::DECRYPT,
        };
        self.check(key, needed, CKR_KEY_FUNCTION_NOT_PERMITTED)
    }

    /// A client that could open the result, or could have chosen the wrapper, learns the key.
    pub(super) fn check_wrapping(
        &self,
        key: &Object,
        wrapper: &Object,
        mechanism: &Mechanism,
    ) -> Result<()> {
        let is_opaque = is_made_for_wrapping(mechanism)
            && wrapper.is_token()
            && self.on(wrapper).without(Rights::DESTROY) == Rights::WRAP;
        let needed = if is_opaque { Rights::WRAP } else { Rights::EVERY_USE };
        self.check(key, needed, CKR_KEY_NOT_WRAPPABLE)
    }

    /// Any other difference than its place and its names makes a copy a changed key.
    pub(super) fn check_copy(&self, original: &Object, template: &Attributes) -> Result<()> {
        let is_changed = template.iter().any(|(attribute, value)| {
            !matches!(attribute, CKA_TOKEN | CKA_LABEL | CKA_ID)
                && original.get(attribute) != Some(value)
        });
        let needed = if is_changed { Rights::CHANGE } else { Rights::NONE };
        self.check(original, needed, CKR_ACTION_PROHIBITED)
    }

    pub(super) fn check_new(&self, new: &Object) -> Result<()> {
        let inherited = self.on_all(new.sources());
        // A data object shows its value to whoever sees it.
        let is_derived = new.sources().iter().any(|source| !source.is_copied);
        ensure!(
            !(is_derived && new.class() == CKO_DATA) || inherited.contains(Rights::EVERY_USE),
            CKR_KEY_FUNCTION_NOT_PERMITTED,
            "deriving data takes {} on the base key",
            Rights::EVERY_USE
        );
        if !new.is_token() {
            return Ok(());
        }
        let limit = inherited | Rights::DESTROY;
        self.check_naming(Names::default(), new, Rights::CREATE, limit)
    }

    pub(super) fn check_change(&self, old: &Object, new: &Object) -> Result<()> {
        if !old.is_token() {
            return Ok(());
        }
        self.check_naming(name_of(old), new, Rights::CHANGE, self.on(old))
    }

    /// Giving a token object its names takes the `right` to them, and gains nothing over `limit`.
    fn check_naming(&self, old: Names, new: &Object, right: Rights, limit: Rights) -> Result<()> {
        let rights = self.on(new);
        ensure!(
            rights.contains(right) && !self.0.trespasses(old, name_of(new), right),
            CKR_ACTION_PROHIBITED,
            "no rule gives the client {right} on an object with this label and this ID"
        );
        let gained = rights.without(limit | Rights::CREATE);
        ensure!(
            gained.is_empty(),
            CKR_ACTION_PROHIBITED,
            "under this label and ID the client would gain {gained} on the key"
        );
        Ok(())
    }

    fn on(&self, object: &Object) -> Rights {
        if object.is_token() { self.0.on(name_of(object)) } else { self.on_all(object.sources()) }
    }

    /// The rights on what has come from these.
    pub(super) fn on_all(&self, sources: &[Source]) -> Rights {
        let from = |source: &Source| match self.0.on(Names { label: &source.label, id: &source.id })
        {
            rights if rights.is_empty() || source.is_copied => rights,
            // The client has chosen the attributes of such a key in the first place.
            rights => rights | Rights::CHANGE,
        };
        sources.iter().map(from).fold(Rights::ALL, |all, rights| all & rights)
    }
}

/// With any other, wrapping a key that one knows is encrypting, and can give away a key stream.
fn is_made_for_wrapping(mechanism: &Mechanism) -> bool {
    matches!(
        mechanism.id,
        CKM_AES_KEY_WRAP
            | CKM_AES_KEY_WRAP_PAD
            | CKM_AES_KEY_WRAP_KWP
            | CKM_AES_KEY_WRAP_PKCS7
            | CKM_RSA_PKCS_OAEP
            | CKM_RSA_AES_KEY_WRAP
            | CKM_ECDH_AES_KEY_WRAP
            | CKM_ECDH_X_AES_KEY_WRAP
            | CKM_ECDH_COF_AES_KEY_WRAP
    )
}

/// The sources of an object that comes from these.
pub(super) fn sources_of<'a>(
    parents: impl IntoIterator<Item = &'a Object>,
    is_copied: bool,
) -> Vec<Source> {
    let mut sources = Vec::new();
    for parent in parents {
        let Names { label, id } = name_of(parent);
        let own =
            parent.is_token().then(|| Source { label: label.into(), id: id.into(), is_copied });
        for mut source in parent.sources().iter().cloned().chain(own) {
            source.is_copied &= is_copied;
            if !sources.contains(&source) {
                sources.push(source);
            }
        }
    }
    sources
}

fn name_of(object: &Object) -> Names<'_> {
    let [label, id] = [CKA_LABEL, CKA_ID].map(|name| object.bytes(name).unwrap_or_default());
    Names { label, id }
}
