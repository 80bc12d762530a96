"""DSA against `cryptography`."""

import pytest
from cryptography.hazmat.primitives import serialization as ser
from cryptography.hazmat.primitives.asymmetric import dsa, utils
from support import ck, mechanism
from support.key_transfer import (
    HASHES,
    digest_mechanism,
    export_private,
    import_private,
    pkcs8,
    public_key_info,
)
from support.keys import MESSAGE

pytestmark = pytest.mark.filterwarnings("ignore:DSA is deprecated")


@pytest.fixture
def account(account):
    account.configure("legacy_mechanisms = true")
    return account


def check_signatures(session, public, private, key):
    half = key.parameters().parameter_numbers().q.bit_length() // 8
    for name in ["SHA1", "SHA224", "SHA256", "SHA384", "SHA512"]:
        digest = session.digest(digest_mechanism(name), MESSAGE)
        for how, data in [(getattr(ck, f"CKM_DSA_{name}"), MESSAGE), (ck.CKM_DSA, digest)]:
            ours = session.sign(how, private, data)
            assert len(ours) == 2 * half
            r, s = (int.from_bytes(part, "big") for part in (ours[:half], ours[half:]))
            key.public_key().verify(utils.encode_dss_signature(r, s), MESSAGE, HASHES[name])
            theirs = utils.decode_dss_signature(key.sign(MESSAGE, HASHES[name]))
            session.verify(how, public, data, b"".join(n.to_bytes(half, "big") for n in theirs))


@pytest.mark.parametrize(
    ("bits", "asked", "subprime_bits"),
    [(1024, {}, 160), (2048, {}, 224), (2048, {"SUBPRIME_BITS": 256}, 256), (3072, {}, 256)],
)
def test_generated_groups_and_keys(session, bits, asked, subprime_bits):
    how = mechanism(ck.CKM_DSA_PARAMETER_GEN)
    made = session.new_object("C_GenerateKey", how, {"PRIME_BITS": bits} | asked)
    group = {name: session.get(made, name) for name in ["PRIME", "SUBPRIME", "BASE"]}
    public, private = session.generate_pair(ck.CKM_DSA_KEY_PAIR_GEN, group, {"EXTRACTABLE": True})
    key = ser.load_der_private_key(export_private(session, private), None)
    assert key.key_size == bits
    assert key.parameters().parameter_numbers().q.bit_length() == subprime_bits
    assert session.get(public, "PUBLIC_KEY_INFO") == public_key_info(key)
    check_signatures(session, public, private, key)


def test_an_unwrapped_key(session):
    key = dsa.generate_private_key(1024)
    private = import_private(session, ck.CKK_DSA, pkcs8(key))
    assert export_private(session, private) == pkcs8(key)
    assert session.get(private, "PUBLIC_KEY_INFO") == public_key_info(key)
    group = {name: session.get(private, name) for name in ["PRIME", "SUBPRIME", "BASE"]}
    value = key.public_key().public_numbers().y.to_bytes(128, "big")
    public = session.create(CLASS=ck.CKO_PUBLIC_KEY, KEY_TYPE=ck.CKK_DSA, VALUE=value, **group)
    check_signatures(session, public, private, key)


def test_the_largest_group(session):
    q = 0x996F967F6C8E388D9E28D01E205FBA957A5698B1
    p = q * (2**9840 + 32570) + 1
    g = pow(2, (p - 1) // q, p)
    assert p.bit_length() == 10_000
    group = {"PRIME": p, "SUBPRIME": q, "BASE": g}
    group = {name: number.to_bytes(1250, "big") for name, number in group.items()}
    public, private = session.generate_pair(ck.CKM_DSA_KEY_PAIR_GEN, group)
    digest = bytes(range(20))
    signature = session.sign(ck.CKM_DSA, private, digest)
    session.verify(ck.CKM_DSA, public, digest, signature)

    # `cryptography` builds no key of this size, so this is section 4.7 of FIPS 186-4.
    parts = signature[:20], signature[20:], digest, session.get(public)
    r, s, z, y = (int.from_bytes(part, "big") for part in parts)
    w = pow(s, -1, q)
    assert pow(g, z * w % q, p) * pow(y, r * w % q, p) % p % q == r
