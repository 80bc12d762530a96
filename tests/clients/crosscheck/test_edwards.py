"""Edwards and Montgomery keys, against `cryptography` and PyCryptodome."""

import pytest
from Cryptodome.Hash import SHA512, SHAKE256
from Cryptodome.Signature import eddsa
from cryptography.hazmat.primitives.asymmetric import ed448, ed25519, x448, x25519
from cryptography.hazmat.primitives.serialization import load_der_public_key
from support import ck, mechanism, refused
from support.pkcs8 import export_key, import_key, public_key_info, to_pkcs8

MESSAGE = bytes(range(256)) * 3
EDWARDS = {"edwards25519": ed25519.Ed25519PrivateKey, "edwards448": ed448.Ed448PrivateKey}
MONTGOMERY = {"curve25519": x25519.X25519PrivateKey, "curve448": x448.X448PrivateKey}


def named(curve):
    return bytes([0x13, len(curve)]) + curve.encode()


@pytest.mark.parametrize("curve", EDWARDS | MONTGOMERY)
def test_keys_travel_as_pkcs8(session, curve):
    theirs = (EDWARDS | MONTGOMERY)[curve].generate()
    key_type = ck.CKK_EC_EDWARDS if curve in EDWARDS else ck.CKK_EC_MONTGOMERY
    key = import_key(session, key_type, to_pkcs8(theirs))
    assert session.get(key) == theirs.private_bytes_raw()
    assert session.get(key, "PUBLIC_KEY_INFO") == public_key_info(theirs)
    assert export_key(session, key) == to_pkcs8(theirs)


@pytest.mark.parametrize("curve", EDWARDS)
@pytest.mark.parametrize("pre_hash", [False, True])
@pytest.mark.parametrize("context", [b"", b"context", bytes(255)], ids=len)
def test_signatures_are_the_same(session, curve, pre_hash, context):
    public, private = session.generate_pair(
        ck.CKM_EC_EDWARDS_KEY_PAIR_GEN,
        {"EC_PARAMS": named(curve)},
        {"SENSITIVE": False, "EXTRACTABLE": True},
    )
    theirs = eddsa.new(eddsa.import_private_key(session.get(private)), "rfc8032", context)
    hasher = SHA512 if curve == "edwards25519" else SHAKE256
    expected = theirs.sign(hasher.new(MESSAGE) if pre_hash else MESSAGE)

    how = mechanism(ck.CKM_EDDSA, ck.CK_EDDSA_PARAMS(phFlag=pre_hash, pContextData=context))
    if not (pre_hash or context):
        how = ck.CKM_EDDSA
    assert session.sign(how, private, [MESSAGE[:137], MESSAGE[137:]]) == expected
    session.verify(how, public, MESSAGE, expected)


@pytest.mark.parametrize("curve", MONTGOMERY)
def test_agreement_gives_the_same_secret(session, curve):
    public, private = session.generate_pair(
        ck.CKM_EC_MONTGOMERY_KEY_PAIR_GEN, {"EC_PARAMS": named(curve)}
    )
    theirs = MONTGOMERY[curve].generate()
    peer = theirs.public_key()
    params = ck.CK_ECDH1_DERIVE_PARAMS(kdf=ck.CKD_NULL, pPublicData=peer.public_bytes_raw())
    secret = session.derive(mechanism(ck.CKM_ECDH1_DERIVE, params), private)
    ours = load_der_public_key(session.get(public, "PUBLIC_KEY_INFO"))
    assert session.get(secret) == theirs.exchange(ours)


def test_every_ed25519_point_of_small_order_is_refused(session):
    order = 2**252 + 27742317777372353535851937790883648493
    # The point whose y is 5 generates the whole group, eight times the order.
    generator = eddsa.import_public_key((5).to_bytes(32, "little")).pointQ * order
    points = {tuple(map(int, (generator * times).xy)) for times in range(1, 9)}
    assert len(points) == 8
    for x, y in points:
        with refused(ck.CKR_ATTRIBUTE_VALUE_INVALID):
            session.create(
                CLASS=ck.CKO_PUBLIC_KEY,
                KEY_TYPE=ck.CKK_EC_EDWARDS,
                EC_PARAMS=named("edwards25519"),
                EC_POINT=(y | (x & 1) << 255).to_bytes(32, "little"),
            )
