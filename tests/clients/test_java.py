"""The JDK's SunPKCS11 provider: keytool, jarsigner and the Java API."""

import os
from pathlib import Path

import pytest
from support import MODULE
from support.keys import P12_PASSWORD, make_identity
from support.recipes import recipe

PROVIDER = "-addprovider SunPKCS11 -providerArg jeton.cfg"
STORE = f'{PROVIDER} -keystore NONE -storetype PKCS11 -storepass "$PIN"'


@pytest.fixture
def configured(user):
    user.write("jeton.cfg", f"name = Jeton\nlibrary = {MODULE}\nslotListIndex = 0\n")
    return user


def test_recipe_signs_a_jar(user):
    assert "jar verified" in user.run(recipe("Java"))


def test_keytool_generates_requests_and_deletes(configured):
    printed = configured.run(f"""
        keytool {STORE} -genkeypair -alias alice -keyalg RSA -keysize 2048 -dname CN=alice
        keytool {STORE} -certreq -alias alice | openssl req -verify -noout
        keytool {STORE} -delete -alias alice
        keytool {STORE} -list
    """)
    assert "self-signature verify OK" in printed
    assert "contains 0 entries" in printed


@pytest.mark.parametrize("kind", ["rsa", "ec"])
def test_keytool_imports_a_key_that_signs(configured, kind):
    make_identity(configured, "alice", kind)
    printed = configured.run(f"""
        keytool {PROVIDER} -importkeystore -srckeystore alice.p12 -srcstorepass {P12_PASSWORD} \\
            -destkeystore NONE -deststoretype PKCS11 -deststorepass "$PIN"
        keytool {STORE} -certreq -alias alice | openssl req -verify -noout -pubkey -out public
        cmp public alice.pub
    """)
    assert "self-signature verify OK" in printed


def test_api_agrees_with_the_jdk(configured):
    source = Path(__file__).with_name("SunPkcs11Checks.java")
    assert "all checks passed" in configured.run(f'java "{source}" jeton.cfg "$PIN"')


def test_hkdf_agrees_with_the_jdk(configured):
    java = Path(os.environ["JETON_NEW_JDK"], "bin/java")
    source = Path(__file__).with_name("SunPkcs11Derivation.java")
    assert "all checks passed" in configured.run(f'"{java}" "{source}" jeton.cfg "$PIN"')


@pytest.mark.parametrize(
    "suite", ["TLS_RSA_WITH_AES_128_CBC_SHA256", "TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384"]
)
@pytest.mark.parametrize("is_new", [False, True])
def test_tls_key_schedule_runs_on_the_token(configured, is_new, suite):
    java = Path(os.environ["JETON_NEW_JDK"], "bin/java") if is_new else "java"
    make_identity(configured, "server", "rsa")
    source = Path(__file__).with_name("SunPkcs11Tls.java")
    printed = configured.run(f"""
        "{java}" -Djava.security.debug=provider:engine=keygenerator "{source}" \\
            jeton.cfg "$PIN" server.p12 {P12_PASSWORD} {suite} 2>&1
    """)
    assert f"ping pong over TLSv1.2 {suite}" in printed
    # The JDK names the provider of each generator that it has set up. Each side makes its keys
    # once, and both Finished messages.
    steps = {"MasterSecret": 1, "KeyMaterial": 1, "Prf": 2}
    for step, count in steps.items():
        for provider in ["SunPKCS11-Jeton", "SunJCE"]:
            assert printed.count(f"SunTls12{step} algorithm from: {provider}") == count, printed
    made_pre_master = "RsaPremasterSecret algorithm from: SunPKCS11-Jeton" in printed
    assert made_pre_master == suite.startswith("TLS_RSA")
