"""Digests, MACs and ciphers against `hashlib`, `cryptography` and PyCryptodome."""

import hashlib
import hmac
import random

import pytest
from Cryptodome.Cipher import AES, DES, DES3, ChaCha20, ChaCha20_Poly1305
from Cryptodome.Hash import CMAC
from Cryptodome.Util.Padding import pad
from cryptography.hazmat.primitives import keywrap, poly1305
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from support import ck, mechanism

LENGTHS = [0, 1, 15, 16, 17, 31, 32, 33, 63, 64, 65, 135, 136, 257, 4099]
HASHES = ["md5", "sha1", "sha224", "sha256", "sha384", "sha512", "sha512_224", "sha512_256"] + [
    f"sha3_{bits}" for bits in (224, 256, 384, 512)
]
USES = dict.fromkeys(["ENCRYPT", "DECRYPT", "SIGN", "VERIFY"], True)
aes_sizes = pytest.mark.parametrize("size", [16, 24, 32])


@pytest.fixture
def account(account):
    account.configure("legacy_mechanisms = true")
    return account


def noise(count, seed=0):
    return random.Random(count * 7 + seed).randbytes(count)


def in_parts(data):
    return [data[:5], data[5:37], data[37:]]


def check_cipher(session, how, key, plain, expected, multi_part=True):
    for shape in (bytes, in_parts) if multi_part else (bytes,):
        assert session.encrypt(how, key, shape(plain)) == expected
        assert session.decrypt(how, key, shape(expected)) == plain


def check_mac(session, how, key, data, expected):
    for shape in bytes, in_parts:
        assert session.sign(how, key, shape(data)) == expected
        session.verify(how, key, shape(data), expected)


@pytest.mark.parametrize("name", HASHES)
def test_digest_and_hmac(session, name):
    stem = "CKM_" + name.upper().replace("SHA1", "SHA_1")
    for data in map(noise, LENGTHS):
        for shape in bytes, in_parts:
            assert (
                session.digest(getattr(ck, stem), shape(data)) == hashlib.new(name, data).digest()
            )
    block = hashlib.new(name).block_size
    for value in map(noise, [1, block - 1, block, block + 1]):
        key = session.secret_key(ck.CKK_GENERIC_SECRET, value, **USES)
        expected = hmac.digest(value, noise(300), name)
        check_mac(session, getattr(ck, f"{stem}_HMAC"), key, noise(300), expected)
        general = mechanism(getattr(ck, f"{stem}_HMAC_GENERAL"), 11)
        check_mac(session, general, key, noise(300), expected[:11])


@aes_sizes
def test_aes_modes(session, size):
    value, iv = noise(size), noise(16, seed=1)
    key = session.secret_key(ck.CKK_AES, value, **USES)
    # The counter carries out of its low 32 and 64 bits.
    block = bytes(8) + b"\xff" * 7 + b"\xfe"
    ctr = mechanism(ck.CKM_AES_CTR, ck.CK_AES_CTR_PARAMS(ulCounterBits=96, cb=block))
    for data in map(noise, LENGTHS):
        for how, mode, options in [
            (mechanism(ck.CKM_AES_OFB, iv), AES.MODE_OFB, {"iv": iv}),
            (mechanism(ck.CKM_AES_CFB8, iv), AES.MODE_CFB, {"iv": iv, "segment_size": 8}),
            (mechanism(ck.CKM_AES_CFB128, iv), AES.MODE_CFB, {"iv": iv, "segment_size": 128}),
            (ctr, AES.MODE_CTR, {"nonce": b"", "initial_value": block}),
        ]:
            check_cipher(session, how, key, data, AES.new(value, mode, **options).encrypt(data))
        if len(data) >= 16:
            # CBC-CS1 is CBC over zero padding, less as many bytes of the block before the last.
            stolen = -len(data) % 16
            cbc = AES.new(value, AES.MODE_CBC, iv).encrypt(data + bytes(stolen))
            expected = cbc[: len(cbc) - 16 - stolen] + cbc[-16:]
            check_cipher(session, mechanism(ck.CKM_AES_CTS, iv), key, data, expected)


@pytest.mark.parametrize(
    "name, key_type, cipher, size",
    [("AES", ck.CKK_AES, AES, size) for size in (16, 24, 32)]
    + [
        ("DES", ck.CKK_DES, DES, 8),
        ("DES3", ck.CKK_DES2, DES3, 16),
        ("DES3", ck.CKK_DES3, DES3, 24),
    ],
)
def test_block_modes_and_cmac(session, name, key_type, cipher, size):
    value, iv = DES3.adjust_key_parity(noise(24))[:size].ljust(size), noise(cipher.block_size)
    key = session.secret_key(key_type, value, **USES)
    ecb, cbc, cbc_pad = (getattr(ck, f"CKM_{name}_{mode}") for mode in ("ECB", "CBC", "CBC_PAD"))
    for data in map(noise, LENGTHS):
        padded = pad(data, cipher.block_size)
        check_cipher(session, ecb, key, padded, cipher.new(value, cipher.MODE_ECB).encrypt(padded))
        expected = cipher.new(value, cipher.MODE_CBC, iv).encrypt(padded)
        check_cipher(session, mechanism(cbc, iv), key, padded, expected)
        check_cipher(session, mechanism(cbc_pad, iv), key, data, expected)
        if name != "DES":
            expected = CMAC.new(value, data, ciphermod=cipher).digest()
            check_mac(session, getattr(ck, f"CKM_{name}_CMAC"), key, data, expected)


