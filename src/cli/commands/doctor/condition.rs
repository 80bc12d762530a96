//! What is amiss with a token, whether the store or a server tells of it.

use super::diagnosis::{Diagnosis, remark};
use crate::cli::entries::Entry;

/// Of a token that can be read.
pub(super) struct Condition {
    pub(super) has_user_pin: bool,
    pub(super) is_user_locked: bool,
    pub(super) is_officer_locked: bool,
    pub(super) is_ejected: bool,
    pub(super) is_read_only: bool,
}

pub(super) fn report_on_token(
    diagnosis: &mut Diagnosis,
    condition: Condition,
    entry: &Entry,
    all: &[Entry],
) {
    let (name, reset) = (entry.name(), "The security officer can set one with `jeton pin reset`.");
    if !condition.has_user_pin {
        diagnosis.problems.push(remark(format_args!("{name} has no user PIN"), reset));
    }
    if condition.is_user_locked {
        diagnosis.problems.push(remark(format_args!("the user PIN of {name} is locked"), reset));
    }
    if condition.is_officer_locked {
        let advice = "Raise so_pin_tries in the configuration.";
        diagnosis.problems.push(remark(format_args!("the SO PIN of {name} is locked"), advice));
    }
    if condition.is_ejected {
        let advice = "No application sees it until `jeton insert` puts it back.";
        diagnosis.warnings.push(remark(format_args!("{name} is ejected"), advice));
    }
    if condition.is_read_only {
        let advice = "Its keys work, but nothing can be changed and wrong PINs are not counted.";
        diagnosis.warnings.push(remark(format_args!("{name} is read-only for this user"), advice));
    }
    if all.iter().any(|other| other.slot < entry.slot && other.label() == entry.label()) {
        let advice = "Name each by the URI that `jeton list` shows.";
        diagnosis
            .warnings
            .push(remark(format_args!("{name} shares its label with another token"), advice));
    }
}
