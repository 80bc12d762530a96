//! Keying material for other protocols (RFC 5705).

use super::{confinement, prf};
use crate::error::Result;
use crate::mechanism::derive::required_len;
use crate::mechanism::params::{Params, tls, wrong_params};
use crate::mechanism::{Derivation, Derived, Family, Inheritance};
use crate::object::key::secret::{self, Source};

pub(super) struct Exporter;

impl Family for Exporter {
    fn derive<'a>(&self, call: Derivation<'a, '_>) -> Result<Derived<'a>> {
        let Params::Tls(tls::Params::Kdf(params)) = call.params else { return wrong_params() };
        confinement::check_base(&call)?;
        let mut input = [params.label, params.randoms.client, params.randoms.server].concat();
        if let Some(context) = params.context {
            input.extend((context.len() as u16).to_be_bytes());
            input.extend(context);
        }
        // This would remake a secret of the connection without the limits on its use. The whole
        // input counts, because the rest of a label can be passed as a random.
        let is_reserved = prf::RESERVED_LABELS.iter().any(|label| input.starts_with(label));
        call.forbid_if(is_reserved, "a label of TLS itself")?;
        let len = required_len(call.template)?;
        let output = prf::run(params.hash, call.base, [&input, &[], &[]], len)?;
        Ok(secret::material(call.template, &output, Source::Derived)?.into())
    }

    fn inheritance(&self, _: &Params) -> Inheritance {
        Inheritance::AtLeast
    }
}
