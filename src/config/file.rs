//! Reads the configuration file. No message quotes a line, which could hold a password.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::time::Duration;

use cryptoki_sys::{CK_RV, CKR_FUNCTION_FAILED};
use serde::de::{DeserializeOwned, IntoDeserializer};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::address::{Address, TlsFiles};
use super::fail_rules::{self, FailRule};
use super::location::StoreLocation;
use super::paths;
use super::pin_source::PinSource;
use super::rule::Rule;
use super::rules::Rules;
use super::settings::{Config, PostgresSettings, TokenSettings};
use crate::error::{Error, Result};
use crate::{limits, os, text};

/// What `C_Initialize` answers to a fault in the configuration.
pub(crate) const BAD_CONFIGURATION: CK_RV = CKR_FUNCTION_FAILED;
const LONGEST_SECONDS: f64 = 365.0 * 86_400.0;

/// Changes the settings that the file at this absolute path names.
pub(crate) fn apply(path: &Path, config: &mut Config) -> Result<()> {
    let text = read(path).map_err(|cause| {
        refusal!(BAD_CONFIGURATION, "cannot read the configuration {}: {cause}", path.display())
    })?;
    apply_text(path, &text, config)
}

/// As [`apply`], for a file that has been read, or has yet to be written.
pub(crate) fn apply_text(path: &Path, text: &str, config: &mut Config) -> Result<()> {
    let source = Source { path, text };
    let table = DeTable::parse(text)
        .map_err(|error| source.fault(error.span().map_or(0, |at| at.start), error.message()))?;
    let settings = || source.settings(table.get_ref());

    let names_both = ["dir", "store"].iter().all(|key| table.get_ref().contains_key(*key));
    for setting in settings().filter(|setting| setting.key != "token") {
        if names_both && setting.key == "store" {
            return Err(setting.fault("it cannot be set together with `dir`"));
        }
        set_general(config, &setting)?;
    }
    // These start from the settings for every token, wherever in the file those are.
    for tokens in settings().filter(|setting| setting.key == "token") {
        for token in tokens.table()? {
            let mut own = config.every_token.clone();
            token.table()?.try_for_each(|setting| set_token(&mut own, &setting))?;
            config.by_label.insert(token.key.into(), own);
        }
    }
    config.source = Some(path.into());
    Ok(())
}

pub(super) fn read(path: &Path) -> Result<String, Box<dyn std::error::Error>> {
    let mut bytes = Vec::new();
    os::files::read(path, limits::CONFIG_BYTES + 1, &mut bytes)?;
    if bytes.len() > limits::CONFIG_BYTES {
        return Err(format!("it is larger than {} bytes", limits::CONFIG_BYTES).into());
    }
    Ok(text::decode(&bytes)?)
}

fn set_general(config: &mut Config, setting: &Setting) -> Result<()> {
    match setting.key {
        "dir" => config.store = StoreLocation::Folder(setting.path()?),
        "store" => config.store = setting.parsed(StoreLocation::from_url)?,
        "server" => config.servers = setting.addresses()?,
        "server_timeout" => config.server_timeout = setting.seconds(0.001)?,
        "tls" => setting.table()?.try_for_each(|inner| set_tls(&mut config.tls, &inner))?,
        "client_pin_tries" => config.client_pin_tries = setting.get()?,
        "file_mode" => config.file_mode = setting.file_mode()?,
        "blank_slot" => config.blank_slot = setting.get()?,
        "kdf_cost" => config.kdf_cost = setting.parsed(str::parse)?,
        "legacy_mechanisms" => config.legacy_mechanisms = setting.get()?,
        "mechanisms" => config.mechanisms = Some(setting.mechanisms()?),
        "strict" => config.strict = setting.get()?,
        "raw_edwards_points" => config.raw_edwards_points = setting.get()?,
        "key_wrap_pad_is_kwp" => config.key_wrap_pad_is_kwp = setting.get()?,
        "implicit_rejection" => config.implicit_rejection = setting.get()?,
        "bind_state_to_login" => config.bind_state_to_login = setting.get()?,
        "for_testing" => config.for_testing = setting.get()?,
        "fail" => config.fail = setting.fail_rules()?,
        "rule" => config.rules = setting.rules()?,
        "cached_objects" => config.cached_objects = setting.get()?,
        "audit" => config.audit.folder = Some(setting.path()?),
        "audit_key" => config.audit.key_file = Some(setting.path()?),
        "audit_failure" => config.audit.on_failure = setting.parsed(str::parse)?,
        "audit_file_size" => config.audit.file_bytes = setting.get()?,
        "audit_checkpoint" => config.audit.checkpoint_interval = setting.seconds(0.001)?,
        "postgres" => {
            setting.table()?.try_for_each(|inner| set_postgres(&mut config.postgres, &inner))?;
        }
        _ => set_token(&mut config.every_token, setting)?,
    }
    Ok(())
}

