"""RSA-PSS keys keep their algorithm identifier, and what it binds them to."""

import sqlite3
from contextlib import closing

import pytest
from asn1crypto.keys import PrivateKeyInfo
from support import ck, mechanism, refused
from support.key_transfer import export_private, import_private, openssl_key

PSS = "-quiet -algorithm RSA-PSS -pkeyopt rsa_keygen_bits:"


def bound(**options):
    return "".join(f" -pkeyopt rsa_pss_keygen_{name}:{value}" for name, value in options.items())


def numbers_alone(private_key_info):
    return PrivateKeyInfo.load(private_key_info)["private_key"].contents


BOUND = "1024" + bound(md="sha384", mgf1_md="sha256", saltlen=24)


@pytest.mark.parametrize(
    ("options", "digest"),
    [
        ("1024", "sha256"),
        ("1024" + bound(md="sha1"), "sha1"),
        ("1024" + bound(md="sha256"), "sha256"),
        (BOUND, "sha384"),
        ("2560" + bound(md="sha256", mgf1_md="sha256", saltlen=280), "sha256"),
    ],
)
def test_a_key_exports_and_signs_as_openssl_expects(jeton, account, options, digest):
    openssl_key(account, PSS + options)
    account.run("openssl req -x509 -key key.pem -subj /CN=pss -out certificate")
    jeton("import --label k key.pem")
    jeton("import certificate")
    assert jeton.objects() == [("k", it) for it in ["private key", "public key", "certificate"]]
    account.write("public", jeton("export --label k"))
    assert account.read("public").decode() == account.run("openssl pkey -in key.pem -pubout")
    jeton("sign --label k --output signature message")
    account.run(f"openssl dgst -{digest} -verify public -signature signature message")
    jeton("verify --label k --signature signature message")


def test_the_command_names_the_restriction(jeton, account):
    openssl_key(account, PSS + BOUND)
    jeton("import key.pem")
    sign = "sign --output signature message"
    assert "bound to --hash sha384" in jeton.fails(5, f"{sign} --hash sha256")
    assert "demands 24 or more" in jeton.fails(5, f"{sign} --pss --salt-length 23")
    jeton(f"{sign} --pss --salt-length 25")
    jeton(f"{sign} --overwrite --salt-length 26")
    jeton("verify --signature signature --salt-length 26 message")
    assert "OpenSSH has no RSA-PSS keys" in jeton.fails(5, "export --format openssh")


def test_no_restriction_is_dropped_for_a_plain_copy_of_the_key(jeton, account):
    der = openssl_key(account, PSS + BOUND)
    account.write("plain.der", numbers_alone(der))
    account.run("openssl rsa -in plain.der -out plain.pem; cat plain.pem key.pem > both.pem")
    assert "one RSA key twice" in jeton.fails(6, "import both.pem")
    for first, second in [("plain.pem", "key.pem"), ("key.pem", "plain.pem")]:
        jeton(f"import --label k {first}")
        assert "other limits on PSS" in jeton.fails(5, f"import --label k {second}")
        jeton("delete --yes --label k")


def test_only_a_bound_key_raises_the_format_until_it_is_gone(jeton, account):
    def stored_format():
        with closing(sqlite3.connect(account.home / "tokens/slot-0.db")) as database:
            query = "SELECT value FROM records WHERE name = 'token'"
            return database.execute(query).fetchone()[0][0]

    for label, options, expected in [("free", "1024", 1), ("bound", BOUND, 2)]:
        openssl_key(account, PSS + options)
        jeton(f"import --label {label} key.pem")
        assert stored_format() == expected
        jeton("rekey")
        assert stored_format() == expected
    jeton("delete --yes --label bound")
    jeton("rekey")
    assert stored_format() == 1


def test_a_hash_that_pss_lacks_is_named(jeton, account):
    openssl_key(account, PSS + "1024" + bound(md="sha512-256"))
    assert "RSA-PSS with the hash 2.16.840.1.101.3.4.2.6" in jeton.fails(6, "import key.pem")


def test_a_plain_key_and_a_pss_certificate_for_it_are_one(jeton, account):
    der = openssl_key(account, PSS + "1024")
    account.run("openssl req -x509 -key key.pem -subj /CN=pss -out certificate")
    account.write("plain", numbers_alone(der))
    jeton("import --label k plain")
    jeton("import certificate")
    assert ("k", "certificate") in jeton.objects()


def test_both_halves_enforce_the_binding_and_wrapping_keeps_it(session, user):
    der = openssl_key(user, PSS + BOUND)
    private = import_private(session, ck.CKK_RSA, der)
    assert export_private(session, private) == der
    names = ["MODULUS", "PUBLIC_EXPONENT", "PUBLIC_KEY_INFO"]
    template = {name: session.get(private, name) for name in names}
    template |= {"CLASS": ck.CKO_PUBLIC_KEY, "KEY_TYPE": ck.CKK_RSA}
    public = session.create(**template)
    derived = session.new_object(
        "C_DeriveKey", mechanism(ck.CKM_PUB_KEY_FROM_PRIV_KEY), private, {"LABEL": "derived"}
    )
    assert session.get(derived, "PUBLIC_KEY_INFO") == template["PUBLIC_KEY_INFO"]

    def pss(kind=ck.CKM_RSA_PKCS_PSS, digest=ck.CKM_SHA384, mask=ck.CKG_MGF1_SHA256, salt=24):
        return mechanism(kind, ck.CK_RSA_PKCS_PSS_PARAMS(hashAlg=digest, mgf=mask, sLen=salt))

    for how in [pss(), pss(salt=48), pss(ck.CKM_SHA384_RSA_PKCS_PSS)]:
        session.verify(how, public, bytes(48), session.sign(how, private, bytes(48)))
    for how, code in [
        (pss(digest=ck.CKM_SHA256), ck.CKR_MECHANISM_PARAM_INVALID),
        (pss(mask=ck.CKG_MGF1_SHA384), ck.CKR_MECHANISM_PARAM_INVALID),
        (pss(salt=23), ck.CKR_MECHANISM_PARAM_INVALID),
        (pss(ck.CKM_SHA256_RSA_PKCS_PSS, ck.CKM_SHA256), ck.CKR_MECHANISM_INVALID),
        (mechanism(ck.CKM_RSA_X_509), ck.CKR_MECHANISM_INVALID),
    ]:
        for init, key in [(session.C_SignInit, private), (session.C_VerifyInit, public)]:
            with refused(code):
                init(how, key)

    with refused(ck.CKR_TEMPLATE_INCONSISTENT):
        import_private(session, ck.CKK_RSA, der, ALLOWED_MECHANISMS=[ck.CKM_RSA_PKCS])
    with refused(ck.CKR_ATTRIBUTE_VALUE_INVALID):
        session.create(**template | {"PUBLIC_EXPONENT": b"\3"})


@pytest.mark.parametrize("key_type", ["rsa:1024", "p256"])
def test_a_salt_length_without_pss_is_a_usage_error(jeton, key_type):
    jeton(f"keygen --label k {key_type}")
    assert "--salt-length" in jeton.fails(2, "sign --output signature --salt-length 20 message")
