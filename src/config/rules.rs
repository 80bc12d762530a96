//! What the rules give a client of the service. `docs/rights.md` describes them.

use std::sync::Arc;

use super::peer::Peer;
use super::rights::Rights;
use super::rule::Rule;
use crate::os::listener::own_user;

/// All the rules of one configuration.
#[derive(Clone, Debug, Default)]
pub(crate) struct Rules(Arc<[Arc<Rule>]>);

/// What rules know an object by.
#[derive(Clone, Copy, Default)]
pub(crate) struct Names<'a> {
    pub(crate) label: &'a [u8],
    pub(crate) id: &'a [u8],
}

/// The rules that hold for one client on one token, with one user logged in.
pub(crate) struct Grants {
    own: Vec<Arc<Rule>>,
    /// Those of all clients on this token.
    all: Vec<Arc<Rule>>,
}

impl Rules {
    pub(super) fn new(rules: Vec<Rule>) -> Self {
        Self(rules.into_iter().map(Arc::new).collect())
    }

    pub(crate) fn written(&self) -> impl Iterator<Item = &Rule> {
        self.0.iter().map(|rule| &**rule)
    }

    /// Whether the server should talk to this client at all.
    pub(crate) fn admits(&self, peer: &Peer) -> bool {
        self.of(peer).next().is_some()
    }

    /// Those for this client, on any token and whoever is logged in.
    pub(crate) fn of(&self, peer: &Peer) -> impl Iterator<Item = Arc<Rule>> {
        let default = self.0.is_empty().then(|| Arc::new(Rule::for_own_user(own_user())));
        self.0
            .iter()
            .filter(|rule| rule.is_for(peer))
            .cloned()
            .chain(default.filter(|rule| rule.is_for(peer)))
    }

    pub(crate) fn grants(&self, peer: &Peer, token: &[u8], named_user: Option<&str>) -> Grants {
        let own = self.of(peer).filter(|it| it.covers_token(token) && it.holds_for(named_user));
        let all = self.0.iter().filter(|rule| rule.covers_token(token)).cloned();
        Grants { own: own.collect(), all: all.collect() }
    }
}

impl Grants {
    pub(crate) fn on(&self, name: Names) -> Rights {
        let covering = self.own.iter().filter(|rule| covers(rule, name));
        covering.fold(Rights::NONE, |all, rule| all | rule.rights).without(Rights::ADMINISTER)
    }

    /// Whether the new name brings an object under some rule by a label or an ID to which this
    /// client lacks the `right`. Rules match either of the two, so having it to one is not enough.
    pub(crate) fn trespasses(&self, old: Names, new: Names, right: Rights) -> bool {
        let own = || self.own.iter().filter(|rule| rule.rights.contains(right));
        let owns_label = own().any(|rule| rule.covers_label(new.label));
        let owns_id = own().any(|rule| rule.covers_id(new.id));
        self.all.iter().filter(|rule| !covers(rule, old)).any(|rule| {
            rule.covers_label(new.label) && !owns_label || rule.covers_id(new.id) && !owns_id
        })
    }
}

fn covers(rule: &Rule, name: Names) -> bool {
    rule.covers_label(name.label) || rule.covers_id(name.id)
}
