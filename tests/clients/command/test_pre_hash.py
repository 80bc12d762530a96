"""`sign` and `verify` with `--pre-hash`."""

import hashlib

import pytest
import slhdsa
from cryptography.hazmat.primitives import serialization
from support.keys import MESSAGE

# The last arc of each identifier under 2.16.840.1.101.3.4.2.
HASHES = {"sha256": 1, "sha384": 2, "sha512": 3, "sha224": 4, "shake128": 11, "shake256": 12}
HASHES |= {"sha3-224": 7, "sha3-256": 8, "sha3-384": 9, "sha3-512": 10}
BUFFERED_BYTES = 256 << 20


def pre_hash(name, message):
    length = {"shake128": [32], "shake256": [64]}.get(name, [])
    digest = hashlib.new(name, message).digest(*length)
    return bytes.fromhex("06096086480165030402") + bytes([HASHES[name]]) + digest


def slh_dsa_key(jeton, account):
    jeton("keygen --label k slh-dsa-sha2-128f")
    jeton("export --output public.pem")
    return slhdsa.PublicKey.from_pkcs(str(account.home / "public.pem"))


def signature_with(jeton, account, name, file="message"):
    jeton(f"sign --pre-hash {name} --overwrite --output signature {file}")
    jeton(f"verify --pre-hash {name} --signature signature {file}", JETON_PIN=None)
    return account.read("signature")


def test_hash_ml_dsa_verifies_elsewhere(jeton, account):
    jeton("keygen --label k ml-dsa-65")
    public = serialization.load_pem_public_key(jeton("export").encode())
    key_hash = hashlib.shake_256(public.public_bytes_raw()).digest(64)
    for name in HASHES:
        mu = hashlib.shake_256(key_hash + bytes([1, 0]) + pre_hash(name, MESSAGE)).digest(64)
        public.verify_mu(signature_with(jeton, account, name), mu)


def test_hash_slh_dsa_verifies_elsewhere(jeton, account):
    public = slh_dsa_key(jeton, account)
    for name in HASHES:
        signature = signature_with(jeton, account, name)
        assert public.verify_hash(MESSAGE, signature, prehash=lambda m, n=name: pre_hash(n, m))


def test_a_file_too_long_for_the_pure_form_is_signed(jeton, account):
    public = slh_dsa_key(jeton, account)
    account.run(f"truncate --size {BUFFERED_BYTES + 1} long")
    assert "--pre-hash" in jeton.fails(5, "sign --output signature long")
    signature = signature_with(jeton, account, "sha256", "long")
    assert public.verify_hash(bytes(BUFFERED_BYTES + 1), signature)


@pytest.mark.parametrize("key_type", ["ml-dsa-44", "slh-dsa-sha2-128f"])
def test_verifying_needs_the_same_form(jeton, account, key_type):
    jeton(f"keygen --label k {key_type}")
    signature_with(jeton, account, "sha512")
    for other in ["", "--pre-hash shake256"]:
        assert "--pre-hash" in jeton.fails(1, f"verify {other} --signature signature message")


def test_other_keys_and_options_are_refused(jeton):
    for key_type in ["p256", "ed25519", "aes"]:
        jeton(f"keygen --label {key_type} {key_type}")
        line = f"sign --label {key_type} --pre-hash sha512 message"
        assert "--pre-hash does not apply" in jeton.fails(2, line)
    jeton("keygen --label k ml-dsa-44")
    for rest in ["sha1", "sha512 --hash sha512", "sha512 --pss"]:
        assert "--pre-hash" in jeton.fails(2, f"sign --label k --pre-hash {rest} message")
