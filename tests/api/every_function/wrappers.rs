//! The trace and the fault rules know each function by its name.

use super::*;

/// They ask nothing of a token, but for the first, which has no pending call here.
const BEYOND_RULES: &[&str] = &[
    "C_AsyncComplete",
    "C_GetInfo",
    "C_GetSlotList",
    "C_WaitForSlotEvent",
    "C_GetFunctionStatus",
    "C_CancelFunction",
    "C_GetSessionValidationFlags",
];

fn logged_by(trial: &Trial) -> (CK_RV, String) {
    _ = std::fs::remove_file(sandbox().join("log"));
    (trial.run(), module_log())
}

#[test]
fn each_call_is_one_line_of_the_trace() {
    for_every_call_in(Setup::new().env("JETON_LOG", "trace"), |bench, call, findings| {
        let (code, log) = logged_by(&bench.ready(call));
        findings.expect("under trace", code, &[call.gives]);
        let lines = Vec::from_iter(log.lines().filter(|line| !line.contains("] error: ")));
        let parts = [format!("] trace: {}(", call.name), format!(") {} in ", rv_name(code))];
        let is_whole = matches!(lines[..], [line] if parts.iter().all(|it| line.contains(it)));
        findings.check(is_whole, &log);
        let has_session = call.find(|arg| matches!(arg, Arg::SessionId)).next().is_some();
        findings.check(!has_session || log.contains("(session=0x"), &log);
    });
}

#[test]
fn a_rule_meets_each_call_on_a_token_once() {
    let setup = Setup::new().setting("for_testing = true\nfail = ['*=stall:0s']");
    for_every_call_in(setup, |bench, call, findings| {
        let (code, log) = logged_by(&bench.ready(call));
        findings.expect("after a stall", code, &[call.gives]);
        let expected = usize::from(!BEYOND_RULES.contains(&call.name));
        let own = log.matches(&format!(" {}: a stall: injected", call.name)).count();
        findings.check(own == expected && log.matches("injected").count() == expected, &log);
    });
}
