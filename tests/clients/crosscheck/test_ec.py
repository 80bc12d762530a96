"""ECDSA, ECDH and Diffie-Hellman against `cryptography` and `openssl`."""

import pytest
from cryptography.hazmat.primitives import keywrap
from cryptography.hazmat.primitives import serialization as ser
from cryptography.hazmat.primitives.asymmetric import ec, utils, x448, x25519
from cryptography.hazmat.primitives.kdf.concatkdf import ConcatKDFHash
from cryptography.hazmat.primitives.kdf.x963kdf import X963KDF
from support import PIN, ck, mechanism
from support.key_transfer import (
    HASHES,
    export_private,
    generate,
    import_private,
    openssl_key,
    pkcs8,
    public_key_info,
)

MESSAGE = b"a message"
GENERIC = {"KEY_TYPE": ck.CKK_GENERIC_SECRET}
CURVES = ["secp224r1", "prime256v1", "secp384r1", "secp521r1", "secp256k1"] + [
    f"brainpoolP{bits}r1" for bits in (224, 256, 320, 384, 512)
]


def generate_on(session, name, how=ck.CKM_EC_KEY_PAIR_GEN):
    return generate(session, how, EC_PARAMS=bytes([0x13, len(name)]) + name.encode())


def point(key):
    return key.public_key().public_bytes(ser.Encoding.X962, ser.PublicFormat.UncompressedPoint)


def ecdh(peer, kdf=ck.CKD_NULL, shared=None, kind=ck.CKM_ECDH1_DERIVE):
    return mechanism(kind, ck.CK_ECDH1_DERIVE_PARAMS(kdf=kdf, pSharedData=shared, pPublicData=peer))


def as_der(signature):
    half = len(signature) // 2
    return utils.encode_dss_signature(
        *(int.from_bytes(n, "big") for n in (signature[:half], signature[half:]))
    )


def openssl_secret(session, user, peer):
    """What `key.pem` shares with a public key of the token."""
    user.write("peer.der", session.get(peer, "PUBLIC_KEY_INFO"))
    user.run("openssl pkeyutl -derive -inkey key.pem -peerkey peer.der -peerform DER -out secret")
    return user.read("secret")


@pytest.mark.parametrize("curve", CURVES)
def test_every_curve_agrees_with_openssl(session, user, curve):
    der = openssl_key(user, f"-algorithm EC -pkeyopt ec_paramgen_curve:{curve}")
    imported = import_private(session, ck.CKK_EC, der)
    assert export_private(session, imported) == der

    user.write("message", MESSAGE)
    user.write("signature", as_der(session.sign(ck.CKM_ECDSA_SHA512, imported, MESSAGE)))
    user.run("openssl dgst -sha512 -prverify key.pem -signature signature message")

    public, private = session.generate_pair(
        ck.CKM_EC_KEY_PAIR_GEN, {"EC_PARAMS": session.get(imported, "EC_PARAMS")}
    )
    for kind in ck.CKM_ECDH1_DERIVE, ck.CKM_ECDH1_COFACTOR_DERIVE:
        derived = session.derive(
            ecdh(session.get(imported, "EC_POINT"), kind=kind), private, **GENERIC
        )
        assert session.get(derived) == openssl_secret(session, user, public)


def test_p192_agrees_with_openssl(user, module):
    user.configure("legacy_mechanisms = true")
    with module.initialized():
        session = module.open(module.slots()[0], PIN)
        test_every_curve_agrees_with_openssl(session, user, "prime192v1")


def test_a_curve_given_in_full_is_recognised(session, user):
    options = "-algorithm EC -pkeyopt ec_paramgen_curve:P-384 -pkeyopt ec_param_enc:explicit"
    imported = import_private(session, ck.CKK_EC, openssl_key(user, options))
    user.run("openssl ec -in key.pem -param_enc named_curve -pubout -outform DER -out public.der")
    assert session.get(imported, "PUBLIC_KEY_INFO") == user.read("public.der")