fn set_tls(files: &mut TlsFiles, setting: &Setting) -> Result<()> {
    let file = match setting.key {
        "certificate" => &mut files.certificate,
        "key" => &mut files.key,
        "ca" => &mut files.ca,
        "crl" => &mut files.crl,
        _ => return Err(setting.unknown()),
    };
    setting.path().map(|path| *file = Some(path))
}

fn set_postgres(postgres: &mut PostgresSettings, setting: &Setting) -> Result<()> {
    match setting.key {
        "password_file" => postgres.password_file = Some(setting.path()?),
        "staleness" => postgres.staleness = setting.seconds(0.0)?,
        "grace" => postgres.grace = setting.seconds(0.0)?,
        "idle_timeout" => postgres.idle_timeout = setting.seconds(0.0)?,
        "timeout" => postgres.timeout = setting.seconds(0.001)?,
        _ => return Err(setting.unknown()),
    }
    Ok(())
}

fn set_token(token: &mut TokenSettings, setting: &Setting) -> Result<()> {
    let limit = || setting.get().map(|count: u64| (count > 0).then_some(count));
    let command =
        || setting.list().map(|argv| (!argv.is_empty()).then_some(PinSource::Command(argv)));
    match setting.key {
        "max_sessions" => token.max_sessions = limit()?,
        "max_rw_sessions" => token.max_rw_sessions = limit()?,
        "write_protected" => token.write_protected = setting.get()?,
        "user_pin_tries" => token.user_pin_tries = setting.get()?,
        "so_pin_tries" => token.so_pin_tries = setting.get()?,
        "pin_command" => token.pin_source = command()?,
        "so_pin_command" => token.so_pin_source = command()?,
        "pin_file" => token.pin_source = setting.pin_file("pin_command")?,
        "so_pin_file" => token.so_pin_source = setting.pin_file("so_pin_command")?,
        "login" => token.logs_in_automatically = setting.is_automatic()?,
        "pin_command_timeout" => token.pin_command_timeout = setting.seconds(0.001)?,
        _ => return Err(setting.unknown()),
    }
    Ok(())
}

#[derive(Clone, Copy)]
struct Source<'a> {
    path: &'a Path,
    text: &'a str,
}

impl<'a> Source<'a> {
    fn settings(self, table: &'a DeTable<'a>) -> impl Iterator<Item = Setting<'a>> {
        table.iter().map(move |(key, value)| Setting {
            source: self,
            offset: key.span().start,
            key: key.get_ref(),
            value,
            siblings: table,
        })
    }

    fn place(self, offset: usize) -> String {
        format!("{}, line {}", self.path.display(), text::line_at(self.text, offset))
    }

    fn fault(self, offset: usize, cause: impl Display) -> Error {
        let message = text::escape(format!("{}: {cause}", self.place(offset)).as_bytes());
        refusal!(BAD_CONFIGURATION, "{message}")
    }
}

struct Setting<'a> {
    source: Source<'a>,
    offset: usize,
    key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
    siblings: &'a DeTable<'a>,
}

impl<'a> Setting<'a> {
    fn fault(&self, cause: impl Display) -> Error {
        self.source.fault(self.offset, format_args!("`{}`: {cause}", self.key))
    }

    fn unknown(&self) -> Error {
        self.fault("there is no such setting in this part of the file")
    }

    fn convert<T: DeserializeOwned>(&self, expected: &str) -> Result<T> {
        T::deserialize(self.value.clone().into_deserializer())
            .map_err(|_| self.fault(format_args!("expected {expected}")))
    }

    fn get<T: Plain>(&self) -> Result<T> {
        self.convert(T::EXPECTED)
    }

    fn list(&self) -> Result<Vec<String>> {
        self.convert(r#"a list of strings, such as ["one", "two"]"#)
    }

    fn table(&self) -> Result<impl Iterator<Item = Setting<'a>>> {
        let table = self.value.get_ref().as_table();
        Ok(self.source.settings(table.ok_or_else(|| self.fault("expected a table"))?))
    }

    fn parsed<T>(&self, parse: fn(&str) -> Result<T, &'static str>) -> Result<T> {
        parse(&self.get::<String>()?).map_err(|cause| self.fault(cause))
    }

    /// A relative path starts at the file's folder.
    fn path(&self) -> Result<PathBuf> {
        let path = self.parsed(|text| match text {
            "" => Err("the path is empty"),
            _ if text.contains("://") => Err("expected a path, not a URL"),
            _ => Ok(paths::expand_home(text.as_ref())),
        })?;
        Ok(self.source.path.parent().unwrap_or(self.source.path).join(path))
    }

    fn pin_file(&self, rival: &str) -> Result<Option<PinSource>> {
        if self.siblings.contains_key(rival) {
            return Err(self.fault(format_args!("it cannot be set together with `{rival}`")));
        }
        Ok(PinSource::file(&self.get::<String>()?, self.path()?))
    }