@aes_sizes
def test_cbc_mac(session, size):
    key = session.secret_key(ck.CKK_AES, noise(size), **USES)
    for data in map(noise, LENGTHS[1:]):
        cbc = AES.new(noise(size), AES.MODE_CBC, bytes(16))
        last = cbc.encrypt(data + bytes(-len(data) % 16))[-16:]
        check_mac(session, ck.CKM_AES_MAC, key, data, last[:8])
        check_mac(session, mechanism(ck.CKM_AES_MAC_GENERAL, 16), key, data, last)


@pytest.mark.parametrize("size", [32, 64])
def test_xts(session, size):
    key = session.secret_key(ck.CKK_AES_XTS, noise(size), **USES)
    for data in (noise(count) for count in LENGTHS if count >= 16):
        expected = (
            Cipher(algorithms.AES(noise(size)), modes.XTS(noise(16))).encryptor().update(data)
        )
        check_cipher(session, mechanism(ck.CKM_AES_XTS, noise(16)), key, data, expected)


@aes_sizes
def test_gcm_and_gmac(session, size):
    key = session.secret_key(ck.CKK_AES, noise(size), **USES)
    for iv_len, tag_len in (1, 4), (8, 8), (12, 12), (12, 16), (16, 13), (60, 15), (1024, 16):
        iv = noise(iv_len)
        for data in map(noise, LENGTHS):
            aad = data[::-3]
            gcm = AES.new(noise(size), AES.MODE_GCM, nonce=iv, mac_len=tag_len).update(aad)
            params = ck.CK_GCM_PARAMS(pIv=iv, pAAD=aad, ulTagBits=8 * tag_len)
            expected = b"".join(gcm.encrypt_and_digest(data))
            check_cipher(session, mechanism(ck.CKM_AES_GCM, params), key, data, expected)
            gmac = AES.new(noise(size), AES.MODE_GCM, nonce=iv, mac_len=tag_len).update(data)
            params = ck.CK_GCM_PARAMS(pIv=iv, ulTagBits=8 * tag_len)
            check_mac(session, mechanism(ck.CKM_AES_GMAC, params), key, data, gmac.digest())


@aes_sizes
def test_ccm(session, size):
    key = session.secret_key(ck.CKK_AES, noise(size), **USES)
    for nonce, mac_len in zip(map(noise, range(7, 14)), range(4, 17, 2), strict=True):
        for data, aad in [(noise(n), noise(n // 3)) for n in LENGTHS] + [(b"", noise(70000))]:
            ccm = AES.new(noise(size), AES.MODE_CCM, nonce=nonce, mac_len=mac_len).update(aad)
            params = ck.CK_CCM_PARAMS(ulDataLen=len(data), pNonce=nonce, pAAD=aad, ulMACLen=mac_len)
            expected = b"".join(ccm.encrypt_and_digest(data))
            check_cipher(session, mechanism(ck.CKM_AES_CCM, params), key, data, expected)


@aes_sizes
def test_key_wrap(session, size):
    key = session.secret_key(ck.CKK_AES, noise(size), **USES)
    for data in map(noise, [*LENGTHS[1:], 8, 9]):
        expected = keywrap.aes_key_wrap_with_padding(noise(size), data)
        check_cipher(session, ck.CKM_AES_KEY_WRAP_KWP, key, data, expected, multi_part=False)
        if len(data) >= 8:
            expected = keywrap.aes_key_wrap(noise(size), pad(data, 8))
            check_cipher(
                session, ck.CKM_AES_KEY_WRAP, key, pad(data, 8), expected, multi_part=False
            )
            for how in ck.CKM_AES_KEY_WRAP_PKCS7, ck.CKM_AES_KEY_WRAP_PAD:
                check_cipher(session, how, key, data, expected, multi_part=False)


@pytest.mark.parametrize(
    "nonce_len, counter_len, counter",
    [(12, 4, 0), (12, 4, 77), (8, 8, 5), (8, 8, 2**32 - 2), (24, 8, 0), (24, 4, 9)],
)
def test_chacha20(session, nonce_len, counter_len, counter):
    key, nonce = session.secret_key(ck.CKK_CHACHA20, noise(32), **USES), noise(nonce_len)
    params = ck.CK_CHACHA20_PARAMS(
        pBlockCounter=counter.to_bytes(counter_len, "little"),
        blockCounterBits=8 * counter_len,
        pNonce=nonce,
        ulNonceBits=8 * nonce_len,
    )
    for data in map(noise, LENGTHS):
        cipher = ChaCha20.new(key=noise(32), nonce=nonce)
        cipher.seek(64 * counter)
        check_cipher(session, mechanism(ck.CKM_CHACHA20, params), key, data, cipher.encrypt(data))


@pytest.mark.parametrize("nonce_len", [8, 12, 24])
def test_chacha20_poly1305(session, nonce_len):
    key, nonce = session.secret_key(ck.CKK_CHACHA20, noise(32), **USES), noise(nonce_len)
    for data in map(noise, LENGTHS):
        cipher = ChaCha20_Poly1305.new(key=noise(32), nonce=nonce)
        cipher.update(data[::-3])
        params = ck.CK_SALSA20_CHACHA20_POLY1305_PARAMS(pNonce=nonce, pAAD=data[::-3])
        expected = b"".join(cipher.encrypt_and_digest(data))
        check_cipher(session, mechanism(ck.CKM_CHACHA20_POLY1305, params), key, data, expected)


def test_poly1305(session):
    key = session.secret_key(ck.CKK_POLY1305, noise(32), **USES)
    for data in map(noise, LENGTHS):
        expected = poly1305.Poly1305.generate_tag(noise(32), data)
        check_mac(session, ck.CKM_POLY1305, key, data, expected)
