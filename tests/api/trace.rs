//! `JETON_LOG=trace`. `every_function` and `mechanism_table` have more.

use crate::support::*;

fn traced() -> Setup {
    Setup::new().env("JETON_LOG", "trace")
}

/// The lines that the calls add to the trace, each with `_` for its time.
fn trace_of<T>(calls: impl FnOnce() -> T) -> Vec<String> {
    let before = module_log().len();
    calls();
    let timeless = |line: &str| {
        let (call, rest) = line.split_once("] trace: ")?.1.split_once(" ms").unwrap();
        let (call, time) = call.rsplit_once(' ').unwrap();
        assert!(time.parse::<f64>().unwrap() > 0.0);
        Some(format!("{call} _ ms{rest}"))
    };
    module_log()[before..].lines().filter_map(timeless).collect()
}

#[test]
fn a_line_has_the_arguments_the_answers_the_result_and_the_time() {
    traced().with_token(|token| {
        assert!(module_log().lines().next().unwrap().contains("trace: C_Initialize() CKR_OK in "));
        let (key, session) = (token.create(&secret_key(CKK_AES, &[7; 16]))?, token.session.0);
        let gcm = Mechanism::gcm(&[1; 12], b"bound", 128);
        let start = format!(
            "C_EncryptInit(session={session:#x}, mechanism=CKM_AES_GCM, parameters={{nonce=12 \
             bytes, associated_data=5 bytes, tag=16 bytes}}, key={key:#x}) CKR_OK in _ ms"
        );
        let step = |query| {
            format!(
                "C_Encrypt(session={session:#x}, data=4 bytes{query}) -> (output=20 bytes) CKR_OK \
                 in _ ms"
            )
        };
        let lines = trace_of(|| token.encrypt(&gcm, key, b"data").unwrap());
        assert_eq!(lines, [start, step(", output=NULL"), step("")]);
        Ok(())
    });
}

#[test]
fn templates_show_only_harmless_values() {
    traced().with_token(|token| {
        let inner = template![CKA_VALUE => [9; 24], CKA_SIGN => false];
        let key = secret_key(CKK_AES, &[7; 16]).readable().and(&template![
            CKA_LABEL => "clé \"1\"\n", CKA_ID => [1, 0xab], CKA_WRAP_TEMPLATE => inner
        ]);
        let mut handle = 0;
        let line = trace_of(|| handle = token.create(&key).unwrap()).concat();
        for part in [
            r#"template={CKA_CLASS=CKO_SECRET_KEY, CKA_LABEL="clé \"1\"\n", CKA_VALUE=16 bytes, "#,
            "CKA_KEY_TYPE=CKK_AES, CKA_ID=hex:01ab, ",
            "CKA_WRAP_TEMPLATE={CKA_VALUE=24 bytes, CKA_SIGN=false}",
            &format!("-> (object={handle:#x}) CKR_OK"),
        ] {
            assert!(line.contains(part), "{line}");
        }
        let line = trace_of(|| token.get(handle, CKA_VALUE)).concat();
        assert!(line.contains("wanted=[CKA_VALUE]) -> (CKA_VALUE=16 bytes) CKR_OK"), "{line}");
        Ok(())
    });
}

#[test]
fn a_line_does_not_tell_one_pin_from_another() {
    traced().with_token(|token| {
        token.logout()?;
        let lines = trace_of(|| [&b"12345"[..], &[b'x'; 37]].map(|pin| token.login(CKU_USER, pin)));
        for line in &lines {
            let call = "user_type=CKU_USER, pin=hidden) CKR_PIN_INCORRECT in _ ms: ";
            assert!(line.contains(call) && !line.contains("37"), "{line}");
        }
        assert_eq!(lines.len(), 2);
        assert!(module_log().contains("error: C_Login: CKR_PIN_INCORRECT: "));
        Ok(())
    });
}

#[test]
fn a_bad_argument_is_traced_with_its_cause() {
    traced().with_token(|token| {
        let session = token.session.0;
        let lines = trace_of(|| unsafe { call!(C_GenerateRandom(session, null_mut(), 1)) });
        let cause = "CKR_ARGUMENTS_BAD in _ ms: the output is NULL";
        assert_eq!(lines, [format!("C_GenerateRandom(session={session:#x}) {cause}")]);
        Ok(())
    });
}

#[test]
fn a_long_template_leaves_room_for_the_result() {
    traced().with_token(|token| {
        let unprintable = template![CKA_LABEL => [0; 500], CKA_APPLICATION => [0; 500]];
        let nested = [CKA_WRAP_TEMPLATE, CKA_UNWRAP_TEMPLATE, CKA_DERIVE_TEMPLATE]
            .into_iter()
            .fold(unprintable.clone(), |all, type_| all.with(type_, unprintable.clone()));
        let line = trace_of(|| token.find_init(&nested)).concat();
        assert!(line.ends_with("...) CKR_OK in _ ms"), "{line}");
        Ok(())
    });
}

#[test]
fn an_injected_fault_is_traced_as_such() {
    let rules = "for_testing = true\nfail = ['C_GenerateRandom=CKR_DEVICE_ERROR']";
    traced().setting(rules).with_token(|token| {
        let line = trace_of(|| token.random(8)).concat();
        let end = "output=8 bytes) CKR_DEVICE_ERROR in _ ms: injected by the rule \
                   function=C_GenerateRandom,code=CKR_DEVICE_ERROR";
        assert!(line.ends_with(end), "{line}");
        Ok(())
    });
}
