//! The tables and values of a manifest, each with its line. No message quotes a line, which could
//! hold a PIN.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::cli::failure::{Failure, Result, Status, shown};
use crate::text;

/// Where something was declared: a line of the manifest, or an option.
#[derive(Clone)]
pub(crate) struct Place(pub(super) Rc<str>);

impl Place {
    pub(crate) fn blame(&self, failure: impl Into<Failure>) -> Failure {
        failure.into().about(self)
    }

    /// For what is wrong with the manifest itself, whatever status a command would give it.
    pub(super) fn reject(&self, failure: impl Into<Failure>) -> Failure {
        Failure { status: Status::Input, ..self.blame(failure) }
    }

    pub(super) fn fault(&self, cause: impl Display) -> Failure {
        self.blame(Failure::new(Status::Input, cause))
    }
}

impl Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub(super) path: &'a Path,
    pub(super) text: &'a str,
}

impl<'a> Source<'a> {
    pub(super) fn parse(self) -> Result<DeTable<'a>> {
        DeTable::parse(self.text).map(Spanned::into_inner).map_err(|error| {
            self.place(error.span().map_or(0, |at| at.start)).fault(error.message())
        })
    }

    pub(super) fn top(self, entries: &'a DeTable<'a>) -> Table<'a> {
        Table { source: self, offset: 0, entries }
    }

    fn place(self, offset: usize) -> Place {
        Place(format!("{}, line {}", shown(self.path), text::line_at(self.text, offset)).into())
    }
}

#[derive(Clone, Copy)]
pub(super) struct Table<'a> {
    source: Source<'a>,
    offset: usize,
    entries: &'a DeTable<'a>,
}

impl<'a> Table<'a> {
    pub(super) fn place(self) -> Place {
        self.source.place(self.offset)
    }

    pub(super) fn fields(self) -> impl Iterator<Item = Field<'a>> {
        self.entries.iter().map(move |(key, value)| Field {
            source: self.source,
            offset: key.span().start,
            key: key.get_ref(),
            value,
        })
    }

    /// The fields with these keys. Any other is an error.
    pub(super) fn take<const N: usize>(self, keys: [&str; N]) -> Result<[Option<Field<'a>>; N]> {
        if let Some(unknown) = self.fields().find(|field| !keys.contains(&field.key)) {
            return Err(unknown
                .fault("there is no such key in this part of the manifest")
                .advise(format_args!("The keys here are: {}.", keys.join(", "))));
        }
        Ok(keys.map(|key| self.fields().find(|field| field.key == key)))
    }

    pub(super) fn missing(self, key: &str) -> Failure {
        self.place().fault(format_args!("`{key}` is missing"))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Field<'a> {
    source: Source<'a>,
    offset: usize,
    pub(super) key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Field<'a> {
    pub(super) fn place(self) -> Place {
        self.source.place(self.offset)
    }

    pub(super) fn fault(self, cause: impl Display) -> Failure {
        self.reject(Failure::new(Status::Input, cause))
    }

    pub(super) fn reject(self, failure: Failure) -> Failure {
        self.place().reject(failure.about(format_args!("`{}`", self.key)))
    }

    pub(super) fn text(self) -> Result<&'a str> {
        match self.value.get_ref().as_str() {
            None => Err(self.fault("expected a string in quotes")),
            Some(text) if text.trim().is_empty() => Err(self.fault("it is empty")),
            Some(text) if text.contains('\0') => Err(self.fault("it holds a NUL")),
            Some(text) => Ok(text),
        }
    }

    pub(super) fn flag(self) -> Result<bool> {
        self.value.get_ref().as_bool().ok_or_else(|| self.fault("expected true or false"))
    }

    /// One of the words that the option of the same name takes.
    pub(super) fn word<T: clap::ValueEnum>(self) -> Result<T> {
        T::from_str(self.text()?, false).map_err(|_| {
            let values = T::value_variants().iter().filter_map(T::to_possible_value);
            let words = Vec::from_iter(values.map(|value| value.get_name().to_owned()));
            self.fault(format_args!("expected one of {}", words.join(", ")))
        })
    }

    /// A relative path starts at the manifest's folder.
    pub(super) fn path(self) -> Result<PathBuf> {
        Ok(self.source.path.with_file_name("").join(self.text()?))
    }

    pub(super) fn as_table(self) -> Option<Table<'a>> {
        let entries = self.value.get_ref().as_table()?;
        Some(Table { source: self.source, offset: self.offset, entries })
    }

    pub(super) fn as_list(self) -> Option<impl Iterator<Item = Self>> {
        let items = self.value.get_ref().as_array()?.iter();
        Some(items.map(move |value| Self { offset: value.span().start, value, ..self }))
    }

    /// The tables that are written `[[heading]]`.
    pub(super) fn tables(self, heading: &str) -> Result<Vec<Table<'a>>> {
        let tables = self.as_list().and_then(|items| items.map(Self::as_table).collect());
        tables.ok_or_else(|| self.fault(format_args!("expected tables headed [[{heading}]]")))
    }

    /// The value as TOML that can follow a `=`. Numbers keep their spelling, which a mode needs.
    pub(super) fn inline(self) -> String {
        if let Some(table) = self.as_table() {
            let pairs = table.fields().map(|it| format!("{} = {}", in_quotes(it.key), it.inline()));
            format!("{{ {} }}", Vec::from_iter(pairs).join(", "))
        } else if let Some(items) = self.as_list() {
            format!("[{}]", Vec::from_iter(items.map(Self::inline)).join(", "))
        } else if let Some(text) = self.value.get_ref().as_str() {
            in_quotes(text)
        } else {
            self.source.text[self.value.span()].into()
        }
    }
}

/// A TOML string on one line. JSON's escapes are TOML's too, but leave out DEL.
pub(super) fn in_quotes(text: &str) -> String {
    serde_json::Value::from(text).to_string().replace('\x7f', "\\u007f")
}
