//! What `jeton doctor` has found, and how it is printed.

use std::fmt::Display;

use serde::Serialize;

use crate::cli::report::{self, Report};

#[derive(Default, Serialize)]
pub(crate) struct Diagnosis {
    pub(crate) version: &'static str,
    pub(crate) configuration: Option<String>,
    pub(crate) store: Option<String>,
    /// In place of the store.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) servers: Vec<Server>,
    pub(crate) module: Option<String>,
    pub(crate) tokens: Option<usize>,
    /// What keeps something from working.
    pub(crate) problems: Vec<Remark>,
    pub(crate) warnings: Vec<Remark>,
}

#[derive(Serialize)]
pub(crate) struct Server {
    pub(crate) address: String,
    pub(crate) answers: bool,
    /// The first that answers.
    pub(crate) in_use: bool,
}

impl Server {
    fn text(&self) -> String {
        let state = match self {
            Self { in_use: true, .. } => "in use",
            Self { answers: true, .. } => "answers",
            _ => "cannot be used",
        };
        format!("{} ({state})", self.address)
    }
}

#[derive(Serialize)]
pub(crate) struct Remark {
    cause: String,
    advice: String,
}

pub(crate) fn remark(cause: impl Display, advice: impl Display) -> Remark {
    Remark { cause: cause.to_string(), advice: advice.to_string() }
}

impl Report for Diagnosis {
    fn text(&self) -> String {
        let place = match Vec::from_iter(self.servers.iter().map(Server::text)).join(", ") {
            servers if servers.is_empty() => ("Store:", self.store.clone(), "unknown"),
            servers => ("Server:", Some(servers), ""),
        };
        let facts = [
            ("Version:", Some(self.version.to_owned()), ""),
            ("Configuration:", self.configuration.clone(), "none, so the defaults hold"),
            place,
            ("Module:", self.module.clone(), "not installed"),
            ("Tokens:", self.tokens.map(|count| count.to_string()), "unknown"),
        ];
        let mut text =
            report::table(facts.map(|(name, fact, or)| [name.into(), fact.unwrap_or(or.into())]));
        for (heading, remarks) in [("Problem", &self.problems), ("Warning", &self.warnings)] {
            for Remark { cause, advice } in remarks {
                text += &format!("\n\n{heading}: {cause}\n  {advice}");
            }
        }
        if self.problems.is_empty() && self.warnings.is_empty() {
            text += "\n\nNothing is wrong.";
        }
        text
    }
}
