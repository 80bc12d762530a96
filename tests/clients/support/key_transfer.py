"""Moves key pairs between the token and `cryptography`, in the standard encodings."""

from cryptography.hazmat.primitives import hashes, keywrap
from cryptography.hazmat.primitives import serialization as ser

from .header import ck

# Named as in `CKM_SHA256_RSA_PKCS` and `CKG_MGF1_SHA256`.
HASHES = {
    name: getattr(hashes, name)()
    for name in ["SHA1"]
    + [f"SHA{kind}{bits}" for kind in ("", "3_") for bits in (224, 256, 384, 512)]
}
KEK = bytes(range(32))


def digest_mechanism(name):
    return ck.CKM_SHA_1 if name == "SHA1" else getattr(ck, f"CKM_{name}")


def pkcs8(key):
    return key.private_bytes(ser.Encoding.DER, ser.PrivateFormat.PKCS8, ser.NoEncryption())


def public_key_info(key):
    return key.public_key().public_bytes(ser.Encoding.DER, ser.PublicFormat.SubjectPublicKeyInfo)


def import_private(session, key_type, der, **template):
    kek = session.secret_key(ck.CKK_AES, KEK, UNWRAP=True)
    wrapped = keywrap.aes_key_wrap_with_padding(KEK, der)
    template |= {"CLASS": ck.CKO_PRIVATE_KEY, "KEY_TYPE": key_type}
    return session.unwrap(ck.CKM_AES_KEY_WRAP_KWP, kek, wrapped, **template)


def export_private(session, handle):
    kek = session.secret_key(ck.CKK_AES, KEK, WRAP=True)
    return keywrap.aes_key_unwrap_with_padding(
        KEK, session.wrap(ck.CKM_AES_KEY_WRAP_KWP, kek, handle)
    )


def generate(session, how, **public):
    """A pair made on the token, and the same key in `cryptography`, which validates it."""
    private = {"SENSITIVE": False, "EXTRACTABLE": True, "UNWRAP": True}
    public, private = session.generate_pair(how, public | {"WRAP": True}, private)
    return public, private, ser.load_der_private_key(export_private(session, private), None)


def openssl_key(account, options):
    """A `PrivateKeyInfo` from `openssl genpkey`, which is also left in `key.pem`."""
    account.run(f"openssl genpkey {options} -out key.pem")
    account.run("openssl pkcs8 -topk8 -nocrypt -in key.pem -outform DER -out key.der")
    return account.read("key.der")
