//! A rule of the setting `fail`: which calls it picks, and what it does to them.

use std::fmt;
use std::time::Duration;

use cryptoki_sys::*;
use ring::digest::{SHA256, digest};

use crate::config::{Config, FailRule};
use crate::engine::functions::{Subject, subject_of};
use crate::error::Result;
use crate::error::code_named;
use crate::mechanism::table;
use crate::text;

const EVERY_FUNCTION: &str = "*";
const FIELDS: &str = "function, mechanism, key, id, token, code, stall, nth, rate and seed";
const LONGEST_STALL: Duration = Duration::from_secs(86_400);

type Parsed<T> = Result<T, String>;

#[derive(Default, PartialEq)]
pub(in crate::engine) struct Rule {
    /// As it is written.
    fields: Vec<(String, String)>,
    function: Option<String>,
    mechanism: Option<CK_MECHANISM_TYPE>,
    key_label: Option<String>,
    key_id: Option<Vec<u8>>,
    token: Option<String>,
    pub(super) code: Option<CK_RV>,
    pub(super) stall: Option<Duration>,
    nth: Option<u64>,
    rate: Option<f64>,
    seed: Option<u64>,
}

/// What rules know a key by.
#[derive(Clone)]
pub(super) struct KeyName {
    pub(super) label: Vec<u8>,
    pub(super) id: Vec<u8>,
}

/// A mechanism and the keys that a call gives it. A dual-function call has two of these.
pub(super) struct Use {
    pub(super) mechanism: Option<CK_MECHANISM_TYPE>,
    pub(super) keys: Vec<KeyName>,
}

impl Rule {
    pub(in crate::engine) fn all_of(config: &Config) -> Result<Vec<Self>> {
        let parse = |written: &FailRule| {
            Self::parse(&written.fields).map_err(|cause| {
                let message = format!("{}: `fail`: {cause}", written.origin);
                refusal!(CKR_FUNCTION_FAILED, "{}", text::escape(message.as_bytes()))
            })
        };
        config.fail.iter().map(parse).collect()
    }

    pub(super) fn names_a_key(&self) -> bool {
        self.key_label.is_some() || self.key_id.is_some()
    }

    pub(super) fn covers_function(&self, function: &str) -> bool {
        match self.function.as_deref() {
            Some(EVERY_FUNCTION) => self.check_suits(function).is_ok(),
            Some(named) => named == function,
            // To find a key, or to ask about a mechanism, is not to use it.
            None => matches!(subject_of(function), Some(Subject::Mechanism | Subject::KeyUse)),
        }
    }

    pub(super) fn covers(&self, token: &[u8], uses: &[Use]) -> bool {
        let is_key = |key: &KeyName| {
            self.key_label.as_ref().is_none_or(|label| label.as_bytes() == key.label)
                && self.key_id.as_ref().is_none_or(|id| *id == key.id)
        };
        let is_use = |it: &Use| {
            self.mechanism.is_none_or(|mechanism| it.mechanism == Some(mechanism))
                && (!self.names_a_key() || it.keys.iter().any(is_key))
        };
        self.token.as_ref().is_none_or(|label| label.as_bytes() == token) && uses.iter().any(is_use)
    }

    /// Whether it strikes at this one, from 1, of the calls that it covers.
    pub(super) fn strikes(&self, call: u64) -> bool {
        self.nth.is_none_or(|nth| nth == call)
            && self.rate.is_none_or(|rate| draw(self.seed.unwrap_or(0), call) < rate)
    }

    fn parse(fields: &[(String, String)]) -> Parsed<Self> {
        let mut rule = Self { fields: fields.into(), ..Self::default() };
        for (at, (name, value)) in fields.iter().enumerate() {
            if fields[..at].iter().any(|(earlier, _)| earlier == name) {
                return Err(format!("a rule has `{name}` twice"));
            }
            rule.set(name, value).map_err(|cause| format!("{name} {value:?}: {cause}"))?;
        }
        rule.check().map(|()| rule)
    }

    fn set(&mut self, name: &str, value: &str) -> Parsed<()> {
        match name {
            "function" => self.function = Some(value.into()),
            "mechanism" => {
                let row = table::all().iter().find(|row| row.name == value);
                self.mechanism = Some(row.ok_or("Jeton has no such mechanism")?.id);
            }
            "key" => self.key_label = Some(value.into()),
            "id" => {
                let id = hex::decode(value).map_err(|_| "expected pairs of hexadecimal digits");
                self.key_id = Some(id?);
            }
            "token" => self.token = Some(value.into()),
            "code" => self.code = Some(code(value)?),
            "stall" => {
                let expected = "expected a time of at most a day, such as 2s or 500ms";
                self.stall = Some(duration(value).ok_or(expected)?);
            }
            "nth" => {
                let nth = value.parse().ok().filter(|nth| *nth > 0);
                self.nth = Some(nth.ok_or("expected a whole number from 1")?);
            }
            "rate" => {
                let rate = value.parse().ok().filter(|rate| (0.0..=1.0).contains(rate));
                self.rate = Some(rate.ok_or("expected a number from 0 to 1")?);
            }
            "seed" => self.seed = Some(value.parse().map_err(|_| "expected a whole number")?),
            _ => return Err(format!("a rule has only the fields {FIELDS}")),
        }
        Ok(())
    }

