//! Signing or verifying many messages with one key.

use cryptoki_sys::*;

use crate::codec::{Reader, Writer};
use crate::crypto::Secret;
use crate::error::Result;
use crate::mechanism::params::Params;
use crate::mechanism::{Family, Operation, Purpose};
use crate::object::KeyUse;
use crate::session::Position;

pub(super) struct MessageSigner {
    family: &'static dyn Family,
    purpose: Purpose,
    key: KeyUse,
    /// The saved state of the operation before any input.
    fresh: Secret,
    /// Likewise for a message in parts that brought its own parameters.
    own: Option<Secret>,
    current: Box<dyn Operation>,
}

impl MessageSigner {
    pub(super) fn new(
        family: &'static dyn Family,
        purpose: Purpose,
        key: &KeyUse,
        params: &Params,
    ) -> Result<Self> {
        let current = family.start(purpose, key, params)?;
        Ok(Self { family, purpose, key: key.clone(), fresh: saved(&*current)?, own: None, current })
    }

    /// The operation for a call's message. A message's own parameters replace those of the start.
    pub(super) fn operation(
        &mut self,
        position: Position,
        params: &Params,
    ) -> Result<&mut dyn Operation> {
        let with_own = match params {
            Params::None => None,
            _ => Some(self.family.start(self.purpose, &self.key, params)?),
        };
        match (position, with_own) {
            (Position::Whole | Position::Begin, None) => {
                let state = &mut Reader::new(&self.fresh);
                (self.current, self.own) =
                    (self.family.resume(self.purpose, &self.key, state)?, None);
            }
            (Position::Whole | Position::Begin, Some(operation)) => {
                self.own = (position == Position::Begin).then(|| saved(&*operation)).transpose()?;
                self.current = operation;
            }
            (Position::Next | Position::Last, None) => {}
            // The standard has applications repeat here what they gave when the message began.
            (Position::Next | Position::Last, Some(repeated)) => ensure!(
                saved(&*repeated)? == *self.own.as_ref().unwrap_or(&self.fresh),
                CKR_MECHANISM_PARAM_INVALID,
                "the parameters are not those that the message began with"
            ),
        }
        Ok(&mut *self.current)
    }
}

fn saved(operation: &dyn Operation) -> Result<Secret> {
    let mut state = Writer::default();
    operation.save(&mut state)?;
    Ok(state.finish())
}
