//! One `[[rule]]` table: its fields, and what they match.

use wildmatch::WildMatch;

use super::peer::{Account, Peer};
use super::rights::Rights;

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Rule {
    /// Its file and line.
    pub(crate) origin: String,
    /// `None` is every client that logs in as one of the `named_users`.
    clients: Option<(ClientKind, Vec<String>)>,
    /// If there are none, it holds whoever is logged in.
    pub(crate) named_users: Vec<String>,
    pub(crate) tokens: Vec<WildMatch>,
    /// With neither these nor `ids`, it covers every object.
    pub(crate) keys: Vec<WildMatch>,
    pub(crate) ids: Vec<Vec<u8>>,
    pub(crate) rights: Rights,
    pub(crate) is_login_automatic: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum ClientKind {
    User,
    Group,
    Certificate,
}

impl Rule {
    pub(super) fn at(origin: String) -> Self {
        Self { origin, ..Self::default() }
    }

    /// What holds while the configuration has no rules.
    pub(super) fn for_own_user(user: u32) -> Self {
        Self {
            clients: Some((ClientKind::User, vec![user.to_string()])),
            tokens: vec![WildMatch::new("*")],
            rights: Rights::ALL,
            ..Self::at("the server's own user, as there are no rules".into())
        }
    }

    /// A field's single value is a list of one.
    pub(super) fn set(&mut self, field: &str, values: Vec<String>) -> Result<(), String> {
        // Taken for "no limit", an empty list would give everything away.
        if values.is_empty() || values.iter().any(String::is_empty) {
            return Err("it cannot be empty, or hold an empty string".into());
        }
        let patterns = || values.iter().map(|pattern| WildMatch::new(pattern)).collect();
        match field {
            "user" => self.set_clients(ClientKind::User, values)?,
            "group" => self.set_clients(ClientKind::Group, values)?,
            "certificate" => self.set_clients(ClientKind::Certificate, values)?,
            "named_user" => self.named_users = values,
            "tokens" => self.tokens = patterns(),
            "keys" => self.keys = patterns(),
            "ids" => {
                let ids = values.iter().map(hex::decode).collect::<Result<_, _>>();
                self.ids = ids.map_err(|_| r#"expected bytes in hexadecimal, such as "01ab""#)?;
            }
            "rights" => {
                for name in &values {
                    let unknown = || format!("{name} is not one of {}", Rights::ALL);
                    self.rights = self.rights | Rights::named(name).ok_or_else(unknown)?;
                }
            }
            "login" if values == ["automatic"] => self.is_login_automatic = true,
            "login" => return Err(r#"expected "automatic""#.into()),
            _ => {
                return Err("a rule has only user, group, certificate, named_user, tokens, keys, \
                            ids, rights and login"
                    .into());
            }
        }
        Ok(())
    }

    fn set_clients(&mut self, kind: ClientKind, names: Vec<String>) -> Result<(), &'static str> {
        if names.iter().any(|name| name.contains('*')) {
            return Err("it takes whole names, not patterns");
        }
        match self.clients.replace((kind, names)) {
            Some(_) => Err("a rule has only one of `user`, `group` and `certificate`"),
            None => Ok(()),
        }
    }

    /// Once all of its fields are set.
    pub(super) fn check(&self) -> Result<(), &'static str> {
        let (is_for_anyone, is_named) = (self.clients.is_none(), !self.named_users.is_empty());
        let administers = self.rights.contains(Rights::ADMINISTER);
        Err(if is_for_anyone && !is_named {
            "it needs `user`, `group`, `certificate` or `named_user`"
        } else if self.tokens.is_empty() {
            r#"it needs `tokens`; "*" is all of them"#
        } else if self.rights.is_empty() && !self.is_login_automatic {
            "it needs `rights`"
        } else if is_named && self.is_login_automatic {
            "`login` cannot go with `named_user`, who logs in with a PIN of their own"
        } else if administers && (is_named || !self.covers_every_object()) {
            "administer is a right to a whole token, so `keys`, `ids` and `named_user` cannot limit it"
        } else {
            return Ok(());
        })
    }

    pub(super) fn is_for(&self, peer: &Peer) -> bool {
        let Some((kind, wanted)) = &self.clients else { return true };
        let is_wanted = |account: &Account| {
            wanted.iter().any(|wanted| match wanted.parse::<u32>() {
                Ok(id) => id == account.id,
                Err(_) => account.name.as_ref() == Some(wanted),
            })
        };
        match (kind, peer) {
            (ClientKind::User, Peer::Process { user, .. }) => is_wanted(user),
            (ClientKind::Group, Peer::Process { groups, .. }) => groups.iter().any(is_wanted),
            (ClientKind::Certificate, Peer::Certificate { names }) => {
                names.iter().any(|name| wanted.contains(name))
            }
            _ => false,
        }
    }

    /// `None` is anyone but a named user, and nobody too.
    pub(crate) fn holds_for(&self, named_user: Option<&str>) -> bool {
        self.named_users.is_empty() || named_user.is_some_and(|name| self.names_user(name))
    }

    fn names_user(&self, name: &str) -> bool {
        self.named_users.iter().any(|named| named == name)
    }

    pub(crate) fn covers_token(&self, label: &[u8]) -> bool {
        matches_any(&self.tokens, label)
    }

    pub(crate) fn covers_every_token(&self) -> bool {
        self.tokens.iter().any(|pattern| pattern.pattern_chars() == ['*'])
    }

    pub(super) fn covers_label(&self, label: &[u8]) -> bool {
        self.covers_every_object() || matches_any(&self.keys, label)
    }

    pub(super) fn covers_id(&self, id: &[u8]) -> bool {
        self.covers_every_object() || self.ids.iter().any(|listed| listed == id)
    }

    fn covers_every_object(&self) -> bool {
        self.keys.is_empty() && self.ids.is_empty()
    }
}

fn matches_any(patterns: &[WildMatch], label: &[u8]) -> bool {
    let label = String::from_utf8_lossy(label);
    patterns.iter().any(|pattern| pattern.matches(&label))
}
