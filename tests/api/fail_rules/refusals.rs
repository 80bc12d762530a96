//! Rules that `C_Initialize` refuses.

use super::*;

#[track_caller]
fn is_refused(settings: &str, cause: &str) {
    configure(settings);
    initialize().fails(CKR_FUNCTION_FAILED);
    let log = module_log();
    let line = log.lines().last().unwrap();
    assert!(line.contains("config.toml, line ") && line.contains(cause), "{settings}: {line}");
}

#[test]
fn a_bad_rule_is_refused_with_its_cause() {
    isolated(|| {
        for (rule, cause) in [
            ("", "expected NAME=VALUE"),
            ("C_Sign", "expected NAME=VALUE"),
            ("C_Sing=CKR_DEVICE_ERROR", "C_Sing is not a function"),
            ("C_Initialize=CKR_DEVICE_ERROR", "cannot be made to fail"),
            ("C_Sign=CKR_DEVICE_EROR", "\"CKR_DEVICE_EROR\": expected the name of a return value"),
            ("C_Sign=48", "a vendor's from 0x80000000"),
            ("C_Sign=CKR_OK", "not a failure"),
            ("C_Sign=CKR_BUFFER_TOO_SMALL", "not a failure"),
            ("C_Sign=CKR_MUTEX_BAD", "only a callback"),
            ("C_Sign=CKR_CRYPTOKI_NOT_INITIALIZED", "about the library"),
            ("C_Login=CKR_USER_ALREADY_LOGGED_IN", "has not happened"),
            ("C_OpenSession=CKR_SESSION_CLOSED", "takes no session"),
            ("C_GetAttributeValue=CKR_ATTRIBUTE_SENSITIVE", "has filled the template"),
            ("CKM_ECSDA=stall:1s", "no such mechanism"),
            ("C_Login=stall:1s,key=a", "takes no key"),
            ("C_Login=stall:1s,mechanism=CKM_ECDSA", "takes no mechanism"),
            ("C_Sign=stall:soon", "such as 2s"),
            ("C_Sign=stall:-1s", "such as 2s"),
            ("C_Sign=stall:25h", "at most a day"),
            ("C_Sign=stall:1s,rate=1.5", "from 0 to 1"),
            ("C_Sign=stall:1s,rate=NaN", "from 0 to 1"),
            ("C_Sign=stall:1s,nth=0", "from 1"),
            ("C_Sign=stall:1s,nth=1,rate=1", "not both"),
            ("C_Sign=stall:1s,seed=1", "needs a rate"),
            ("C_Sign=stall:1s,id=abc", "hexadecimal"),
            ("C_Sign=stall:1s,C_Verify=CKR_DEVICE_ERROR", "`function` twice"),
            ("C_Sign=stall:1s,label=a", "only the fields"),
            ("function=C_Sign", "needs a code or a stall"),
            ("code=CKR_DEVICE_ERROR", "needs a function, a mechanism or a key"),
        ] {
            is_refused(&settings(&["C_Verify=CKR_DEVICE_ERROR", rule]), cause);
        }
        is_refused("fail = 'C_Sign=CKR_DEVICE_ERROR'", "expected a list of rules");
        is_refused("fail = [1]", "expected a list of rules");
        is_refused("fail = [{ id = 10, stall = 1 }]", "`id`: expected a string");
        is_refused("[[fail]]\nfunction = 'C_Sign'\nstall = 1\nrate = 2", "from 0 to 1");
        Ok(())
    });
}
