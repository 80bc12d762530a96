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
