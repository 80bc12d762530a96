"""ML-KEM, ML-DSA and SLH-DSA, against `cryptography`, `kyber-py`, `dilithium-py` and `slh-dsa`."""

import hashlib

import pytest
import slhdsa
from asn1crypto import core, parser, pem
from cryptography.hazmat.primitives.asymmetric import mldsa, mlkem
from dilithium_py import ml_dsa
from kyber_py import ml_kem
from support import ck, mechanism, refused
from support.pkcs8 import export_key, import_key, public_key_info, to_pkcs8

MESSAGE = bytes(range(256)) * 3
CONTEXT = b"context"
# The last arc of each identifier under 2.16.840.1.101.3.4.2.
HASHES = {"SHA256": 1, "SHA384": 2, "SHA512": 3, "SHA224": 4}
HASHES |= {"SHA3_224": 7, "SHA3_256": 8, "SHA3_384": 9, "SHA3_512": 10}
HASHES |= {"SHAKE128": 11, "SHAKE256": 12}


def generate(session, algorithm, size):
    return session.generate_pair(
        getattr(ck, f"CKM_{algorithm}_KEY_PAIR_GEN"),
        {"PARAMETER_SET": getattr(ck, f"CKP_{algorithm}_{size}")},
        {"SENSITIVE": False, "EXTRACTABLE": True},
    )


def signing(kind, hedge=ck.CKH_DETERMINISTIC_REQUIRED):
    return mechanism(kind, ck.CK_SIGN_ADDITIONAL_CONTEXT(hedgeVariant=hedge, pContext=CONTEXT))


