"""RSA-PSS keys keep their algorithm identifier, and what it binds them to."""

import pytest
from support import ck, mechanism, refused
from support.key_transfer import export_private, import_private, openssl_key

PSS = "-quiet -algorithm RSA-PSS -pkeyopt rsa_keygen_bits:"


def bound(**options):
    return "".join(f" -pkeyopt rsa_pss_keygen_{name}:{value}" for name, value in options.items())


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


def test_a_hash_that_pss_lacks_is_named(jeton, account):
    openssl_key(account, PSS + "1024" + bound(md="sha512-256"))
    assert "RSA-PSS with the hash 2.16.840.1.101.3.4.2.6" in jeton.fails(6, "import key.pem")


def test_a_plain_key_and_a_pss_certificate_for_it_are_one(jeton, account):
    der = openssl_key(account, PSS + "1024")
    account.run("openssl req -x509 -key key.pem -subj /CN=pss -out certificate")
    # The RSAPrivateKey alone, which is the last field.
    account.write("plain", der[der.index(b"\x30\x82", 4) :])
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
