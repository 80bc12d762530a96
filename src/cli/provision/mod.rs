//! Makes what a manifest declares and the store lacks, for `run` and `apply`.

mod key;
mod outcome;
mod token;

use self::outcome::Outcome;
use self::token::Work;
use crate::cli::failure::Result;
use crate::cli::manifest::Token;
use crate::cli::tokens::Setup;
use crate::config::KdfCost;

/// Looks for faults and contradictions in all tokens before it changes any. `outcomes` says how
/// far it got, even if it fails.
pub(crate) fn provide(
    setup: &Setup,
    tokens: &[Token],
    cost: Option<KdfCost>,
    outcomes: &mut Vec<Outcome>,
) -> Result<()> {
    tokens.iter().flat_map(|token| &token.keys).try_for_each(|key| key.check(&setup.config))?;
    let work: Vec<_> = tokens.iter().map(|it| Work::prepare(setup, it)).collect::<Result<_>>()?;
    work.into_iter().try_for_each(|work| work.carry_out(cost, outcomes))
}