    fn check(&self) -> Parsed<()> {
        let fault = match self.function.as_deref() {
            _ if self.code.is_none() && self.stall.is_none() => "a rule needs a code or a stall",
            _ if self.nth.is_some() && self.rate.is_some() => "a rule has nth or rate, not both",
            _ if self.seed.is_some() && self.rate.is_none() => "a seed needs a rate",
            None if self.mechanism.is_none() && !self.names_a_key() => {
                "a rule needs a function, a mechanism or a key; * is every function"
            }
            None | Some(EVERY_FUNCTION) => return Ok(()),
            Some(name) => return self.check_suits(name).map_err(|it| format!("{name} {it}")),
        };
        Err(fault.into())
    }

    fn check_suits(&self, function: &str) -> Result<(), &'static str> {
        use Subject::*;
        let subject = subject_of(function).ok_or("is not a function of PKCS #11")?;
        Err(match (subject, self.code) {
            (Library, _) => "asks nothing of a token, so it cannot be made to fail",
            (Slot | Session | Object, _) if self.mechanism.is_some() => "takes no mechanism",
            (Slot | SlotMechanism | Session | Mechanism, _) if self.names_a_key() => "takes no key",
            (
                Slot | SlotMechanism,
                Some(CKR_SESSION_HANDLE_INVALID | CKR_SESSION_CLOSED | CKR_USER_NOT_LOGGED_IN),
            ) => "takes no session, so it cannot give that code",
            (_, Some(CKR_ATTRIBUTE_SENSITIVE | CKR_ATTRIBUTE_TYPE_INVALID))
                if function == "C_GetAttributeValue" =>
            {
                "has filled the template when it gives that code, which is no failure"
            }
            _ => return Ok(()),
        })
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let fields = self.fields.iter().map(|(name, value)| format!("{name}={value}"));
        f.write_str(&Vec::from_iter(fields).join(","))
    }
}

fn code(text: &str) -> Parsed<CK_RV> {
    let number = match text.strip_prefix("0x") {
        Some(digits) => CK_RV::from_str_radix(digits, 16),
        None => text.parse(),
    };
    let vendors = number.ok().filter(|code| *code >= CKR_VENDOR_DEFINED);
    let cause = match code_named(text).or(vendors) {
        None => "expected the name of a return value, a vendor's from 0x80000000, or stall:TIME",
        Some(CKR_OK | CKR_BUFFER_TOO_SMALL | CKR_PENDING | CKR_NO_EVENT) => {
            "it is an answer, not a failure"
        }
        Some(CKR_CANCEL | CKR_MUTEX_BAD | CKR_MUTEX_NOT_LOCKED) => "only a callback returns it",
        Some(
            CKR_CRYPTOKI_NOT_INITIALIZED
            | CKR_CRYPTOKI_ALREADY_INITIALIZED
            | CKR_NEED_TO_CREATE_THREADS
            | CKR_CANT_LOCK,
        ) => "it is about the library, and a rule acts on a token",
        Some(CKR_USER_ALREADY_LOGGED_IN | CKR_USER_ANOTHER_ALREADY_LOGGED_IN) => {
            "it would report a login that has not happened"
        }
        Some(code) => return Ok(code),
    };
    Err(cause.into())
}

/// A bare number is seconds, as elsewhere in the configuration.
fn duration(text: &str) -> Option<Duration> {
    let (number, seconds) = [("ms", 0.001), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("", 1.0)]
        .into_iter()
        .find_map(|(unit, seconds)| Some((text.strip_suffix(unit)?, seconds)))?;
    let time = Duration::try_from_secs_f64(number.parse::<f64>().ok()? * seconds).ok();
    time.filter(|time| *time <= LONGEST_STALL)
}

/// A number in [0, 1). Unlike a library's generator, a hash is the same in every release.
fn draw(seed: u64, call: u64) -> f64 {
    let hash = digest(&SHA256, [seed, call].map(u64::to_be_bytes).as_flattened());
    hash.as_ref()[..6].iter().rfold(0.0, |rest, byte| (f64::from(*byte) + rest) / 256.0)
}
