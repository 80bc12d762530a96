//! The manifest of `run` and `apply`, which `docs/testing-with-jeton.md` describes. Reading one
//! reads all the files that it names, and changes nothing.

mod fields;
mod key;
mod secret;
mod settings;

use std::path::Path;

use zeroize::Zeroizing;

use self::fields::{Field, Place, Source, Table};
pub(crate) use self::key::{Key, Making};
pub(crate) use self::settings::{Settings, TOKEN_FOLDER};
use crate::cli::failure::{Result, shown};
use crate::cli::{disk, new_token};
use crate::crypto::Secret;
use crate::token::Who;
use crate::{limits, text};

#[derive(Default)]
pub(crate) struct Manifest {
    pub(crate) tokens: Vec<Token>,
    pub(crate) settings: Settings,
}

pub(crate) struct Token {
    pub(crate) place: Place,
    pub(crate) label: Vec<u8>,
    pub(crate) user: Holder,
    pub(crate) officer: Holder,
    pub(crate) named_users: Vec<Holder>,
    pub(crate) keys: Vec<Key>,
}

/// Someone with a PIN, which the manifest need not give.
pub(crate) struct Holder {
    pub(crate) place: Place,
    pub(crate) who: Who,
    pub(crate) pin: Option<Secret>,
}

impl Manifest {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let text = text::decode(&disk::read(path, limits::CONFIG_BYTES)?).map(Zeroizing::new);
        let text = text.map_err(|error| failure!(Input, "{}: {error}", shown(path)))?;
        let source = Source { path, text: &text };
        let entries = source.parse()?;
        let [tokens, settings, rules] = source.top(&entries).take(["token", "settings", "fail"])?;
        let tokens = read_each(tokens, "token", Token::read, |token, earlier| {
            require_other(token.label != earlier.label, "token", &token.place, &earlier.place)
        })?;
        Ok(Self { tokens, settings: Settings::read(settings, rules)? })
    }
}

impl Token {
    /// As if it were declared with a label alone.
    pub(crate) fn empty(label: &str) -> Self {
        let place = Place(format!("token '{label}'").into());
        let holder = |who| Holder { place: place.clone(), who, pin: None };
        let (user, officer) = (holder(Who::User), holder(Who::Officer));
        Self { place, label: label.into(), user, officer, named_users: vec![], keys: vec![] }
    }

    fn read(table: Table) -> Result<Self> {
        let [label, pin, so_pin, users, keys] =
            table.take(["label", "pin", "so_pin", "user", "key"])?;
        let label = label.ok_or_else(|| table.missing("label"))?;
        Ok(Self {
            place: table.place(),
            label: new_token::label(label.text()?.as_bytes())
                .map_err(|it| label.reject(it))?
                .into(),
            user: Holder::new(Who::User, pin, table)?,
            officer: Holder::new(Who::Officer, so_pin, table)?,
            named_users: read_each(users, "token.user", Holder::read_named, |user, earlier| {
                require_other(user.who != earlier.who, "user", &user.place, &earlier.place)
            })?,
            keys: read_each(keys, "token.key", Key::read, Key::check_apart_from)?,
        })
    }
}

impl Holder {
    fn new(who: Who, pin: Option<Field>, table: Table) -> Result<Self> {
        let place = pin.map_or_else(|| table.place(), Field::place);
        Ok(Self { place, who, pin: pin.map(secret::pin).transpose()? })
    }

    fn read_named(table: Table) -> Result<Self> {
        let [name, pin] = table.take(["name", "pin"])?;
        let name = name.ok_or_else(|| table.missing("name"))?;
        if name.text()?.len() > limits::USER_NAME_BYTES {
            return Err(name.fault(format_args!("it has over {} bytes", limits::USER_NAME_BYTES)));
        }
        Self::new(Who::Named(name.text()?.into()), pin, table)
    }
}

/// Reads the tables under one heading. `check_pair` sees each with each before it.
fn read_each<T>(
    field: Option<Field>,
    heading: &str,
    read: fn(Table) -> Result<T>,
    check_pair: fn(&T, &T) -> Result<()>,
) -> Result<Vec<T>> {
    let mut all = Vec::new();
    for table in field.map(|field| field.tables(heading)).transpose()?.unwrap_or_default() {
        let next = read(table)?;
        all.iter().try_for_each(|earlier| check_pair(&next, earlier))?;
        all.push(next);
    }
    Ok(all)
}

fn require_other(differs: bool, noun: &str, place: &Place, earlier: &Place) -> Result<()> {
    if differs {
        return Ok(());
    }
    Err(place.fault(format_args!("this {noun} is declared already ({earlier})")))
}
