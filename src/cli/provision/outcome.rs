//! What became of each thing that a manifest declares.

use serde::Serialize;

use crate::cli::entries::Summary;
use crate::cli::objects::Description;
use crate::cli::report::{self, Label, Report};
use crate::cli::uri::Uri;

#[derive(Serialize)]
pub(crate) struct Outcome {
    /// Otherwise it was left as it was found.
    pub(crate) made: bool,
    token: Label,
    /// `token`, `user` or an object's class.
    kind: &'static str,
    name: Label,
    /// A user has none.
    uri: Option<Uri>,
}

impl Outcome {
    pub(super) fn of_token(made: bool, token: &Summary) -> Self {
        let (name, uri) = (token.label.clone(), Some(token.uri.clone()));
        Self { made, token: name.clone(), kind: "token", name, uri }
    }

    pub(super) fn of_user(made: bool, token: &Summary, name: &str) -> Self {
        Self { made, token: token.label.clone(), kind: "user", name: Label(name.into()), uri: None }
    }

    pub(super) fn of_object(made: bool, token: &Summary, object: Description) -> Self {
        let Description { class: kind, label: name, uri, .. } = object;
        Self { made, token: token.label.clone(), kind, name, uri: Some(uri) }
    }
}

impl Report for Vec<Outcome> {
    fn text(&self) -> String {
        let cells = |it: &Outcome| {
            let outcome = if it.made { "made" } else { "left" };
            [outcome.into(), it.token.to_string(), it.kind.into(), it.name.to_string()]
        };
        report::headed_table(["OUTCOME", "TOKEN", "KIND", "NAME"], self.iter().map(cells))
    }
}
