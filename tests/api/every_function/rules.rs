use super::Arg::*;
use super::*;

const UNKNOWN: usize = 0x7fff_fff0;
const LISTS: [&str; 2] = ["C_GetSlotList", "C_GetMechanismList"];

#[test]
fn every_function_takes_its_valid_call() {
    for_every_call(|bench, call, findings| {
        // `interfaces` has C_Initialize, C_Finalize and the three that give tables.
        assert_eq!(bench.calls.len() + 5, size_of_val(table()) / size_of::<usize>() - 1);
        findings.expect("valid", bench.ready(call).run(), &[call.gives]);
    });
}

#[test]
fn nothing_works_after_finalize() {
    for_every_call(|bench, call, findings| {
        let trial = bench.unready(call);
        finalize().unwrap();
        findings.expect("finalised", trial.run(), &[CKR_CRYPTOKI_NOT_INITIALIZED]);
        initialize().unwrap();
        slots().unwrap();
    });
}

#[test]
fn unknown_handles_and_slots_are_refused() {
    for_every_call(|bench, call, findings| {
        for (index, arg) in call.args.iter().enumerate() {
            let (values, allowed): (&[_], &[_]) = match arg {
                SessionId | OfficerSession => {
                    (&[0, UNKNOWN, usize::MAX], &[CKR_SESSION_HANDLE_INVALID])
                }
                SlotId => (&[UNKNOWN, usize::MAX], &[CKR_SLOT_ID_INVALID]),
                Scratch => (&[0, UNKNOWN, usize::MAX], &[CKR_OBJECT_HANDLE_INVALID]),
                Object(_) if index == 2 && call.name.starts_with("C_Wrap") => {
                    (&[0, UNKNOWN], &[CKR_WRAPPING_KEY_HANDLE_INVALID])
                }
                Object(_) if call.name.starts_with("C_Unwrap") => {
                    (&[0, UNKNOWN], &[CKR_UNWRAPPING_KEY_HANDLE_INVALID])
                }
                Object(_) if call.name == "C_DecapsulateKey" => {
                    (&[0, UNKNOWN], &[CKR_KEY_HANDLE_INVALID, CKR_UNWRAPPING_KEY_HANDLE_INVALID])
                }
                Object(_) => (&[0, UNKNOWN, usize::MAX], &[CKR_KEY_HANDLE_INVALID]),
                _ => continue,
            };
            for &value in values {
                let code = bench.ready(call).run_with(index, 0, |_| value);
                findings.expect(&format!("argument {index} = {value:#x}"), code, allowed);
            }
        }
    });
}

#[test]
fn a_closed_session_is_refused() {
    for_every_call(|bench, call, findings| {
        if matches!(call.args[0], SessionId | OfficerSession) {
            let trial = bench.ready(call);
            trial.session.close().unwrap();
            findings.expect("closed", trial.run(), &[CKR_SESSION_HANDLE_INVALID]);
        }
    });
}

