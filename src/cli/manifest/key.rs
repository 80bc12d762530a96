//! A `[[token.key]]`.

use std::path::PathBuf;

use super::fields::{Field, Place, Table};
use super::secret;
use crate::cli::failure::Result;
use crate::cli::generation::Generation;
use crate::cli::importing::{Content, Importing};
use crate::cli::key_type::{self, KeyType};
use crate::cli::new_key::{KeyOptions, Usage};
use crate::cli::objects;
use crate::config::Config;

pub(crate) struct Key {
    pub(crate) place: Place,
    /// Only a file of pairs or certificates can do without.
    pub(crate) label: Option<Vec<u8>>,
    pub(crate) id: Option<Vec<u8>>,
    pub(crate) options: KeyOptions,
    origin: Origin,
}

enum Origin {
    Type(KeyType),
    File(PathBuf, Content),
}

/// How a key gets onto a token.
pub(crate) enum Making<'a> {
    Generated(Generation<'a>),
    Imported(Importing<'a>),
}

impl Key {
    /// Reads its file too.
    pub(super) fn read(table: Table) -> Result<Self> {
        let [label, id, key_type, file, secret, encoding, password, usage, extractable] = table
            .take([
                "label",
                "id",
                "type",
                "file",
                "secret",
                "encoding",
                "password",
                "usage",
                "extractable",
            ])?;
        let place = table.place();
        let origin = match (key_type, file, secret) {
            (Some(key_type), None, _) => {
                forbid([secret, encoding, password], "it goes only with `file`")?;
                Origin::Type(read_type(key_type)?)
            }
            (None, Some(file), Some(secret)) => {
                forbid([password], "a secret key's file has none")?;
                let (path, encoding) = (file.path()?, encoding.map(Field::word).transpose()?);
                let content = Content::read_secret(&path, read_type(secret)?, encoding);
                Origin::File(path, content.map_err(|it| file.place().reject(it))?)
            }
            (None, Some(file), None) => {
                forbid([encoding], "it goes only with `secret`")?;
                let (path, mut password) = (file.path()?, password.map(secret::read).transpose()?);
                let missing = || failure!(Input, "it is encrypted, and `password` is missing");
                let content = Content::read(&path, &mut || password.take().ok_or_else(missing));
                Origin::File(path, content.map_err(|it| file.place().reject(it))?)
            }
            (None, None, _) => return Err(place.fault("a key needs `type` or `file`")),
            (Some(key_type), Some(_), _) => {
                return Err(key_type
                    .fault("it generates a key, so it cannot go with `file`")
                    .advise("For a file with a raw secret key, give its type as `secret`."));
            }
        };
        if label.is_none() && key_type.or(secret).is_some() {
            return Err(table.missing("label"));
        }
        let read_id = |id: Field| objects::parse_id(id.text()?).map_err(|cause| id.fault(cause));
        Ok(Self {
            place,
            label: label.map(Field::text).transpose()?.map(Vec::from),
            id: id.map(read_id).transpose()?.map(|id| id.0),
            options: KeyOptions {
                usage: usage.map(read_usage).transpose()?.unwrap_or_default(),
                extractable: extractable.map(Field::flag).transpose()?.unwrap_or_default(),
            },
            origin,
        })
    }

    pub(crate) fn making(&self) -> Making<'_> {
        let (label, id, options) = (self.label.as_deref(), self.id.as_deref(), &self.options);
        match &self.origin {
            &Origin::Type(key_type) => Making::Generated(Generation {
                key_type,
                label: label.unwrap_or_default(),
                id,
                options,
            }),
            Origin::File(file, content) => {
                Making::Imported(Importing { file, content, label, id, options })
            }
        }
    }

    /// Finds what a token would refuse under this configuration.
    pub(crate) fn check(&self, config: &Config) -> Result<()> {
        let checked = match self.making() {
            Making::Generated(generation) => generation.check(config),
            Making::Imported(importing) => importing.check(config),
        };
        checked.map_err(|failure| self.place.reject(failure))
    }

    /// Only the parts of one pair, such as a key and its certificate, may share a label or an ID.
    pub(super) fn check_apart_from(&self, earlier: &Self) -> Result<()> {
        let infos = self.public_key_info().zip(earlier.public_key_info());
        if infos.is_some_and(|(own, other)| key_type::is_same_key(own, other)) {
            return Ok(());
        }
        for (what, own, other) in
            [("label", &self.label, &earlier.label), ("ID", &self.id, &earlier.id)]
        {
            if own.is_some() && own == other {
                let other = &earlier.place;
                return Err(self
                    .place
                    .fault(format_args!("another key has that {what} ({other})")));
            }
        }
        Ok(())
    }

    fn public_key_info(&self) -> Option<&[u8]> {
        let Origin::File(_, content) = &self.origin else { return None };
        content.public_key_info()
    }
}

fn forbid<const N: usize>(fields: [Option<Field>; N], cause: &str) -> Result<()> {
    fields.into_iter().flatten().next().map_or(Ok(()), |field| Err(field.fault(cause)))
}

fn read_type(field: Field) -> Result<KeyType> {
    KeyType::parse(field.text()?).map_err(|failure| field.reject(failure))
}

fn read_usage(field: Field) -> Result<Vec<Usage>> {
    let words = field.as_list().map(Vec::from_iter).filter(|words| !words.is_empty());
    let expected = || field.fault(r#"expected a list of uses, such as ["sign"]"#);
    words.ok_or_else(expected)?.into_iter().map(Field::word).collect()
}
