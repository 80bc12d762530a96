"""The successors of `CKM_ECDH_AES_KEY_WRAP`, against `cryptography`."""

import pytest
from cryptography.hazmat.primitives import hashes, keywrap
from cryptography.hazmat.primitives.asymmetric import ec, x448, x25519
from cryptography.hazmat.primitives.kdf.x963kdf import X963KDF
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from support import ck, mechanism
from support.key_transfer import pkcs8

TARGET = bytes(range(21))
PARAMS = ck.CK_ECDH_AES_KEY_WRAP_PARAMS(ulAESKeyBits=256, kdf=ck.CKD_SHA256_KDF, pSharedData=b"x")


def aes_key(secret):
    return X963KDF(hashes.SHA256(), 32, b"x").derive(secret)


def rewrap(session, how, key_type, key, header, secret):
    """Unwraps on the token what was wrapped here, and has the token wrap it again."""
    kek = session.secret_key(ck.CKK_AES, bytes(16), UNWRAP=True)
    moved = keywrap.aes_key_wrap_with_padding(bytes(16), pkcs8(key))
    private = session.unwrap(
        ck.CKM_AES_KEY_WRAP_KWP,
        kek,
        moved,
        CLASS=ck.CKO_PRIVATE_KEY,
        KEY_TYPE=key_type,
        UNWRAP=True,
    )
    public = session.new_object(
        "C_DeriveKey", mechanism(ck.CKM_PUB_KEY_FROM_PRIV_KEY), private, {"WRAP": True}
    )
    how = mechanism(how, PARAMS)
    wrapped = header + keywrap.aes_key_wrap_with_padding(aes_key(secret), TARGET)
    target = session.unwrap(how, private, wrapped, KEY_TYPE=ck.CKK_GENERIC_SECRET)
    assert session.get(target) == TARGET
    wrapped = session.wrap(how, public, target)
    return wrapped[: len(header)], wrapped[len(header) :]


@pytest.mark.parametrize(
    ("curve", "prefix"), [(ec.SECP256R1(), b"\4\x41"), (ec.SECP521R1(), b"\4\x81\x85")]
)
def test_the_cofactor_wrap_sends_its_point_in_der(session, curve, prefix):
    key, sender = ec.generate_private_key(curve), ec.generate_private_key(curve).public_key()
    header = prefix + sender.public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
    how, secret = ck.CKM_ECDH_COF_AES_KEY_WRAP, key.exchange(ec.ECDH(), sender)
    header, body = rewrap(session, how, ck.CKK_EC, key, header, secret)
    assert header.startswith(prefix)
    sender = ec.EllipticCurvePublicKey.from_encoded_point(curve, header[len(prefix) :])
    secret = key.exchange(ec.ECDH(), sender)
    assert keywrap.aes_key_unwrap_with_padding(aes_key(secret), body) == TARGET


@pytest.mark.parametrize(
    ("private", "public"),
    [(x25519.X25519PrivateKey, x25519.X25519PublicKey), (x448.X448PrivateKey, x448.X448PublicKey)],
)
def test_the_montgomery_wrap_sends_its_point_bare(session, private, public):
    key, sender = private.generate(), private.generate().public_key()
    header = sender.public_bytes(Encoding.Raw, PublicFormat.Raw)
    how, secret = ck.CKM_ECDH_X_AES_KEY_WRAP, key.exchange(sender)
    header, body = rewrap(session, how, ck.CKK_EC_MONTGOMERY, key, header, secret)
    secret = key.exchange(public.from_public_bytes(header))
    assert keywrap.aes_key_unwrap_with_padding(aes_key(secret), body) == TARGET
