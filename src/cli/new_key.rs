//! What `keygen` and `import` give a new key: its name, its ID and its uses.

use cryptoki_sys::*;

use crate::cli::failure::Result;
use crate::cli::key_type::is_same_key;
use crate::cli::objects::{Description, TokenSession};
use crate::config::Config;
use crate::crypto::der::{BIT_STRING, Reader, SEQUENCE};
use crate::crypto::hash::SHA1;
use crate::crypto::key_info::PublicKeyInfo;
use crate::crypto::random;
use crate::object::key::dsa;
use crate::object::{Attributes, Object, Origin, Policy};

#[derive(clap::Args)]
pub(crate) struct KeyOptions {
    /// Allow only these uses, each with its inverse [default: the usual ones for the type]
    #[arg(long, value_delimiter = ',')]
    pub(crate) usage: Vec<Usage>,
    /// Let applications take the key out, wrapped under another
    #[arg(long)]
    pub(crate) extractable: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Usage {
    Sign,
    Encrypt,
    Wrap,
    Derive,
    Encapsulate,
}

/// With the attribute of the public half, and of the private half.
const USAGES: [(Usage, CK_ATTRIBUTE_TYPE, CK_ATTRIBUTE_TYPE); 5] = [
    (Usage::Sign, CKA_VERIFY, CKA_SIGN),
    (Usage::Encrypt, CKA_ENCRYPT, CKA_DECRYPT),
    (Usage::Wrap, CKA_WRAP, CKA_UNWRAP),
    (Usage::Derive, CKA_DERIVE, CKA_DERIVE),
    (Usage::Encapsulate, CKA_ENCAPSULATE, CKA_DECAPSULATE),
];

impl KeyOptions {
    /// `template`, with what the options say of a key of this class.
    pub(crate) fn apply(&self, class: CK_OBJECT_CLASS, mut template: Attributes) -> Attributes {
        for (usage, public, private) in USAGES.into_iter().filter(|_| !self.usage.is_empty()) {
            let is_allowed = self.usage.contains(&usage);
            let attributes: &[_] = match class {
                CKO_PUBLIC_KEY if usage == Usage::Sign && !is_allowed => {
                    &[public, CKA_VERIFY_RECOVER]
                }
                CKO_PUBLIC_KEY => &[public],
                CKO_PRIVATE_KEY => &[private],
                _ if usage == Usage::Encapsulate && !is_allowed => &[],
                _ => &[public, private],
            };
            attributes.iter().for_each(|attribute| template.set(*attribute, is_allowed));
        }
        if class != CKO_PUBLIC_KEY {
            template.set(CKA_SENSITIVE, true);
            template.set(CKA_EXTRACTABLE, self.extractable);
        }
        template
    }

    /// Whether a token would take this key with these options.
    pub(crate) fn check(&self, key: &Attributes, config: &Config) -> Result<()> {
        let template = self.apply(key.require_ulong(CKA_CLASS)?, key.clone());
        Object::new(template, Attributes::default(), Origin::Created, policy(config))?;
        Ok(())
    }

    /// Whether a key that exists is as the options would have made it.
    pub(crate) fn fit(&self, key: &Object) -> bool {
        let wanted = self.apply(key.class(), Attributes::default());
        wanted.iter().all(|(attribute, _)| wanted.is(attribute) == key.is(attribute))
    }
}

/// What the token asks of the user's keys.
pub(crate) fn policy(config: &Config) -> Policy {
    Policy { strict: config.strict, legacy: config.legacy_mechanisms, security_officer: false }
}

pub(crate) fn on_token(label: &[u8], id: &[u8]) -> Attributes {
    Attributes::default().with(CKA_TOKEN, true).with(CKA_LABEL, label).with(CKA_ID, id)
}

/// The ID under which NSS looks for a certificate's key: the hash of its modulus, point or
/// DSA value.
pub(crate) fn id_of(public_key_info: &[u8]) -> Vec<u8> {
    let dsa = PublicKeyInfo::parse(public_key_info).filter(|info| info.algorithm.oid == dsa::OID);
    if let Some(value) = dsa.and_then(|info| Reader::new(info.key).unsigned()) {
        return SHA1.digest(value).to_vec();
    }
    // A certificate may have any algorithm, so that is skipped unread.
    let key = Reader::sequence(public_key_info)
        .and_then(|mut fields| fields.element(SEQUENCE).and_then(|_| fields.bits(BIT_STRING)))
        .unwrap_or(public_key_info);
    let modulus = Reader::sequence(key).and_then(|mut numbers| numbers.unsigned());
    SHA1.digest(modulus.unwrap_or(key)).to_vec()
}

pub(crate) fn random_id() -> Result<Vec<u8>> {
    Ok(random::array::<20>()?.into())
}

/// Clients find keys by label or ID, and take the first. So a new key shares neither with any
/// other key but its own other half, whose public key is `own`.
pub(crate) fn require_free(
    session: &TokenSession,
    attribute: CK_ATTRIBUTE_TYPE,
    value: &[u8],
    own: Option<&[u8]>,
) -> Result<()> {
    let found = session.find(Attributes::default().with(attribute, value))?;
    let mut keys = found.iter().map(|found| &*found.object).filter(|it| it.key_type().is_some());
    let is_own = |key: &Object| {
        own.zip(key.bytes(CKA_PUBLIC_KEY_INFO)).is_some_and(|(own, it)| is_same_key(own, it))
    };
    let Some(other) = keys.find(|key| !is_own(key)) else { return Ok(()) };
    let (what, option) = if attribute == CKA_ID { ("ID", "--id") } else { ("label", "--label") };
    let other = Description::new(&session.chosen.summary, other);
    Err(failure!(Refused, "another key has that {what}: the {} with ID {}", other.name(), other.id)
        .advise(format_args!("Use that key, or choose another {what} with {option}.")))
}
