"""NSS's tools: modutil, certutil, pk12util, cmsutil and crlutil."""

from contextlib import contextmanager

import pytest
from cryptography import x509
from support import PIN, ck
from support.keys import MESSAGE, P12_PASSWORD, make_identity
from support.recipes import recipe

CERTUTIL = "certutil -d sql:nssdb -h demo -f pin"
PK12UTIL = f"pk12util -d sql:nssdb -K {PIN} -W {P12_PASSWORD}"
CMSUTIL = f"cmsutil -d sql:nssdb -p {PIN}"
NSS_VENDOR = 0xCE534350
CKO_NSS_CRL, CKO_NSS_SMIME, CKO_NSS_TRUST = NSS_VENDOR + 1, NSS_VENDOR + 2, NSS_VENDOR + 3
CKA_NSS_EMAIL, CKA_NSS_SMIME_TIMESTAMP = NSS_VENDOR + 2, NSS_VENDOR + 4


@pytest.fixture(params=["system", "firefox"])
def alice(user, request):
    """The recipe's database, with the RSA key and certificate "alice" on the token.

    The tools also run on Firefox's own NSS, which is new enough to use the 3.2 functions.
    """
    if request.param == "firefox":
        user.env["LD_LIBRARY_PATH"] = "/usr/lib/firefox-esr"
        assert "firefox-esr/libnss3.so" in user.run("ldd /usr/bin/certutil")
    assert "demo:alice" in user.run(recipe("NSS"))
    return user


@contextmanager
def logged_in(module):
    with module.initialized():
        yield module.open(module.slots()[0], PIN)


def on_token(module, **template):
    with logged_in(module) as session:
        return session.find(**template)


def certificate(account, name):
    return x509.load_pem_x509_certificate(account.read(name))


def trust_of(account, nickname):
    lines = account.run(f"{CERTUTIL} -L").splitlines()
    return [line.split()[-1] for line in lines if line.startswith(f"demo:{nickname} ")]


def test_modutil_lists_and_removes_the_module(alice):
    assert "Token Name: demo" in alice.run("modutil -dbdir sql:nssdb -list Jeton")
    alice.run("modutil -dbdir sql:nssdb -delete Jeton -force")
    assert "Jeton" not in alice.run("modutil -dbdir sql:nssdb -list")


@pytest.mark.parametrize("key", ["rsa -g 2048", "ec -q nistp256", "ec -q nistp384"])
def test_certutil_issues_a_certificate(alice, key):
    alice.run(f"""
        {CERTUTIL} -S -c demo:alice -v 1 -m 2 -n bob -s CN=bob -t ,, -k {key} -z noise
        {CERTUTIL} -L -n demo:alice -a > alice.pem
        {CERTUTIL} -L -n demo:bob -a > bob.pem
    """)
    issued, issuer = certificate(alice, "bob.pem"), certificate(alice, "alice.pem")
    issued.verify_directly_issued_by(issuer)
    assert "bob" in alice.run(f"{CERTUTIL} -K")
    alice.run(f"{CERTUTIL} -F -n demo:bob")
    assert "bob" not in alice.run(f"{CERTUTIL} -K; {CERTUTIL} -L")


def test_certificates_are_listed_without_the_pin(alice):
    assert "BEGIN CERTIFICATE" in alice.run("certutil -d sql:nssdb -L -n demo:alice -a")


def test_trust_is_kept_on_the_token_and_changes(alice, module):
    assert trust_of(alice, "alice") == ["CTu,Cu,Cu"]
    alice.run(f"{CERTUTIL} -M -n demo:alice -t P,,")
    # A new database shows that the trust lives on the token.
    alice.run("rm nssdb/*.db; certutil -d sql:nssdb -N --empty-password")
    assert trust_of(alice, "alice") == ["Pu,u,u"]
    assert on_token(module, CLASS=CKO_NSS_TRUST) + on_token(module, CLASS=ck.CKO_TRUST)