    fn is_automatic(&self) -> Result<bool> {
        self.parsed(|text| match text {
            "automatic" | "required" => Ok(text == "automatic"),
            _ => Err("expected required or automatic"),
        })
    }

    /// One address, or a list of them.
    fn addresses(&self) -> Result<Vec<Address>> {
        let texts = self.get().map(|only: String| vec![only]).or_else(|_| self.list())?;
        let folder = self.source.path.parent().unwrap_or(self.source.path);
        texts.iter().map(|it| Address::parse(it, folder).map_err(|it| self.fault(it))).collect()
    }

    fn seconds(&self, least: f64) -> Result<Duration> {
        let expected = format!("a number of seconds from {least} to {LONGEST_SECONDS}");
        let seconds = self.convert(&expected)?;
        if !(least..=LONGEST_SECONDS).contains(&seconds) {
            return Err(self.fault(format_args!("expected {expected}")));
        }
        Ok(Duration::from_secs_f64(seconds))
    }

    /// The digits are octal, as for `chmod`, whether they are written 0o640, 640 or "0640".
    fn file_mode(&self) -> Result<u32> {
        let digits = match self.value.get_ref() {
            DeValue::Integer(number) if matches!(number.radix(), 8 | 10) => number.as_str(),
            DeValue::String(text) => text.trim_start_matches("0o"),
            _ => "",
        };
        u32::from_str_radix(digits, 8).ok().filter(|mode| mode & !0o064 == 0o600).ok_or_else(|| {
            self.fault("expected a mode such as 0o600, 0o640 or 0o660; others may at most read")
        })
    }

    fn mechanisms(&self) -> Result<Vec<String>> {
        let names = self.list()?;
        match names.iter().find(|name| !name.starts_with("CKM_")) {
            Some(name) => Err(self.fault(format_args!("{name} does not begin with CKM_"))),
            None => Ok(names),
        }
    }

    fn fail_rules(&self) -> Result<Vec<FailRule>> {
        const EXPECTED: &str = r#"expected a list of rules, such as ["C_Sign=CKR_DEVICE_ERROR"]"#;
        let rule = |value: &'a Spanned<DeValue<'a>>| {
            let item = Setting { offset: value.span().start, value, ..*self };
            let fields = match value.get_ref() {
                DeValue::String(text) => fail_rules::fields(text).map_err(|it| item.fault(it))?,
                DeValue::Table(_) => item.table()?.map(|it| it.field()).collect::<Result<_>>()?,
                _ => return Err(item.fault(EXPECTED)),
            };
            Ok(FailRule { origin: self.source.place(item.offset), fields })
        };
        let items = self.value.get_ref().as_array().ok_or_else(|| self.fault(EXPECTED))?;
        items.iter().map(rule).collect()
    }

    fn rules(&self) -> Result<Rules> {
        let rule = |value: &'a Spanned<DeValue<'a>>| {
            let item = Setting { offset: value.span().start, value, ..*self };
            let mut rule = Rule::at(self.source.place(item.offset));
            for field in item.table()? {
                rule.set(field.key, field.names()?).map_err(|cause| field.fault(cause))?;
            }
            rule.check().map_err(|cause| item.fault(cause)).map(|()| rule)
        };
        let items = self.value.get_ref().as_array();
        let items = items.ok_or_else(|| self.fault("expected tables that begin with [[rule]]"))?;
        items.iter().map(rule).collect::<Result<_>>().map(Rules::new)
    }

    /// One name, or a list of them. A user or a group may be a number.
    fn names(&self) -> Result<Vec<String>> {
        let name = |value: &'a Spanned<DeValue<'a>>| {
            let item = Setting { value, ..*self };
            match (self.key, value.get_ref()) {
                ("user" | "group", DeValue::Integer(_)) => Ok(item.get::<u32>()?.to_string()),
                _ => item.get(),
            }
        };
        let list = self.value.get_ref().as_array();
        list.map_or(std::slice::from_ref(self.value), |list| list).iter().map(name).collect()
    }

    /// A field of a rule, as a rule's string would spell it.
    fn field(&self) -> Result<(String, String)> {
        // As a number, an ID would lose its base and its leading zeros.
        let value = match self.value.get_ref() {
            DeValue::Integer(_) if self.key != "id" => self.get::<u64>()?.to_string(),
            DeValue::Float(_) => self.convert::<f64>("a number")?.to_string(),
            _ => self.get()?,
        };
        Ok((self.key.into(), value))
    }
}

/// A value that needs no more than its type.
trait Plain: DeserializeOwned {
    const EXPECTED: &str = "a whole number, not negative or huge";
}

impl Plain for u32 {}
impl Plain for u64 {}
impl Plain for usize {}

impl Plain for bool {
    const EXPECTED: &str = "true or false";
}

impl Plain for String {
    const EXPECTED: &str = "a string in quotes";
}
