//! The `verify_data` of a Finished message.

use std::ops::RangeInclusive;

use cryptoki_sys::*;

use super::prf;
use crate::codec::{Reader, Writer};
use crate::crypto::Secret;
use crate::crypto::aws_lc::equal_in_constant_time;
use crate::error::Result;
use crate::mechanism::buffer::Buffer;
use crate::mechanism::params::{Params, tls, wrong_params};
use crate::mechanism::{Family, Operation, Output, Purpose, hashes};
use crate::object::KeyUse;
use crate::os::Wipe;

const LENGTHS: RangeInclusive<usize> = 12..=1024;

pub(super) struct Finished;

impl Family for Finished {
    fn start(&self, _: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        let Params::Tls(tls::Params::Mac(params)) = params else { return wrong_params() };
        operation(key, *params, Buffer::default())
    }

    fn resume(&self, _: Purpose, key: &KeyUse, state: &mut Reader) -> Result<Box<dyn Operation>> {
        let (hash, len, is_server) = (state.u32()?.into(), state.size()?, state.bool()?);
        operation(key, tls::Mac { hash, len, is_server }, Buffer::resume(state)?)
    }
}

fn operation(key: &KeyUse, params: tls::Mac, input: Buffer) -> Result<Box<dyn Operation>> {
    hashes::by_digest(params.hash)?;
    let (len, (least, most)) = (params.len, LENGTHS.into_inner());
    ensure!(
        LENGTHS.contains(&len),
        CKR_MECHANISM_PARAM_INVALID,
        "the MAC can have {least} to {most} bytes, not {len}"
    );
    Ok(Box::new(Finishing { key: key.clone(), params, input }))
}

/// Holds the input, which the PRF reads again for each block.
struct Finishing {
    key: KeyUse,
    params: tls::Mac,
    input: Buffer,
}

impl Finishing {
    fn mac(&self, rest: &[u8]) -> Result<Secret> {
        let tls::Mac { hash, len, is_server } = self.params;
        let label = if is_server { prf::SERVER_FINISHED } else { prf::CLIENT_FINISHED };
        // AWS-LC keeps three HMAC contexts on the stack, deeper than a MAC's usual wipe reaches.
        Wipe::Deep.after(|| prf::run(hash, &self.key, [label, &self.input, rest], len))
    }
}

impl Operation for Finishing {
    fn absorb(&mut self, part: &[u8]) -> Result<()> {
        self.input.push(part)
    }

    fn finish(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        output.reserve(self.params.len)?.copy_from_slice(&self.mac(rest)?);
        Ok(())
    }

    fn verify(&mut self, rest: &[u8], signature: &[u8]) -> Result<()> {
        let (given, len) = (signature.len(), self.params.len);
        ensure!(given == len, CKR_SIGNATURE_LEN_RANGE, "the MAC has {given} bytes, not {len}");
        ensure!(
            equal_in_constant_time(&self.mac(rest)?, signature),
            CKR_SIGNATURE_INVALID,
            "the MAC does not match the data"
        );
        Ok(())
    }

    fn save(&self, state: &mut Writer) -> Result<()> {
        state.u32(self.params.hash as u32);
        state.size(self.params.len);
        state.bool(self.params.is_server);
        state.bytes(&self.input);
        Ok(())
    }
}
