"""`JETON_LOG`, in the command and in the drop-in for SoftHSM."""

import re

from support import DROP_IN, PIN, SO_PIN
from support.keys import MESSAGE


def log_of(jeton, level, line, **options):
    jeton(line, JETON_LOG=level, JETON_LOG_FILE=None, **options)
    return re.findall(r"Z jeton\[\d+\] (.*)", jeton.stderr)


def test_each_level_logs_what_it_does_in_the_module(jeton):
    jeton("keygen --label k p256")
    sign = "sign --overwrite --output signature message"
    wrong = {"JETON_PIN": "a wrong PIN", "status": 3}
    assert log_of(jeton, "off", sign, **wrong) == []
    [refusal] = log_of(jeton, "error", sign, **wrong)
    assert refusal.startswith("error: C_Login: CKR_PIN_INCORRECT: ")
    assert log_of(jeton, "error", sign) == []
    calls = log_of(jeton, "debug", sign)
    assert calls[0] == "debug: C_Initialize: CKR_OK"
    assert "debug: C_SignInit: CKR_OK" in calls


def test_the_trace_has_arguments_but_no_secret(jeton):
    trace = "\n".join(
        log_of(jeton, "trace", "keygen --label clé p256")
        + log_of(jeton, "trace", "sign --output signature message")
    )
    assert 'CKA_LABEL="clé"' in trace
    assert "user_type=CKU_USER, pin=hidden) CKR_OK in " in trace
    assert re.search(r"trace: C_SignInit\(session=0x\w+, mechanism=CKM_ECDSA", trace)
    assert not any(secret in trace for secret in [PIN, MESSAGE.decode().strip()])


def test_the_drop_in_is_traced(account):
    (account.home / "softhsm").mkdir()
    settings = account.write("softhsm2.conf", f"directories.tokendir = {account.home}/softhsm\n")
    account.env |= {"SOFTHSM2_CONF": str(settings), "JETON_LOG": "trace"}
    module = DROP_IN / "lib/softhsm/libsofthsm2.so"
    account.run(f"pkcs11-tool --module {module} --init-token --slot 0 --label t --so-pin $SO_PIN")
    trace = account.read("jeton.log").decode()
    assert 'trace: C_InitToken(slot=0, so_pin=hidden, label="t") CKR_OK in ' in trace
    assert SO_PIN not in trace
