//! Checks that the configured servers answer, and what they tell of their tokens.

use cryptoki_sys::*;

use super::condition::{Condition, report_on_token};
use super::diagnosis::{Diagnosis, Server, remark};
use crate::cli::entries::Entry;
use crate::cli::failure::{Failure, Result};
use crate::cli::served::Served;
use crate::config::Config;

pub(super) fn examine(diagnosis: &mut Diagnosis, config: &Config) {
    let (mut in_use, mut faults) = (None, Vec::new());
    for address in &config.servers {
        let mut with_one = config.clone();
        with_one.servers = vec![address.clone()];
        let served = Served::connect(with_one);
        diagnosis.servers.push(Server {
            address: address.to_string(),
            answers: served.is_ok(),
            in_use: served.is_ok() && in_use.is_none(),
        });
        match served {
            Ok(served) if in_use.is_none() => in_use = Some(served),
            Ok(spare) => spare.close(),
            Err(Failure { cause, advice, .. }) => {
                let cause = cause.trim_start_matches("no server can be used: ");
                faults.push(remark(cause, advice.unwrap_or_default()));
            }
        }
    }
    let Some(served) = in_use else { return diagnosis.problems.extend(faults) };
    diagnosis.warnings.extend(faults);
    if let Err(Failure { cause, .. }) = examine_tokens(diagnosis, &served) {
        diagnosis.problems.push(remark(cause, ON_THE_HOST));
    }
    served.close();
}

const ON_THE_HOST: &str = "Run `jeton --local doctor` on the server's host.";

fn examine_tokens(diagnosis: &mut Diagnosis, served: &Served) -> Result<()> {
    let entries = served.entries()?;
    diagnosis.tokens = Some(entries.len());
    for entry @ Entry { slot, identity } in &entries {
        match identity {
            Ok(_) => report_on_token(diagnosis, condition(served.flags(*slot)?), entry, &entries),
            Err(_) if served.is_ejected(*slot)? => diagnosis.warnings.push(remark(
                format_args!("the token in slot {slot} is ejected"),
                "No application sees it until `jeton --local insert` on the server's host puts it \
                 back.",
            )),
            Err(Failure { cause, .. }) => {
                diagnosis.problems.push(remark(format_args!("slot {slot}: {cause}"), ON_THE_HOST));
            }
        }
    }
    Ok(())
}

fn condition(flags: CK_FLAGS) -> Condition {
    Condition {
        has_user_pin: flags & CKF_USER_PIN_INITIALIZED != 0,
        is_user_locked: flags & CKF_USER_PIN_LOCKED != 0,
        is_officer_locked: flags & CKF_SO_PIN_LOCKED != 0,
        is_ejected: false,
        // The flags do not tell that from a token that is write-protected on purpose.
        is_read_only: false,
    }
}