def pre_hash(name, message):
    """The hash's identifier and the digest, as FIPS 204 and FIPS 205 sign them."""
    oid = core.ObjectIdentifier(f"2.16.840.1.101.3.4.2.{HASHES[name]}").dump()
    if name.startswith("SHAKE"):
        bits = int(name.removeprefix("SHAKE"))
        return oid + hashlib.new(f"shake_{bits}", message).digest(bits // 4)
    return oid + hashlib.new(name.lower(), message).digest()


@pytest.mark.parametrize("size", [512, 768, 1024])
def test_ml_kem(session, size):
    theirs = getattr(ml_kem, f"ML_KEM_{size}")
    public, private = generate(session, "ML_KEM", size)
    public_bytes, private_bytes = theirs.key_derive(session.get(private, "SEED"))
    assert (session.get(public), session.get(private)) == (public_bytes, private_bytes)

    ciphertext, key = session.encapsulate(ck.CKM_ML_KEM, public)
    assert session.get(key) == theirs.decaps(private_bytes, ciphertext)
    _, ciphertext = theirs.encaps(public_bytes)
    # Both must also agree on the secret that stands in for a false ciphertext.
    for given in ciphertext, ciphertext[::-1]:
        key = session.decapsulate(ck.CKM_ML_KEM, private, given)
        assert session.get(key) == theirs.decaps(private_bytes, given)


@pytest.mark.parametrize("size", [44, 65, 87])
def test_ml_dsa(session, size):
    theirs = getattr(ml_dsa, f"ML_DSA_{size}")
    public, private = generate(session, "ML_DSA", size)
    public_bytes, private_bytes = theirs.key_derive(session.get(private, "SEED"))
    assert (session.get(public), session.get(private)) == (public_bytes, private_bytes)

    expected = theirs.sign(private_bytes, MESSAGE, CONTEXT, deterministic=True)
    assert session.sign(signing(ck.CKM_ML_DSA), private, MESSAGE) == expected
    hedged = theirs.sign(private_bytes, MESSAGE, CONTEXT)
    session.verify(signing(ck.CKM_ML_DSA), public, [MESSAGE[:5], MESSAGE[5:]], hedged)


def test_ml_dsa_pads_a_message_of_any_length(session):
    theirs = mldsa.MLDSA44PrivateKey.generate()
    private = import_key(session, ck.CKK_ML_DSA, to_pkcs8(theirs))
    for length in range(2 * 136):
        signature = session.sign(ck.CKM_ML_DSA, private, MESSAGE[:length])
        theirs.public_key().verify(signature, MESSAGE[:length])


@pytest.mark.parametrize("name", HASHES)
def test_hash_ml_dsa(session, name):
    theirs = mldsa.MLDSA65PrivateKey.generate()
    private = import_key(session, ck.CKK_ML_DSA, to_pkcs8(theirs))
    signature = session.sign(signing(getattr(ck, f"CKM_HASH_ML_DSA_{name}")), private, MESSAGE)

    # FIPS 204, algorithms 4 and 7.
    key_hash = hashlib.shake_256(theirs.public_key().public_bytes_raw()).digest(64)
    formatted = bytes([1, len(CONTEXT)]) + CONTEXT + pre_hash(name, MESSAGE)
    theirs.public_key().verify_mu(signature, hashlib.shake_256(key_hash + formatted).digest(64))


def test_hash_ml_dsa_signatures_are_the_same(session):
    _, private = generate(session, "ML_DSA", 87)
    theirs = ml_dsa.HASH_ML_DSA_87_WITH_SHA512
    expected = theirs.sign(session.get(private), MESSAGE, CONTEXT, deterministic=True)
    assert session.sign(signing(ck.CKM_HASH_ML_DSA_SHA512), private, MESSAGE) == expected


@pytest.mark.parametrize(
    ("key_type", "kind"),
    [
        (ck.CKK_ML_KEM, mlkem.MLKEM768PrivateKey),
        (ck.CKK_ML_KEM, mlkem.MLKEM1024PrivateKey),
        (ck.CKK_ML_DSA, mldsa.MLDSA44PrivateKey),
        (ck.CKK_ML_DSA, mldsa.MLDSA65PrivateKey),
        (ck.CKK_ML_DSA, mldsa.MLDSA87PrivateKey),
    ],
)
def test_keys_travel_in_each_form_of_pkcs8(session, key_type, kind):
    theirs = kind.generate()
    seed_form = to_pkcs8(theirs)
    key = import_key(session, key_type, seed_form)
    assert session.get(key, "PUBLIC_KEY_INFO") == public_key_info(theirs)
    assert export_key(session, key) == seed_form

    def octets(contents):
        return core.OctetString(contents).dump()

    def sequence(contents):
        return parser.emit(0, 1, 16, contents)

    def holding(private_key):
        version, algorithm, _ = (core.Sequence.load(seed_form)[at].dump() for at in range(3))
        return sequence(version + algorithm + octets(private_key))

    seed, expanded = octets(theirs.private_bytes_raw()), octets(session.get(key))
    both = import_key(session, key_type, holding(sequence(seed + expanded)))
    assert export_key(session, both) == seed_form
    unseeded = import_key(session, key_type, holding(expanded))
    assert export_key(session, unseeded) == holding(expanded)
    for malformed in sequence(seed), sequence(seed + expanded + seed), expanded[:-1]:
        with refused(ck.CKR_WRAPPED_KEY_INVALID):
            import_key(session, key_type, holding(malformed))


@pytest.mark.parametrize("size", ["128s", "128f", "192s", "192f", "256s", "256f"])
@pytest.mark.parametrize("family", ["sha2", "shake"])
def test_slh_dsa(session, tmp_path, family, size):
    name = f"{family}_{size}"
    public, private = generate(session, "SLH_DSA", name.upper())
    file = tmp_path / "public.pem"
    file.write_bytes(pem.armor("PUBLIC KEY", session.get(public, "PUBLIC_KEY_INFO")))
    theirs = slhdsa.PublicKey.from_pkcs(str(file))
    assert theirs.par.objectid == getattr(slhdsa, name).objectid
    how = signing(ck.CKM_SLH_DSA, ck.CKH_HEDGE_REQUIRED)
    signature = session.sign(how, private, MESSAGE)
    assert theirs.verify_pure(MESSAGE, signature, CONTEXT)
    session.verify(how, public, MESSAGE, signature)


def test_slh_dsa_keys_and_signatures_are_the_same(session, tmp_path):
    theirs = slhdsa.KeyPair.gen(slhdsa.shake_128f).sec
    theirs.to_pkcs(str(tmp_path / "private.pem"))
    _, _, der = pem.unarmor((tmp_path / "private.pem").read_bytes())
    private = import_key(session, ck.CKK_SLH_DSA, der)
    assert export_key(session, private) == der
    expected = theirs.sign_pure(MESSAGE, ctx=CONTEXT)
    assert session.sign(signing(ck.CKM_SLH_DSA), private, MESSAGE) == expected
    public = session.new_object("C_DeriveKey", mechanism(ck.CKM_PUB_KEY_FROM_PRIV_KEY), private, {})
    session.verify(signing(ck.CKM_SLH_DSA), public, MESSAGE, expected)


@pytest.mark.parametrize("name", HASHES)
def test_hash_slh_dsa(session, name):
    public, private = generate(session, "SLH_DSA", "SHA2_128F")
    theirs = slhdsa.PublicKey.from_digest(session.get(public), slhdsa.sha2_128f)
    how = signing(getattr(ck, f"CKM_HASH_SLH_DSA_{name}"), ck.CKH_HEDGE_REQUIRED)
    signature = session.sign(how, private, MESSAGE)
    assert theirs.verify_hash(MESSAGE, signature, CONTEXT, lambda text: pre_hash(name, text))


@pytest.mark.parametrize(
    ("size", "name"),
    [
        ("sha2_128f", "SHA256"),
        ("sha2_192f", "SHA512"),
        ("shake_128f", "SHAKE128"),
        ("shake_192f", "SHAKE256"),
    ],
)
def test_hash_slh_dsa_signatures_are_the_same(session, size, name):
    """With these sets, `slh-dsa` chooses the hash and its identifier itself."""
    public, private = generate(session, "SLH_DSA", size.upper())
    theirs = slhdsa.SecretKey.from_digest(session.get(private), getattr(slhdsa, size))
    expected = theirs.sign_hash(MESSAGE, ctx=CONTEXT)
    how = signing(getattr(ck, f"CKM_HASH_SLH_DSA_{name}"))
    assert session.sign(how, private, MESSAGE) == expected
    session.verify(how, public, [MESSAGE[:5], MESSAGE[5:]], expected)
