//! The configuration file that a manifest stands for. Each of its lines remembers where it came
//! from, so that a complaint about it can point there.

use std::path::Path;
use std::sync::Arc;

use super::fields::{Field, Place, in_quotes};
use crate::cli::failure::{Failure, Result, Status, quoted};
use crate::config::{self, Config};
use crate::engine::{Engine, Local, Options};
use crate::text;
use crate::token::Tokens;

/// Beside the configuration file.
pub(crate) const TOKEN_FOLDER: &str = "tokens";

/// These hold for the command, but would keep its tokens and keys from being made.
const HINDRANCES: [&str; 2] = ["mechanisms", "write_protected"];

#[derive(Default)]
pub(crate) struct Settings {
    settings: Vec<Line>,
    rules: Vec<Line>,
}

#[derive(Clone)]
struct Line {
    /// Of a setting, without the tables that it is in.
    key: String,
    text: String,
    place: Option<Place>,
}

impl Line {
    fn own(text: impl Into<String>) -> Self {
        Self { key: String::new(), text: text.into(), place: None }
    }

    fn rule(value: String, place: Place) -> Self {
        Self { place: Some(place), ..Self::own(format!("    {value},")) }
    }
}

impl Settings {
    pub(super) fn read(settings: Option<Field>, rules: Option<Field>) -> Result<Self> {
        let mut read = Self::default();
        if let Some(settings) = settings {
            let table = settings.as_table().ok_or_else(|| settings.fault("expected a table"))?;
            for field in table.fields() {
                match field.key {
                    "dir" | "store" | "server" => {
                        return Err(field.fault("a manifest cannot say where the tokens are"));
                    }
                    "fail" => return Err(field.fault("it goes at the top of the manifest")),
                    _ => read.add_setting("", field),
                }
            }
        }
        if let Some(rules) = rules {
            let expected = || rules.fault("expected a list of rules, or tables headed [[fail]]");
            let items = rules.as_list().ok_or_else(expected)?;
            read.rules.extend(items.map(|rule| Line::rule(rule.inline(), rule.place())));
        }
        Ok(read)
    }

    fn add_setting(&mut self, tables: &str, field: Field) {
        let is_bare = |key: &str| key.bytes().all(|it| it.is_ascii_lowercase() || it == b'_');
        let key = Some(field.key).filter(|key| !key.is_empty() && is_bare(key));
        let path = format!("{tables}{}", key.map_or_else(|| in_quotes(field.key), String::from));
        match field.as_table().filter(|table| table.fields().next().is_some()) {
            Some(table) => table.fields().for_each(|it| self.add_setting(&format!("{path}."), it)),
            None => self.settings.push(Line {
                key: field.key.into(),
                text: format!("{path} = {}", field.inline()),
                place: Some(field.place()),
            }),
        }
    }

    /// Adds the value of a `--fail`.
    pub(crate) fn add_rule(&mut self, rule: &str) {
        let place = Place(format!("--fail {}", quoted(rule.as_bytes())).into());
        self.rules.push(Line::rule(in_quotes(rule), place));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.settings.is_empty() && self.rules.is_empty()
    }

    pub(crate) fn text(&self) -> String {
        joined(&self.lines())
    }

    /// The configuration that [`Self::text`] gives in a file at `path`.
    fn load(&self, path: &Path) -> Result<Config> {
        load(&self.lines(), path)
    }

    /// The same, without what would disturb the making of the tokens.
    pub(crate) fn load_for_set_up(&self, path: &Path) -> Result<Config> {
        let settings = self.settings.iter().filter(|line| !HINDRANCES.contains(&&*line.key));
        Self { settings: settings.cloned().collect(), rules: Vec::new() }.load(path)
    }

    /// Does what the command's `C_Initialize` will, which knows more names than the file's reader.
    /// That does not touch the store.
    pub(crate) fn try_out(&self, path: &Path) -> Result<()> {
        let config = self.load(path)?;
        if !config.for_testing && !self.rules.is_empty() {
            return Err(failure!(Input, "no fault rule can act under `for_testing = false`"));
        }
        let engine = Local::new(Some(Arc::new(Tokens::new(config)?)));
        let tried = engine.initialize(Options::default()).and_then(|()| engine.finalize());
        tried.map_err(|error| blame(&self.lines(), path, &error.to_string()))
    }

    fn lines(&self) -> Vec<Line> {
        let mut lines = vec![Line::own(format!("dir = {}", in_quotes(TOKEN_FOLDER)))];
        for (key, value) in [("for_testing", "true"), ("kdf_cost", r#""test""#)] {
            if self.settings.iter().all(|line| line.key != key) {
                lines.push(Line::own(format!("{key} = {value}")));
            }
        }
        lines.extend_from_slice(&self.settings);
        if let Some(first) = self.rules.first() {
            let place = first.place.clone().filter(|_| self.rules.len() == 1);
            lines.push(Line { place, ..Line::own("fail = [") });
            lines.extend_from_slice(&self.rules);
            lines.push(Line::own("]"));
        }
        lines
    }
}

fn joined(lines: &[Line]) -> String {
    lines.iter().flat_map(|line| [&line.text, "\n"]).collect()
}

fn load(lines: &[Line], path: &Path) -> Result<Config> {
    let mut config = Config::default();
    config::apply_text(path, &joined(lines), &mut config)
        .map_err(|error| blame(lines, path, &error.to_string()))?;
    Ok(config)
}

/// Puts the manifest's line, or the option, in place of the line of a file that the user never saw.
fn blame(lines: &[Line], path: &Path, message: &str) -> Failure {
    let start = text::escape(format!("{}, line ", path.display()).as_bytes());
    let located = message.strip_prefix(&start).and_then(|rest| rest.split_once(": "));
    let (line, cause) = match located {
        Some((number, cause)) => (number.parse().ok().and_then(|n: usize| lines.get(n - 1)), cause),
        None => (None, message),
    };
    let named = || lines.iter().find(|line| cause.contains(&format!("`{}`", line.key)));
    match line.or_else(named).and_then(|line| line.place.as_ref()) {
        Some(place) if place.0.starts_with("--fail ") => {
            place.blame(Failure::new(Status::Usage, cause))
        }
        Some(place) => place.fault(cause),
        None => failure!(Input, "in the settings or fault rules: {cause}"),
    }
}
