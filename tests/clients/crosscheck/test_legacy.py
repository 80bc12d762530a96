"""Derivation and CBC-MAC with DES, and RSA with MD5, against `openssl`."""

import subprocess

import pytest
from support import ck, mechanism
from support.key_transfer import import_private, openssl_key

KEY = bytes.fromhex("0123456789abcdef23456789abcdef01456789abcdef0123")
IV, DATA = b"eight iv", b"Now is the time for all "
CIPHERS = {"DES": ("des", 8), "DES2": ("des-ede", 16), "DES3": ("des-ede3", 24)}


@pytest.fixture
def account(account):
    account.configure("legacy_mechanisms = true")
    return account


def encrypt(kind, mode, iv, data):
    name, length = CIPHERS[kind]
    command = f"openssl enc -provider legacy -provider default -nopad -{name}-{mode}"
    command += f" -K {KEY[:length].hex()}" + (f" -iv {iv.hex()}" if iv else "")
    return subprocess.check_output(command.split(), input=data)


def key_of(session, kind):
    return session.secret_key(getattr(ck, f"CKK_{kind}"), KEY[: CIPHERS[kind][1]], DERIVE=True)


@pytest.mark.parametrize(("kind", "stem"), [("DES", "DES"), ("DES2", "DES3"), ("DES3", "DES3")])
def test_derivation_by_encryption(session, kind, stem):
    ecb = ck.CK_KEY_DERIVATION_STRING_DATA(pData=DATA, ulLen=len(DATA))
    cbc = ck.CK_DES_CBC_ENCRYPT_DATA_PARAMS(iv=IV, pData=DATA, length=len(DATA))
    for mode, params, iv in [("ECB", ecb, None), ("CBC", cbc, IV)]:
        how = mechanism(getattr(ck, f"CKM_{stem}_{mode}_ENCRYPT_DATA"), params)
        derived = session.derive(how, key_of(session, kind))
        assert session.get(derived) == encrypt(kind, mode.lower(), iv, DATA)


@pytest.mark.parametrize("kind", ["DES2", "DES3"])
@pytest.mark.parametrize("length", [17, 24])
def test_cbc_mac(session, kind, length):
    key, data = key_of(session, kind), DATA[:length]
    expected = encrypt(kind, "cbc", bytes(8), data.ljust(24, b"\0"))[-8:]
    assert session.sign(ck.CKM_DES3_MAC, key, data) == expected[:4]
    assert session.sign(mechanism(ck.CKM_DES3_MAC_GENERAL, 8), key, data) == expected


def test_rsa_with_md5(session, user, tmp_path):
    der, path = openssl_key(user, "-algorithm RSA"), tmp_path / "md5-key.der"
    path.write_bytes(der)
    command = ["openssl", "dgst", "-md5", "-keyform", "DER", "-sign", path]
    key = import_private(session, ck.CKK_RSA, der)
    expected = subprocess.check_output(command, input=DATA)
    assert session.sign(ck.CKM_MD5_RSA_PKCS, key, DATA) == expected
