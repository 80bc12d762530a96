//! An application that is a client of the service, and what the rules let it do with whole tokens.

use std::sync::Arc;

use cryptoki_sys::*;

use crate::config::{Grants, Peer, Rights, Rule};
use crate::error::Result;
use crate::token::{Tokens, Who};

/// Each answer is by the rules as they are now.
#[derive(Clone)]
pub(super) struct Client {
    peer: Arc<Peer>,
    tokens: Arc<Tokens>,
}

impl Client {
    pub(super) fn new(peer: Arc<Peer>, tokens: Arc<Tokens>) -> Self {
        Self { peer, tokens }
    }

    pub(super) fn peer(&self) -> &Peer {
        &self.peer
    }

    pub(super) fn grants(&self, token: &[u8], who: Option<&Who>) -> Grants {
        self.tokens.rules().grants(&self.peer, token, who.and_then(Who::name))
    }

    /// A named user's token shows before the login, or there could be none.
    pub(super) fn sees(&self, token: &[u8]) -> bool {
        self.has_rule(|rule| rule.covers_token(token))
    }

    pub(super) fn sees_every_token(&self) -> bool {
        self.has_rule(Rule::covers_every_token)
    }

    pub(super) fn administers_any(&self) -> bool {
        self.has_rule(|rule| rule.rights.contains(Rights::ADMINISTER))
    }

    pub(super) fn may_log_in(&self, token: &[u8], who: &Who) -> bool {
        self.has_rule(|rule| rule.covers_token(token) && lets_in(rule, who))
    }

    /// As the ordinary user.
    pub(super) fn may_log_in_without_pin(&self, token: &[u8]) -> bool {
        self.has_rule(|rule| rule.is_login_automatic && rule.covers_token(token))
    }

    /// For any call that tries or sets this person's PIN.
    pub(super) fn check_pin_use(&self, token: &[u8], who: &Who) -> Result<()> {
        let peer = &self.peer;
        ensure!(
            self.may_log_in(token, who),
            CKR_ACTION_PROHIBITED,
            "no rule lets {peer} act as {who} of this token"
        );
        Ok(())
    }

    fn has_rule(&self, is_wanted: impl Fn(&Rule) -> bool) -> bool {
        self.tokens.rules().of(&self.peer).any(|rule| is_wanted(&rule))
    }
}

fn lets_in(rule: &Rule, who: &Who) -> bool {
    match who {
        Who::Officer => rule.rights.contains(Rights::ADMINISTER),
        _ => rule.holds_for(who.name()),
    }
}
