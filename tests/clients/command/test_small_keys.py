"""RSA below 1024 bits and P-192 in the command and in unwrapping, against `openssl`."""

import pytest
from support import PIN, ck, refused
from support.key_transfer import export_private, import_private, openssl_key

LEGACY = "legacy_mechanisms = true"
KEYS = [
    ("rsa:512", ck.CKK_RSA, "-algorithm RSA -pkeyopt rsa_keygen_bits:512"),
    ("p192", ck.CKK_EC, "-algorithm EC -pkeyopt ec_paramgen_curve:P-192"),
]


@pytest.mark.parametrize(("name", "options"), [(name, options) for name, _, options in KEYS])
def test_import_and_keygen_need_the_setting(jeton, account, name, options):
    openssl_key(account, options)
    lines = {"imported": "import key.pem", "made": f"keygen {name}"}
    for label, line in lines.items():
        status = 6 if label == "imported" else 5
        assert "legacy_mechanisms" in jeton.fails(status, f"{line} --label {label}")
    assert jeton.objects() == []

    account.configure(LEGACY)
    for label, line in lines.items():
        jeton(f"{line} --label {label}")
        account.write("public.pem", jeton(f"export --label {label}"))
        jeton(f"sign --label {label} --output {label}.sig message")
        account.run(f"openssl dgst -sha256 -verify public.pem -signature {label}.sig message")
    account.run("openssl dgst -sha256 -sign key.pem -out theirs.sig message")
    jeton("verify --label imported --signature theirs.sig message")

    account.configure()
    jeton("check")
    assert jeton("list --objects").count(name) == 4
    assert "legacy_mechanisms" in jeton.fails(5, "sign --label made --output refused.sig message")


@pytest.mark.parametrize(("key_type", "options"), [key[1:] for key in KEYS])
def test_unwrapping_needs_the_setting(user, module, key_type, options):
    der = openssl_key(user, options)
    with module.initialized(), refused(ck.CKR_WRAPPED_KEY_INVALID):
        import_private(module.open(module.slots()[0], PIN), key_type, der)
    assert b"legacy_mechanisms" in user.read("jeton.log")

    user.configure(LEGACY)
    with module.initialized():
        session = module.open(module.slots()[0], PIN)
        assert export_private(session, import_private(session, key_type, der)) == der
