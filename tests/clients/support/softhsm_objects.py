"""Objects of every kind for a token of SoftHSM's, and ways to compare them after a move."""

from . import Error, ck
from .header import names
from .keys import MESSAGE

# What SoftHSM has where Jeton computes a value, or has no attribute.
UNSET = {
    "CKA_ALLOWED_MECHANISMS": b"",
    "CKA_CHECK_VALUE": b"",
    "CKA_PUBLIC_KEY_INFO": b"",
    "CKA_VALUE_LEN": bytes(8),
}
P256 = bytes.fromhex("06082a8648ce3d030107")


def attributes(session):
    """All that can be read of each object, by label and class."""
    objects = {}
    for handle in session.find(TOKEN=True):
        values = {}
        for attribute, name in names("CKA_").items():
            try:
                values[name] = session.get(handle, attribute)
            except Error as error:
                if error.code == ck.CKR_ATTRIBUTE_SENSITIVE:
                    values[name] = "sensitive"
        objects[values["CKA_LABEL"], values["CKA_CLASS"]] = values
    return objects


def fill(session, group):
    """Objects of every class and key type that both tokens have."""

    def pair(label, how, public, **private):
        common = {"TOKEN": True, "LABEL": label, "ID": label}
        session.generate_pair(how, common | public, common | {"SENSITIVE": True} | private)

    rsa = {"MODULUS_BITS": 1024, "PUBLIC_EXPONENT": b"\1\0\1"}
    pair("rsa", ck.CKM_RSA_PKCS_KEY_PAIR_GEN, rsa, ALLOWED_MECHANISMS=[ck.CKM_SHA256_RSA_PKCS])
    pair("ec", ck.CKM_EC_KEY_PAIR_GEN, {"EC_PARAMS": P256}, ALWAYS_AUTHENTICATE=True)
    pair("ed25519", ck.CKM_EC_EDWARDS_KEY_PAIR_GEN, {"EC_PARAMS": b"\x13\x0cedwards25519"})
    pair("ed448", ck.CKM_EC_EDWARDS_KEY_PAIR_GEN, {"EC_PARAMS": b"\x06\x03\x2b\x65\x71"})
    pair("dh", ck.CKM_DH_PKCS_KEY_PAIR_GEN, {"PRIME": group["p"].contents[1:], "BASE": b"\2"})
    hidden = {"TOKEN": True, "SENSITIVE": True, "EXTRACTABLE": False}
    session.generate(ck.CKM_AES_KEY_GEN, LABEL="aes", VALUE_LEN=32, **hidden)
    session.generate(ck.CKM_DES3_KEY_GEN, LABEL="des3", **hidden)
    session.generate(ck.CKM_GENERIC_SECRET_KEY_GEN, LABEL="hmac", VALUE_LEN=40, **hidden)
    session.secret_key(
        ck.CKK_AES, bytes(16), TOKEN=True, LABEL="open", PRIVATE=False, END_DATE="20400101"
    )
    session.secret_key(
        ck.CKK_AES,
        bytes(range(24)),
        TOKEN=True,
        LABEL="dated",
        ID=b"",
        DESTROYABLE=False,
        MODIFIABLE=False,
    )
    session.create(CLASS=ck.CKO_DATA, TOKEN=True, LABEL=b"\xff", APPLICATION="app", VALUE="data")


def signatures(session):
    results = []
    for label, how, kind in [
        ("rsa", ck.CKM_SHA256_RSA_PKCS, ck.CKO_PRIVATE_KEY),
        ("imported", ck.CKM_SHA256_RSA_PKCS, ck.CKO_PRIVATE_KEY),
        ("ed25519", ck.CKM_EDDSA, ck.CKO_PRIVATE_KEY),
        ("ed448", ck.CKM_EDDSA, ck.CKO_PRIVATE_KEY),
        ("aes", ck.CKM_AES_CMAC, ck.CKO_SECRET_KEY),
        ("hmac", ck.CKM_SHA256_HMAC, ck.CKO_SECRET_KEY),
    ]:
        (key,) = session.find(LABEL=label, CLASS=kind)
        results.append(session.sign(how, key, MESSAGE))
    return results
