//! Authenticated encryption: as an ordinary cipher, message by message, and for wrapping keys.

mod algorithm;
mod generator;
mod message;
mod nonce;
mod operations;

pub(crate) use algorithm::Algorithm;
pub(crate) use nonce::Nonce;

use self::operations::{Appending, Detached};
use crate::codec::Reader;
use crate::error::Result;
use crate::mechanism::params::Params;
use crate::mechanism::{Family, MessageCipher, Operation, Purpose};
use crate::object::KeyUse;

impl Family for Algorithm {
    fn start(&self, purpose: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        Appending::start(*self, purpose, key, params.aead()?)
    }

    fn resume(
        &self,
        purpose: Purpose,
        key: &KeyUse,
        state: &mut Reader,
    ) -> Result<Box<dyn Operation>> {
        Appending::resume(*self, purpose, key, state)
    }

    fn start_messages(&self, purpose: Purpose, key: &KeyUse) -> Result<Box<dyn MessageCipher>> {
        Ok(Box::new(Detached::new(*self, purpose, key)))
    }
}
