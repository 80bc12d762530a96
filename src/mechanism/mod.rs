//! The mechanisms: one table gives their list, their information and their dispatch.

/// Starts a row of the table: `mechanism!(CKM_SHA256, CKF_DIGEST, &family)`.
macro_rules! mechanism {
    ($id:ident, $flags:expr, $family:expr) => {
        $crate::mechanism::Mechanism::new(($id, stringify!($id)), $flags, $family)
    };
}

pub(crate) mod buffer;
pub(crate) mod derive;
pub(crate) mod edwards;
mod enabled;
mod function;
pub(crate) mod hashes;
pub(crate) mod name;
mod new_key;
mod operation;
mod output;
pub mod params;
pub(crate) mod post_quantum;
pub(crate) mod public_key;
mod shake_hashed;
pub(crate) mod signature;
pub(crate) mod symmetric;
pub mod table;
pub(crate) mod tls;

pub(crate) use self::symmetric::Digesting;
use cryptoki_sys::*;
pub(crate) use enabled::Enabled;
pub(crate) use function::Function;
pub(crate) use new_key::{
    AdditionalKey, Derivation, Derived, Inheritance, Padding, PairMaterial, Progress,
};
pub(crate) use operation::{MessageCipher, Operation, Purpose};
pub(crate) use output::Output;
use params::{Layout, Params};

use crate::codec::Reader;
use crate::crypto::hash::Hash;
use crate::error::Result;
use crate::object::{Attributes, KeyUse};
use crate::os::Wipe;

/// One row of the table.
#[derive(Clone, Copy)]
pub struct Mechanism {
    pub id: CK_MECHANISM_TYPE,
    pub name: &'static str,
    pub flags: CK_FLAGS,
    /// Least and greatest, in the unit that the standard gives for the mechanism.
    pub key_sizes: (CK_ULONG, CK_ULONG),
    /// The types of key that it takes; for a generator, the one type that it makes.
    pub key_types: &'static [CK_KEY_TYPE],
    pub layout: Layout,
    /// Of the parameters given with each message, and with an authenticated wrap.
    pub message_layout: Layout,
    /// Listed only when the configuration asks for legacy mechanisms.
    pub legacy: bool,
    pub(crate) family: &'static dyn Family,
}

impl Mechanism {
    /// A row with no keys or parameters; `mechanism!` fills in the name.
    pub(crate) const fn new(
        (id, name): (CK_MECHANISM_TYPE, &'static str),
        flags: CK_FLAGS,
        family: &'static dyn Family,
    ) -> Self {
        Self {
            id,
            name,
            flags,
            key_sizes: (0, 0),
            key_types: &[],
            layout: Layout::None,
            message_layout: Layout::None,
            legacy: false,
            family,
        }
    }

    pub(crate) const fn keys(
        mut self,
        types: &'static [CK_KEY_TYPE],
        sizes: (CK_ULONG, CK_ULONG),
    ) -> Self {
        self.key_types = types;
        self.key_sizes = sizes;
        self
    }

    pub(crate) const fn params(mut self, layout: Layout) -> Self {
        self.layout = layout;
        self
    }

    pub(crate) const fn message_params(mut self, layout: Layout) -> Self {
        self.message_layout = layout;
        self
    }

    pub(crate) const fn legacy(mut self) -> Self {
        self.legacy = true;
        self
    }
}

/// What a mechanism does. The session calls only the methods that the row's flags promise, and
/// has by then checked the key's class, type, usage flag and allowed mechanisms.
pub(crate) trait Family: Sync {
    /// A digest takes no key, and is nothing but this.
    fn hash(&self) -> Result<&'static Hash> {
        unsupported()
    }

    /// Starts a cipher, signature or verification. Wrapping and unwrapping are a single
    /// `finish` over the key's bytes, with the error codes of encryption and decryption.
    /// Message-based signing saves the new operation and resumes that state for each message,
    /// or starts again if the message brings parameters.
    fn start(&self, _: Purpose, _: &KeyUse, _: &Params) -> Result<Box<dyn Operation>> {
        unsupported()
    }

    /// Continues from what [`Operation::save`] wrote.
    fn resume(&self, _: Purpose, _: &KeyUse, _state: &mut Reader) -> Result<Box<dyn Operation>> {
        unsupported()
    }

    /// For message-based encryption and decryption, and for authenticated wrapping.
    fn start_messages(&self, _: Purpose, _: &KeyUse) -> Result<Box<dyn MessageCipher>> {
        unsupported()
    }

    /// How far down a step of an operation can leave parts of this private key.
    fn wipe(&self, _private_key: &KeyUse) -> Wipe {
        Wipe::Deep
    }

    /// Whether a single-part call leaves an operation as it was, and is so quick that starting
    /// another would be a noticeable part of it.
    fn is_reusable(&self) -> bool {
        false
    }

    fn unwrap_padding(&self) -> Padding {
        Padding::None
    }

    /// The material of a new secret key, or of domain parameters. If the row names no key type,
    /// the template does, or else the material.
    fn generate_key(&self, _: &Params, _template: &Attributes) -> Result<Attributes> {
        unsupported()
    }

    /// Attributes in the result must agree with those in the templates.
    fn generate_pair(
        &self,
        _public_template: &Attributes,
        _private_template: &Attributes,
        _: Progress,
    ) -> Result<PairMaterial> {
        unsupported()
    }

    /// Whether `generate_pair` is slow enough to report progress and to run in the background.
    fn is_slow(&self) -> bool {
        false
    }

    fn derive<'a>(&self, _: Derivation<'a, '_>) -> Result<Derived<'a>> {
        unsupported()
    }

    fn inheritance(&self, _: &Params) -> Inheritance {
        Inheritance::OneWay
    }

    /// Writes the ciphertext, and returns the class, type and value of the shared key.
    fn encapsulate(
        &self,
        _: &KeyUse,
        _: &Params,
        _template: &Attributes,
        _ciphertext: &mut dyn Output,
    ) -> Result<Attributes> {
        unsupported()
    }

    fn decapsulate(
        &self,
        _: &KeyUse,
        _: &Params,
        _template: &Attributes,
        _ciphertext: &[u8],
    ) -> Result<Attributes> {
        unsupported()
    }
}

fn unsupported<T>() -> Result<T> {
    refuse!(CKR_MECHANISM_INVALID, "the mechanism cannot be used with this function")
}
