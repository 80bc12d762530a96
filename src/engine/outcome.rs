//! How the outcome of a call reaches the log.

use cryptoki_sys::*;

use super::current_call::CurrentCall;
use crate::error::{Error, Fault, code_name, code_of};
use crate::log::{self, Level};
use crate::mechanism::symmetric::NO_CIPHERTEXT;
use crate::text;

/// How the cause of a failure begins if a rule has made it.
pub(super) const INJECTED: &str = "injected by the rule";

/// These leave room in a line of the log for the result and its cause.
const ARGUMENTS_BYTES: usize = 2000;
const ANSWERS_BYTES: usize = 1000;

/// The trace has its own line for each call, which replaces that of the level `debug`.
#[cold]
pub(crate) fn log_outcome(function: &str, call: Option<&CurrentCall>, error: Option<&Error>) {
    let level = error.map_or(Level::Debug, |error| level_of(function, error));
    let is_traced = log::enabled(Level::Trace);
    if !log::enabled(level) {
        return;
    }
    let code = code_name(error.map_or(CKR_OK, code_of));
    let cause = error.map(|error| format!(": {error}")).unwrap_or_default();
    if !(is_traced && level == Level::Debug) {
        log::write(level, format_args!("{function}: {code}{cause}"));
    }
    if is_traced {
        let (notes, time) = call.map(CurrentCall::take_notes).unwrap_or_default();
        let arguments = listed(&notes.arguments, ARGUMENTS_BYTES);
        let answers = match listed(&notes.answers, ANSWERS_BYTES) {
            answers if answers.is_empty() => answers,
            answers => format!(" -> ({answers})"),
        };
        let millis = time.as_secs_f64() * 1000.0;
        let line = format_args!("{function}({arguments}){answers} {code} in {millis:.3} ms{cause}");
        log::write(Level::Trace, line);
    }
}

fn listed(items: &[String], most_bytes: usize) -> String {
    let mut list = text::escape(items.join(", ").as_bytes());
    if list.len() > most_bytes {
        list.replace_range(list.floor_char_boundary(most_bytes).., "...");
    }
    list
}

fn level_of(function: &str, error: &Error) -> Level {
    match code_of(error) {
        _ if cause_begins(error, INJECTED) => Level::Error,
        CKR_BUFFER_TOO_SMALL | CKR_PENDING | CKR_NO_EVENT => Level::Debug,
        _ if answers_a_probe(function, error) || cancels(function, error) => Level::Info,
        _ => Level::Error,
    }
}

/// Applications make these calls to find something out, and the refusal is their answer.
fn answers_a_probe(function: &str, error: &Error) -> bool {
    // A damaged token has the code of a blank one, but is no refusal.
    let Fault::Refused { code, .. } = *error.fault() else { return false };
    matches!(
        (function, code),
        ("C_GetAttributeValue", CKR_ATTRIBUTE_TYPE_INVALID | CKR_ATTRIBUTE_SENSITIVE)
            | ("C_GetMechanismInfo", CKR_MECHANISM_INVALID)
            | ("C_GetSessionInfo", CKR_SESSION_HANDLE_INVALID)
            | ("C_OpenSession", CKR_TOKEN_NOT_RECOGNIZED)
            | ("C_Login" | "C_LoginUser", CKR_USER_ALREADY_LOGGED_IN)
    )
}

/// Java 17 ends an authenticated decryption that it has not used by decrypting nothing.
fn cancels(function: &str, error: &Error) -> bool {
    function == "C_Decrypt" && cause_begins(error, NO_CIPHERTEXT)
}

fn cause_begins(error: &Error, start: &str) -> bool {
    matches!(error.fault(), Fault::Refused { cause, .. } if cause.starts_with(start))
}