#[test]
fn bad_pointers_and_lengths_are_refused() {
    type Spoil = (&'static str, usize, fn(usize) -> usize);
    const NULL: Spoil = ("NULL", 0, |_| 0);
    const ODD: Spoil = ("misaligned", 0, |pointer| pointer + 1);
    const AT_THE_END: Spoil = ("wrapping around", 0, |_| usize::MAX - 7);
    const HUGE: Spoil = ("of a terabyte", 1, |_| 1 << 40);
    const ENDLESS: Spoil = ("of length -1", 1, |_| usize::MAX);
    const NO_LENGTH: Spoil = ("with a NULL length", 1, |_| 0);
    const ODD_LENGTH: Spoil = ("with a misaligned length", 1, |pointer| pointer + 1);

    for_every_call(|bench, call, findings| {
        for (index, arg) in call.args.iter().enumerate() {
            // In these two, NULL says that more parts will follow.
            let optional =
                index == 3 && matches!(call.name, "C_SignMessageNext" | "C_VerifyMessageNext");
            let spoils: &[Spoil] = match arg {
                Mech(_) if call.starts_operation() => &[ODD],
                Mech(_) | Answer => &[NULL, ODD],
                Input(bytes) if bytes.is_empty() => &[HUGE, ENDLESS],
                Input(_) if optional => &[AT_THE_END, HUGE, ENDLESS],
                Input(_) => &[NULL, AT_THE_END, HUGE, ENDLESS],
                Message(_) => &[HUGE, ENDLESS],
                Text(_) => &[NULL],
                Attributes(_) => &[NULL, ODD, AT_THE_END, HUGE, ENDLESS],
                Output if optional => &[ODD_LENGTH],
                Output if LISTS.contains(&call.name) => &[ODD, NO_LENGTH, ODD_LENGTH],
                Output => &[NO_LENGTH, ODD_LENGTH],
                _ => &[],
            };
            let mut allowed = vec![CKR_ARGUMENTS_BAD];
            allowed.extend(matches!(arg, Message(_)).then_some(CKR_MECHANISM_PARAM_INVALID));
            allowed.extend((call.gives != CKR_OK).then_some(call.gives));
            for &(how, word, change) in spoils {
                let code = bench.ready(call).run_with(index, word, change);
                findings.expect(&format!("argument {index} {how}"), code, &allowed);
            }
        }
    });
}

#[test]
fn unknown_mechanisms_and_stray_parameters_are_refused() {
    for_every_call(|bench, call, findings| {
        let Some(Mech(valid)) = call.args.get(1) else { return };
        let raw = valid.raw();
        let stray = ptr(b"odd").cast();
        let bad_parameter = [CKR_MECHANISM_PARAM_INVALID, CKR_ARGUMENTS_BAD];
        for (case, (mechanism, parameter, size), allowed) in [
            ("unknown", (CKM_VENDOR_DEFINED + 77, null_mut(), 0), &[CKR_MECHANISM_INVALID][..]),
            ("stray parameter", (raw.mechanism, stray, 3), &bad_parameter[..1]),
            ("NULL parameter", (raw.mechanism, null_mut(), 16), &bad_parameter),
            ("endless parameter", (raw.mechanism, stray, CK_ULONG::MAX), &bad_parameter),
        ] {
            let spoiled = CK_MECHANISM { mechanism, pParameter: parameter, ulParameterLen: size };
            let mut trial = bench.ready(call);
            findings.expect(case, trial.run_with(1, 0, |_| &raw const spoiled as usize), allowed);
            findings.expect(&format!("after {case}"), trial.run(), &[CKR_OK]);
        }
    });
}

#[test]
fn a_length_query_or_short_buffer_changes_nothing() {
    for_every_call(|bench, call, findings| {
        for index in call.find(|arg| matches!(arg, Output)) {
            let mut direct = bench.ready(call);
            let (_, exact) = direct.run_with_room(index, Some(ROOM));

            let mut trial = bench.ready(call);
            let (code, estimate) = trial.run_with_room(index, None);
            findings.expect("query", code, &[CKR_OK]);
            let close = (exact..=exact + 128).contains(&estimate);
            findings.check(close, &format!("asks for {estimate} to give {exact}"));
            for room in if exact == 0 { vec![] } else { vec![0, exact - 1] } {
                let (code, needed) = trial.run_with_room(index, Some(room));
                findings.expect("short buffer", code, &[CKR_BUFFER_TOO_SMALL]);
                findings.check(needed >= exact, &format!("needs {exact} but says {needed}"));
            }
            let untouched = trial.written(index) == [0; ROOM];
            findings.check(untouched, "writes to a buffer that it refused");
            let last = trial.run_with_room(index, Some(estimate));
            findings.check(last == (CKR_OK, exact), &format!("ends with {last:?}"));
            if !matches!(call.name, "C_GetOperationState" | "C_EncapsulateKey") {
                findings.check(trial.written(index) == direct.written(index), "differs");
            }
        }
    });
}

#[test]
fn operations_must_be_started_and_only_once() {
    for_every_call(|bench, call, findings| {
        if call.starts_operation() {
            let trial = bench.ready(call);
            trial.run();
            findings.expect("twice", trial.run(), &[CKR_OPERATION_ACTIVE]);
        } else if !call.after.is_empty() {
            let code = bench.unready(call).run();
            findings.expect("not started", code, &[CKR_OPERATION_NOT_INITIALIZED]);
        }
    });
}

/// The calls that continue or finish one operation, other than a search or a series of messages.
fn continues_plain_operation(call: &Call) -> bool {
    call.after.iter().filter(|name| name.ends_with("Init")).count() == 1
        && !["Message", "Find", "State"].iter().any(|part| call.name.contains(part))
}

#[test]
fn finishing_ends_an_operation_and_so_does_an_error() {
    for_every_call(|bench, call, findings| {
        if !continues_plain_operation(call) {
            return;
        }
        let trial = bench.ready(call);
        trial.run();
        let goes_on = call.name.ends_with("Update") || call.name == "C_DigestKey";
        let expected = if goes_on { CKR_OK } else { CKR_OPERATION_NOT_INITIALIZED };
        findings.expect("again", trial.run(), &[expected]);

        for index in call.find(|arg| matches!(arg, Input(_) | Output)) {
            let mut trial = bench.ready(call);
            trial.run_with(index, usize::from(matches!(call.args[index], Output)), |_| 0);
            let case = format!("after a NULL in argument {index}");
            findings.expect(&case, trial.run(), &[CKR_OPERATION_NOT_INITIALIZED]);
        }
    });
}

#[test]
fn a_single_part_call_cannot_finish_a_multi_part_operation() {
    for_every_call(|bench, call, findings| {
        let update = format!("{}Update", call.name);
        if bench.calls.iter().any(|call| call.name == update) {
            let trial = bench.ready(call);
            findings.expect("update", trial.other(&update).run(), &[CKR_OK]);
            findings.expect("after an update", trial.run(), &[CKR_OPERATION_ACTIVE]);
        }
    });
}

fn cancel_flag(init: &str) -> CK_FLAGS {
    match init {
        "C_FindObjectsInit" => CKF_FIND_OBJECTS,
        "C_EncryptInit" => CKF_ENCRYPT,
        "C_DecryptInit" => CKF_DECRYPT,
        "C_DigestInit" => CKF_DIGEST,
        "C_SignInit" => CKF_SIGN,
        "C_SignRecoverInit" => CKF_SIGN_RECOVER,
        "C_VerifyInit" | "C_VerifySignatureInit" => CKF_VERIFY,
        "C_VerifyRecoverInit" => CKF_VERIFY_RECOVER,
        "C_MessageEncryptInit" => CKF_MESSAGE_ENCRYPT,
        "C_MessageDecryptInit" => CKF_MESSAGE_DECRYPT,
        "C_MessageSignInit" => CKF_MESSAGE_SIGN,
        "C_MessageVerifyInit" => CKF_MESSAGE_VERIFY,
        _ => panic!("{init} starts no operation"),
    }
}

#[test]
fn session_cancel_ends_exactly_the_operations_that_it_names() {
    for_every_call(|bench, call, findings| {
        let Some(flag) = call.after.first().map(|init| cancel_flag(init)) else { return };
        let inits = call.after.iter().filter(|name| name.ends_with("Init"));
        let needed = inits.fold(0, |flags, init| flags | cancel_flag(init));
        for (flags, expected) in [
            (0, CKR_OK),
            (!needed, CKR_OK),
            (flag, CKR_OPERATION_NOT_INITIALIZED),
            (CK_FLAGS::MAX, CKR_OPERATION_NOT_INITIALIZED),
        ] {
            let trial = bench.ready(call);
            findings.expect("cancelling", trial.session.cancel(flags).code(), &[CKR_OK]);
            findings.expect(&format!("after cancelling {flags:#x}"), trial.run(), &[expected]);
        }
    });
}

#[test]
fn a_null_mechanism_cancels() {
    for_every_call(|bench, call, findings| {
        if call.starts_operation() && matches!(call.args[1], Mech(_)) {
            let mut trial = bench.ready(call);
            let valid = trial.words.clone();
            for case in ["idle", "active"] {
                trial.words[1..].fill(0);
                findings.expect(case, trial.run(), &[CKR_OK]);
                trial.words.clone_from(&valid);
                findings.expect("starting afterwards", trial.run(), &[CKR_OK]);
            }
        }
    });
}
