"""The TLS 1.2 key schedule, against the TLS1-PRF of OpenSSL's command."""

import subprocess

import pytest
from support import ck
from support.binding import mechanism

SECRET, CLIENT, SERVER = bytes(range(3, 51)), b"c" * 32, b"s" * 32
RANDOMS = ck.CK_SSL3_RANDOM_DATA(pClientRandom=CLIENT, pServerRandom=SERVER)

pytestmark = pytest.mark.parametrize("digest", ["SHA256", "SHA384", "SHA3_256"])


def prf(digest, seed, length):
    options = f"digest:{digest.replace('_', '-')} hexsecret:{SECRET.hex()} hexseed:{seed.hex()}"
    words = [word for option in options.split() for word in ("-kdfopt", option)]
    command = ["openssl", "kdf", "-binary", "-keylen", str(length), *words, "TLS1-PRF"]
    return subprocess.check_output(command)


def number(name):
    return getattr(ck, f"CKM_{name}")


@pytest.fixture
def base(session):
    return session.secret_key(ck.CKK_GENERIC_SECRET, SECRET)


@pytest.mark.parametrize("suffix", ["", "_DH"])
def test_master_secrets(session, base, digest, suffix):
    plain = ck.CK_TLS12_MASTER_KEY_DERIVE_PARAMS(
        RandomInfo=RANDOMS, prfHashMechanism=number(digest)
    )
    key = session.derive(mechanism(number(f"TLS12_MASTER_KEY_DERIVE{suffix}"), plain), base)
    assert session.get(key) == prf(digest, b"master secret" + CLIENT + SERVER, 48)

    extended = ck.CK_TLS12_EXTENDED_MASTER_KEY_DERIVE_PARAMS(
        pSessionHash=CLIENT, prfHashMechanism=number(digest)
    )
    how = mechanism(number(f"TLS12_EXTENDED_MASTER_KEY_DERIVE{suffix}"), extended)
    expected = prf(digest, b"extended master secret" + CLIENT, 48)
    assert session.get(session.derive(how, base)) == expected


@pytest.mark.parametrize(("mac", "key", "iv"), [(20, 16, 16), (0, 32, 4), (32, 0, 0)])
def test_key_block(session, base, digest, mac, key, iv):
    out = ck.CK_SSL3_KEY_MAT_OUT(pIVClient=bytes(iv), pIVServer=bytes(iv))
    params = ck.CK_TLS12_KEY_MAT_PARAMS(
        ulMacSizeInBits=8 * mac,
        ulKeySizeInBits=8 * key,
        ulIVSizeInBits=8 * iv,
        RandomInfo=RANDOMS,
        pReturnedKeyMaterial=out,
        prfHashMechanism=number(digest),
    )
    session.C_DeriveKey(mechanism(ck.CKM_TLS12_KEY_AND_MAC_DERIVE, params), base, {}, None)
    handles = out.hClientMacSecret, out.hServerMacSecret, out.hClientKey, out.hServerKey
    block = b"".join(session.get(handle) for handle in handles if handle)
    block += out.read("pIVClient") + out.read("pIVServer")
    assert block == prf(digest, b"key expansion" + SERVER + CLIENT, 2 * (mac + key + iv))


@pytest.mark.parametrize("name", ["TLS_KDF", "TLS12_KDF"])
@pytest.mark.parametrize(("context", "tail"), [(None, b""), (b"", b"\0\0"), (b"ab", b"\0\2ab")])
def test_exporter(session, base, digest, name, context, tail):
    params = ck.CK_TLS_KDF_PARAMS(
        prfMechanism=number(digest),
        pLabel=b"label",
        ulLabelLength=5,
        RandomInfo=RANDOMS,
        pContextData=context,
        ulContextDataLength=len(context or b""),
    )
    key = session.derive(mechanism(number(name), params), base, VALUE_LEN=100)
    assert session.get(key) == prf(digest, b"label" + CLIENT + SERVER + tail, 100)


@pytest.mark.parametrize("name", ["TLS_MAC", "TLS12_MAC"])
@pytest.mark.parametrize(("side", "label", "length"), [(1, b"server", 12), (2, b"client", 70)])
def test_finished(session, base, digest, name, side, label, length):
    params = ck.CK_TLS_MAC_PARAMS(
        prfHashMechanism=number(digest), ulMacLength=length, ulServerOrClient=side
    )
    expected = prf(digest, label + b" finished" + CLIENT + SERVER, length)
    assert session.sign(mechanism(number(name), params), base, [CLIENT, SERVER]) == expected