@pytest.mark.parametrize("kind", ["rsa", "ec"])
def test_pk12util_imports(alice, module, kind):
    make_identity(alice, "root", "ec")
    make_identity(alice, "bob", kind, issuer="root")
    alice.run(f"""
        certutil -d sql:nssdb -A -n root -t C,C, -i root.pem
        {PK12UTIL} -h demo -i bob.p12
        {CMSUTIL} -S -N demo:bob -Y NONE -G -i message -o signed
        openssl cms -verify -inform DER -in signed -CAfile root.pem -out opened
    """)
    assert alice.read("opened") == MESSAGE
    assert len(on_token(module, CLASS=ck.CKO_PRIVATE_KEY)) == 2


@pytest.mark.parametrize("key", ["rsa -g 2048", "ec -q nistp256"])
def test_pk12util_exports_an_extractable_key(alice, key):
    alice.run(f"""
        {CERTUTIL} -S -x -m 2 -n bob -s CN=bob -t ,, -k {key} -z noise \\
            --keyAttrFlags token,private,sensitive,extractable
        {PK12UTIL} -n demo:bob -o bob.p12
        openssl pkcs12 -in bob.p12 -passin pass:{P12_PASSWORD} -noenc -legacy -out bob.pem
        openssl dgst -sha256 -sign bob.pem -out signature message
        {CERTUTIL} -L -n demo:bob -a | openssl x509 -pubkey -noout > bob.pub
        openssl dgst -sha256 -verify bob.pub -signature signature message
    """)


def test_pk12util_cannot_export_other_keys(alice):
    alice.run(f"{PK12UTIL} -n demo:alice -o alice.p12", succeeds=False)


def test_cmsutil_signs_and_decrypts(alice):
    alice.run(f"""
        {CERTUTIL} -L -n demo:alice -a > alice.pem
        {CMSUTIL} -S -N demo:alice -i message -o signed
        openssl cms -verify -inform DER -in signed -CAfile alice.pem -out verified
        openssl cms -encrypt -binary -aes256 -in message -outform DER -out sealed alice.pem
        {CMSUTIL} -D -i sealed -o opened
    """)
    assert alice.read("verified") == alice.read("opened") == MESSAGE


def test_smime_profile_is_stored_and_found(alice, module):
    # NSS saves a correspondent's profile on the token where it finds their old one.
    alice.run("""
        openssl req -new -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout bob.key \\
            -subj /CN=bob/emailAddress=bob@example.org -out bob.pem
    """)
    subject = certificate(alice, "bob.pem").subject.public_bytes()
    profile = {"CLASS": CKO_NSS_SMIME, "TOKEN": True, "SUBJECT": subject, "VALUE": b"\x30\x00"}
    with logged_in(module) as session:
        # NSS 3.87 looks for the address without the terminator that it stores.
        for address in [b"bob@example.org", b"bob@example.org\0"]:
            old = profile | {CKA_NSS_EMAIL: address, CKA_NSS_SMIME_TIMESTAMP: b"200101000000Z"}
            superseded = session.new_object("C_CreateObject", old)
        superseded = session.get(superseded, "UNIQUE_ID")
    alice.run("certutil -d sql:nssdb -E -n bob -t ,, -i bob.pem")
    with logged_in(module) as session:
        newest = session.find(CLASS=CKO_NSS_SMIME)[0]
        assert session.get(newest, CKA_NSS_EMAIL) == b"bob@example.org\0"
        assert session.find(UNIQUE_ID=superseded) == []


def test_crl_is_stored_and_found(alice, module):
    alice.write("crl.txt", "update=20250101000000Z\naddcert 4660 20250101000000Z\n")
    alice.run("crlutil -d sql:nssdb -f pin -h demo -G -n demo:alice -c crl.txt -o alice.crl")
    assert on_token(module, CLASS=CKO_NSS_CRL)
    assert "4660" in alice.run("crlutil -d sql:nssdb -f pin -L -n demo:alice")
