"""Moves private keys in and out of the token as PKCS #8, under a known wrapping key."""

from cryptography.hazmat.primitives import keywrap
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
)

from .header import ck

WRAPPING_KEY = bytes(range(32))


def import_key(session, key_type, der):
    wrapping_key = session.secret_key(ck.CKK_AES, WRAPPING_KEY, UNWRAP=True)
    wrapped = keywrap.aes_key_wrap_with_padding(WRAPPING_KEY, der)
    template = {"CLASS": ck.CKO_PRIVATE_KEY, "KEY_TYPE": key_type}
    return session.unwrap(ck.CKM_AES_KEY_WRAP_KWP, wrapping_key, wrapped, **template)


def export_key(session, key):
    wrapping_key = session.secret_key(ck.CKK_AES, WRAPPING_KEY, WRAP=True)
    wrapped = session.wrap(ck.CKM_AES_KEY_WRAP_KWP, wrapping_key, key)
    return keywrap.aes_key_unwrap_with_padding(WRAPPING_KEY, wrapped)


def to_pkcs8(private):
    return private.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())


def public_key_info(private):
    return private.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
