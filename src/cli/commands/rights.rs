//! `jeton rights`

use serde::Serialize;

use crate::cli::failure::Result;
use crate::cli::objects::{Description, TokenSession};
use crate::cli::report::{self, Format, Label, Report};
use crate::cli::tokens::{self, TokenName, UserLogin};
use crate::cli::{backend, peers};
use crate::config::{Grants, Names, Rule};
use crate::object::Attributes;

#[derive(clap::Args)]
pub(crate) struct Rights {
    #[command(flatten)]
    client: Client,
    /// With this named user logged in
    #[arg(long = "as", value_name = "NAMED_USER")]
    named_user: Option<String>,
    /// Go through the objects of the token with this label or pkcs11: URI
    #[arg(short, long)]
    token: Option<std::ffi::OsString>,
    /// Read the token's PIN from this file, not from JETON_PIN or a prompt
    #[arg(long, value_name = "FILE", requires = "token")]
    pin_file: Option<std::path::PathBuf>,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Client {
    /// A user of this machine, by name or number, with its groups
    #[arg(long)]
    user: Option<String>,
    /// Any member of this group, by name or number
    #[arg(long)]
    group: Option<String>,
    /// The holder of a certificate with this name
    #[arg(long, value_name = "NAME")]
    certificate: Option<String>,
}

#[derive(Serialize)]
struct Explanation {
    admitted: bool,
    rules: Vec<RuleRow>,
    /// Only if a token is named.
    objects: Option<Vec<ObjectRow>>,
}

#[derive(Serialize)]
struct RuleRow {
    origin: String,
    tokens: Vec<String>,
    keys: Vec<String>,
    ids: Vec<String>,
    named_users: Vec<String>,
    rights: Vec<&'static str>,
    automatic_login: bool,
}

#[derive(Serialize)]
struct ObjectRow {
    label: Label,
    id: String,
    class: &'static str,
    rights: Vec<&'static str>,
}

impl Rights {
    pub(crate) fn run(self) -> Result<()> {
        // The rules that count are the server's, and a client's file does not have them.
        backend::require_store("`rights`")?;
        let peer = match self.client {
            Client { user: Some(user), .. } => peers::user(&user)?,
            Client { group: Some(group), .. } => peers::member_of(&group)?,
            Client { certificate, .. } => peers::holder_of(certificate.unwrap_or_default()),
        };
        let (rules, named_user) = (tokens::load_config()?.rules, self.named_user.as_deref());
        let holding = rules.of(&peer).filter(|rule| rule.holds_for(named_user));
        let mut explanation = Explanation {
            admitted: rules.admits(&peer),
            rules: holding.map(|rule| RuleRow::new(&rule)).collect(),
            objects: None,
        };
        if self.token.is_some() {
            let login = UserLogin::ordinary(self.pin_file);
            let session = TokenSession::open(TokenName { token: self.token }.uri()?, &login)?;
            let grants = rules.grants(&peer, &session.chosen.summary.label.0, named_user);
            explanation.objects = Some(objects(session, &grants)?);
        }
        self.format.print(&explanation)
    }
}

fn objects(mut session: TokenSession, grants: &Grants) -> Result<Vec<ObjectRow>> {
    if !session.try_to_log_in()? {
        report::note("Private objects are left out: give the PIN with --pin-file or JETON_PIN.");
    }
    let mut rows = Vec::new();
    session.each(Attributes::default(), |found| {
        let Description { label, id, class, .. } =
            Description::new(&session.chosen.summary, &found.object);
        let id_bytes = found.object.bytes(cryptoki_sys::CKA_ID).unwrap_or_default();
        let rights = grants.on(Names { label: &label.0, id: id_bytes }).names();
        rows.push(ObjectRow { label, id, class, rights });
    })?;
    rows.sort_by(|a, b| (&a.label, &a.id, a.class).cmp(&(&b.label, &b.id, b.class)));
    Ok(rows)
}

impl RuleRow {
    fn new(rule: &Rule) -> Self {
        Self {
            origin: rule.origin.clone(),
            tokens: rule.tokens.iter().map(ToString::to_string).collect(),
            keys: rule.keys.iter().map(ToString::to_string).collect(),
            ids: rule.ids.iter().map(hex::encode).collect(),
            named_users: rule.named_users.clone(),
            rights: rule.rights.names(),
            automatic_login: rule.is_login_automatic,
        }
    }

    fn cells(&self) -> [String; 5] {
        let ids = self.ids.iter().map(|id| format!("ID {id}"));
        let keys = Vec::from_iter(self.keys.iter().cloned().chain(ids));
        [
            self.tokens.join(", "),
            joined_or(&keys, "*"),
            joined_or(&self.rights, "-"),
            if self.automatic_login { "automatic" } else { "PIN" }.into(),
            self.origin.clone(),
        ]
    }
}

impl Report for Explanation {
    fn text(&self) -> String {
        let heading = ["TOKENS", "KEYS", "RIGHTS", "LOGIN", "RULE"];
        let rules = match (self.admitted, self.rules.is_empty()) {
            (false, _) => "No rule admits this client.".into(),
            (true, true) => {
                "This client has rights only as a named user; give one with --as.".into()
            }
            (true, false) => report::headed_table(heading, self.rules.iter().map(RuleRow::cells)),
        };
        let Some(objects) = &self.objects else { return rules };
        let cells = |row: &ObjectRow| {
            let id = if row.id.is_empty() { "-" } else { &row.id };
            let rights = joined_or(&row.rights, "none: invisible");
            [row.label.to_string(), row.class.into(), id.into(), rights]
        };
        let heading = ["LABEL", "CLASS", "ID", "RIGHTS"];
        format!("{rules}\n\n{}", report::headed_table(heading, objects.iter().map(cells)))
    }
}

fn joined_or(items: &[impl std::borrow::Borrow<str>], otherwise: &str) -> String {
    if items.is_empty() { otherwise.into() } else { items.join(", ") }
}