@pytest.mark.parametrize("curve", ["P-224", "P-256", "P-521"])
def test_ecdsa_with_every_hash(session, curve):
    public, private, key = generate_on(session, curve)
    assert session.get(public, "PUBLIC_KEY_INFO") == public_key_info(key)
    size = (key.key_size + 7) // 8
    for name, algorithm in HASHES.items():
        how = getattr(ck, f"CKM_ECDSA_{name}")
        for data in MESSAGE, [MESSAGE[:3], MESSAGE[3:]]:
            key.public_key().verify(
                as_der(session.sign(how, private, data)), MESSAGE, ec.ECDSA(algorithm)
            )
            numbers = utils.decode_dss_signature(key.sign(MESSAGE, ec.ECDSA(algorithm)))
            session.verify(how, public, data, b"".join(n.to_bytes(size, "big") for n in numbers))


def test_a_signature_may_drop_the_zeros_that_both_halves_start_with(session):
    public, private, _ = generate_on(session, "P-521")
    signatures = (session.sign(ck.CKM_ECDSA_SHA256, private, MESSAGE) for _ in range(200))
    signature = next(it for it in signatures if it[0] == it[66] == 0)
    session.verify(ck.CKM_ECDSA_SHA256, public, MESSAGE, signature[1:66] + signature[67:])


def test_every_kdf(session):
    _, private, key = generate_on(session, "P-256")
    peer = ec.generate_private_key(key.curve)
    secret = key.exchange(ec.ECDH(), peer.public_key())
    for name, algorithm in HASHES.items():
        for suffix, kdf in ("", X963KDF), ("_SP800", ConcatKDFHash):
            for length, shared in (16, None), (150, b"shared data"):
                how = ecdh(point(peer), getattr(ck, f"CKD_{name}_KDF{suffix}"), shared)
                derived = session.derive(how, private, **GENERIC, VALUE_LEN=length)
                assert session.get(derived) == kdf(algorithm, length, shared).derive(secret)


@pytest.mark.parametrize(
    ("curve", "kind"), [("curve25519", x25519.X25519PrivateKey), ("curve448", x448.X448PrivateKey)]
)
def test_montgomery_keys(session, curve, kind):
    _, private, key = generate_on(session, curve, ck.CKM_EC_MONTGOMERY_KEY_PAIR_GEN)
    peer = kind.generate().public_key()
    derived = session.derive(ecdh(peer.public_bytes_raw()), private, **GENERIC)
    assert session.get(derived) == key.exchange(peer)


@pytest.mark.parametrize("hashed", [False, True])
@pytest.mark.parametrize("prefix", [b"", b"\x04\x41"])
def test_ecdh_aes_wrap(session, hashed, prefix):
    public, private, key = generate_on(session, "P-256")
    kdf = {"kdf": ck.CKD_SHA256_KDF, "pSharedData": b"shared"} if hashed else {"kdf": ck.CKD_NULL}
    how = mechanism(
        ck.CKM_ECDH_AES_KEY_WRAP, ck.CK_ECDH_AES_KEY_WRAP_PARAMS(ulAESKeyBits=192, **kdf)
    )

    def aes_key(sender):
        secret = key.exchange(
            ec.ECDH(), ec.EllipticCurvePublicKey.from_encoded_point(key.curve, sender)
        )
        return X963KDF(HASHES["SHA256"], 24, b"shared").derive(secret) if hashed else secret[:24]

    sender, target = (
        point(ec.generate_private_key(key.curve)),
        pkcs8(ec.generate_private_key(ec.SECP384R1())),
    )
    wrapped = prefix + sender + keywrap.aes_key_wrap_with_padding(aes_key(sender), target)
    unwrapped = session.unwrap(how, private, wrapped, CLASS=ck.CKO_PRIVATE_KEY, KEY_TYPE=ck.CKK_EC)
    wrapped = session.wrap(how, public, unwrapped)
    assert keywrap.aes_key_unwrap_with_padding(aes_key(wrapped[:65]), wrapped[65:]) == target


def test_diffie_hellman_agrees_with_openssl(session, user):
    der = openssl_key(user, "-algorithm DH -pkeyopt group:ffdhe2048")
    imported = import_private(session, ck.CKK_DH, der)
    assert export_private(session, imported) == der
    group = {name: session.get(imported, name) for name in ("PRIME", "BASE")}
    public, _ = session.generate_pair(ck.CKM_DH_PKCS_KEY_PAIR_GEN, group)
    derived = session.derive(
        mechanism(ck.CKM_DH_PKCS_DERIVE, session.get(public)), imported, **GENERIC
    )
    assert session.get(derived) == openssl_secret(session, user, public).rjust(256, b"\0")
