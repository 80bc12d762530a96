"""Key derivation, against `hashlib`, `cryptography` and the `openssl` command."""

import hashlib
import subprocess

import pytest
from cryptography.hazmat.decrepit.ciphers.algorithms import TripleDES
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.kdf import hkdf, kbkdf, pbkdf2
from support import ck, mechanism

KEY, LABEL, CONTEXT, LENGTH = bytes(range(24)), b"label", b"context", 150
PBKDF2_HASHES = ["SHA1", "SHA224", "SHA256", "SHA384", "SHA512", "SHA512_224", "SHA512_256"]
HASHES = [*PBKDF2_HASHES, "SHA3_224", "SHA3_256", "SHA3_384", "SHA3_512"]


def by_hash(name, suffix=""):
    return getattr(ck, f"CKM_{'SHA_1' if name == 'SHA1' else name}{suffix}")


def derive(session, how, key_type=ck.CKK_GENERIC_SECRET, key=KEY, **template):
    base = session.secret_key(key_type, key, DERIVE=True)
    return session.get(session.derive(how, base, **template))


@pytest.mark.parametrize("name", HASHES)
def test_digest_of_a_key(session, name):
    how = getattr(ck, f"CKM_{name}_KEY_DERIVATION")
    assert derive(session, how) == hashlib.new(name.lower(), KEY).digest()


@pytest.mark.parametrize("name", HASHES)
def test_hkdf(session, name):
    params = ck.CK_HKDF_PARAMS(
        bExtract=True,
        bExpand=True,
        prfHashMechanism=by_hash(name),
        ulSaltType=ck.CKF_HKDF_SALT_DATA,
        pSalt=LABEL,
        pInfo=CONTEXT,
    )
    expected = hkdf.HKDF(getattr(hashes, name)(), LENGTH, LABEL, CONTEXT).derive(KEY)
    assert derive(session, mechanism(ck.CKM_HKDF_DERIVE, params), VALUE_LEN=LENGTH) == expected


@pytest.mark.parametrize("name", PBKDF2_HASHES)
@pytest.mark.parametrize("password", [b"", b"password" * 40], ids=len)
def test_pbkdf2(session, name, password):
    params = ck.CK_PKCS5_PBKD2_PARAMS2(
        saltSource=ck.CKZ_SALT_SPECIFIED,
        pSaltSourceData=LABEL,
        iterations=100,
        prf=getattr(ck, f"CKP_PKCS5_PBKD2_HMAC_{name}"),
        pPassword=password,
    )
    how = mechanism(ck.CKM_PKCS5_PBKD2, params)
    key = session.generate(how, KEY_TYPE=ck.CKK_GENERIC_SECRET, VALUE_LEN=LENGTH)
    expected = pbkdf2.PBKDF2HMAC(getattr(hashes, name)(), LENGTH, LABEL, 100).derive(password)
    assert session.get(key) == expected


def field(kind, value=None):
    return ck.CK_PRF_DATA_PARAM(type=getattr(ck, f"CK_SP800_108_{kind}"), pValue=value)


def prf_input(*start):
    """The layout that both references use: `start`, label, zero, context and a 32-bit length."""
    length = ck.CK_SP800_108_DKM_LENGTH_FORMAT(
        dkmLengthMethod=ck.CK_SP800_108_DKM_LENGTH_SUM_OF_KEYS, ulWidthInBits=32
    )
    texts = [field("BYTE_ARRAY", text) for text in (LABEL, b"\0", CONTEXT)]
    fields = [*start, *texts, field("DKM_LENGTH", length)]
    return {"ulNumberOfDataParams": len(fields), "pDataParams": fields}


def counter_mode(prf):
    counter = field("ITERATION_VARIABLE", ck.CK_SP800_108_COUNTER_FORMAT(ulWidthInBits=24))
    params = ck.CK_SP800_108_KDF_PARAMS(prfType=prf, **prf_input(counter))
    return mechanism(ck.CKM_SP800_108_COUNTER_KDF, params)


def their_counter_mode(kdf, algorithm, key):
    place = kbkdf.CounterLocation.BeforeFixed
    mode = kbkdf.Mode.CounterMode
    return kdf(algorithm, mode, LENGTH, 3, 4, place, LABEL, CONTEXT, None).derive(key)


@pytest.mark.parametrize("name", HASHES)
def test_counter_mode_over_hmac(session, name):
    expected = their_counter_mode(kbkdf.KBKDFHMAC, getattr(hashes, name)(), KEY)
    assert derive(session, counter_mode(by_hash(name, "_HMAC")), VALUE_LEN=LENGTH) == expected


@pytest.mark.parametrize(("name", "cipher"), [("AES", AES), ("DES3", TripleDES)])
def test_counter_mode_over_cmac(session, name, cipher):
    key = bytes(byte for byte in range(256) if byte.bit_count() % 2)[:24]
    how, key_type = counter_mode(getattr(ck, f"CKM_{name}_CMAC")), getattr(ck, f"CKK_{name}")
    expected = their_counter_mode(kbkdf.KBKDFCMAC, cipher, key)
    assert derive(session, how, key_type, key, VALUE_LEN=LENGTH) == expected


def test_feedback_mode(session):
    iv = bytes(range(32))
    options = {"mode": "feedback", "mac": "HMAC", "digest": "SHA256"}
    options |= {"hexkey": KEY.hex(), "hexseed": iv.hex()}
    options |= {"hexsalt": LABEL.hex(), "hexinfo": CONTEXT.hex()}
    command = ["openssl", "kdf", "-binary", "-keylen", str(LENGTH)]
    for name, value in options.items():
        command += ["-kdfopt", f"{name}:{value}"]
    expected = subprocess.check_output([*command, "KBKDF"])

    counter = field("COUNTER", ck.CK_SP800_108_COUNTER_FORMAT(ulWidthInBits=32))
    params = ck.CK_SP800_108_FEEDBACK_KDF_PARAMS(
        prfType=ck.CKM_SHA256_HMAC, pIV=iv, **prf_input(field("ITERATION_VARIABLE"), counter)
    )
    how = mechanism(ck.CKM_SP800_108_FEEDBACK_KDF, params)
    assert derive(session, how, VALUE_LEN=LENGTH) == expected
