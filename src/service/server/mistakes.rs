//! What in a configuration is valid, but cannot work with the tokens that there are.

use crate::error::Result;
use crate::text;
use crate::token::Tokens;

/// None stops the server, since a token may yet be made.
pub(super) fn likely(tokens: &Tokens) -> Result<Vec<String>> {
    let present =
        Vec::from_iter(tokens.catalog.slots()?.into_iter().flat_map(|it| tokens.open(it)));
    if present.is_empty() {
        return Ok(vec![format!("there is no token in {}", tokens.catalog.location())]);
    }
    let mut doubts = Vec::new();
    for rule in tokens.rules().written() {
        let covered = present.iter().filter(|token| rule.covers_token(token.identity().label()));
        if covered.clone().next().is_none() {
            doubts.push(format!("{}: no token fits this rule", rule.origin));
        }
        let lacks_pin = covered.filter(|token| token.settings().pin_source.is_none());
        for token in lacks_pin.filter(|_| rule.is_login_automatic) {
            let (origin, label) = (&rule.origin, text::escape(token.identity().label()));
            doubts.push(format!(
                "{origin}: token '{label}' has no `pin_file` or `pin_command` for `login`"
            ));
        }
    }
    Ok(doubts)
}
