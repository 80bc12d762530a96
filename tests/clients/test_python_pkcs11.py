"""python-pkcs11, with the mechanisms and templates that it picks by default."""

import sys

import pkcs11
import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from pkcs11 import Attribute, KeyType
from pkcs11.util import ec as ec_encoding
from pkcs11.util import rsa as rsa_encoding
from support import LABEL, MODULE, PIN
from support.keys import MESSAGE
from support.recipes import recipe

READABLE = {Attribute.SENSITIVE: False, Attribute.EXTRACTABLE: True}


@pytest.fixture
def session(user):
    library = pkcs11.lib(str(MODULE))
    try:
        with library.get_token(token_label=LABEL).open(user_pin=PIN, rw=True) as session:
            yield session
    finally:
        pkcs11.unload(str(MODULE))


def test_recipe(user):
    user.write("recipe.py", recipe("Python"))
    assert user.run(f'"{sys.executable}" recipe.py') == "True\n"


def test_aes_encrypts_and_signs(session):
    key = session.generate_key(KeyType.AES, 256)
    iv = session.generate_random(128)
    sealed = key.encrypt(MESSAGE, mechanism_param=iv)
    assert b"".join(key.encrypt([MESSAGE[:5], MESSAGE[5:]], mechanism_param=iv)) == sealed
    assert key.decrypt(sealed, mechanism_param=iv) == MESSAGE
    assert key.verify(MESSAGE, key.sign(MESSAGE))
    assert not key.verify(b"another message", key.sign(MESSAGE))


def test_rsa_signs_and_decrypts(session):
    public, private = session.generate_keypair(KeyType.RSA, 2048)
    theirs = serialization.load_der_public_key(rsa_encoding.encode_rsa_public_key(public))
    theirs.verify(private.sign(MESSAGE), MESSAGE, padding.PKCS1v15(), hashes.SHA512())
    oaep = padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA1(), None)
    assert private.decrypt(theirs.encrypt(MESSAGE, oaep)) == MESSAGE
    assert private.decrypt(public.encrypt(MESSAGE)) == MESSAGE


def test_imported_rsa_key_signs(session):
    theirs = rsa.generate_private_key(65537, 2048)
    der = theirs.private_bytes(
        serialization.Encoding.DER,
        serialization.PrivateFormat.TraditionalOpenSSL,
        serialization.NoEncryption(),
    )
    ours = session.create_object(rsa_encoding.decode_rsa_private_key(der))
    assert ours.sign(MESSAGE) == theirs.sign(MESSAGE, padding.PKCS1v15(), hashes.SHA512())


def test_ec_signs_and_derives(session):
    curve = {Attribute.EC_PARAMS: ec_encoding.encode_named_curve_parameters("secp256r1")}
    public, private = session.create_domain_parameters(
        KeyType.EC, curve, local=True
    ).generate_keypair()
    theirs = serialization.load_der_public_key(ec_encoding.encode_ec_public_key(public))
    signature = ec_encoding.encode_ecdsa_signature(private.sign(MESSAGE))
    theirs.verify(signature, MESSAGE, ec.ECDSA(hashes.SHA512()))

    peer = ec.generate_private_key(ec.SECP256R1())
    point = peer.public_key().public_bytes(
        serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint
    )
    shared = private.derive_key(
        KeyType.AES, 256, mechanism_param=(pkcs11.KDF.NULL, None, point), template=READABLE
    )
    assert shared[Attribute.VALUE] == peer.exchange(ec.ECDH(), theirs)


@pytest.mark.parametrize("wrapper", ["aes", "rsa"])
def test_wraps_and_unwraps(session, wrapper):
    if wrapper == "aes":
        wrapping = unwrapping = session.generate_key(KeyType.AES, 256)
    else:
        wrapping, unwrapping = session.generate_keypair(KeyType.RSA, 2048)
    key = session.generate_key(KeyType.AES, 128, template=READABLE)
    copy = unwrapping.unwrap_key(
        pkcs11.ObjectClass.SECRET_KEY, KeyType.AES, wrapping.wrap_key(key), template=READABLE
    )
    assert copy[Attribute.VALUE] == key[Attribute.VALUE]


def test_stored_key_is_found_and_destroyed(session):
    session.generate_key(KeyType.AES, 128, label="kept", store=True)
    session.get_key(label="kept").destroy()
    with pytest.raises(pkcs11.NoSuchKey):
        session.get_key(label="kept")
