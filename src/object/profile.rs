//! The objects by which a token says which OASIS profiles it meets.

use cryptoki_sys::*;

use super::class::Schema;
use super::{Attributes, Object, create};
use crate::error::Result;

const PROFILES: [(CK_PROFILE_ID, &str); 5] = [
    (CKP_BASELINE_PROVIDER, "Baseline Provider"),
    (CKP_EXTENDED_PROVIDER, "Extended Provider"),
    (CKP_AUTHENTICATION_TOKEN, "Authentication Token"),
    (CKP_PUBLIC_CERTIFICATES_TOKEN, "Public Certificates Token"),
    (CKP_HKDF_TLS_TOKEN, "HKDF TLS Token"),
];

/// They are built in, not stored. NSS looks for them among the token objects, before login.
pub(crate) fn profiles() -> Result<Vec<Object>> {
    let schema = Schema::profile();
    let profile = |(id, name): (CK_PROFILE_ID, &str)| {
        let mut attributes = Attributes::default()
            .with(CKA_CLASS, CKO_PROFILE)
            .with(CKA_PROFILE_ID, id)
            .with(CKA_UNIQUE_ID, format!("profile-{id}").into_bytes())
            .with(CKA_LABEL, name.as_bytes())
            .with(CKA_TOKEN, true)
            .with(CKA_MODIFIABLE, false)
            .with(CKA_COPYABLE, false)
            .with(CKA_DESTROYABLE, false);
        create::add_defaults(&mut attributes, &schema);
        Object::assemble(attributes, &schema)
    };
    PROFILES.into_iter().map(profile).collect()
}
