"""RSA against `cryptography` and `openssl`."""

import pytest
from asn1crypto import core
from cryptography.hazmat.primitives import keywrap
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from support import PIN, ck, mechanism, refused
from support.key_transfer import (
    HASHES,
    digest_mechanism,
    export_private,
    generate,
    import_private,
    openssl_key,
    pkcs8,
    public_key_info,
)

MESSAGE = b"a message in two parts"
PARTS = [MESSAGE[:9], MESSAGE[9:]]
SECRET = bytes(range(1, 25))


@pytest.fixture
def pair(session):
    return generate(session, ck.CKM_RSA_PKCS_KEY_PAIR_GEN, MODULUS_BITS=2048)


def mgf(name):
    return getattr(ck, f"CKG_MGF1_{name}")


def oaep(digest, mask, label):
    return ck.CK_RSA_PKCS_OAEP_PARAMS(
        hashAlg=digest, mgf=mgf(mask), source=ck.CKZ_DATA_SPECIFIED, pSourceData=label
    )


@pytest.mark.parametrize(
    ("bits", "exponent"), [(1024, 3), (1031, 65537), (2000, 17), (2048, 65537)]
)
def test_generated_keys_are_valid_and_canonically_encoded(session, bits, exponent):
    public, private, key = generate(
        session,
        ck.CKM_RSA_PKCS_KEY_PAIR_GEN,
        MODULUS_BITS=bits,
        PUBLIC_EXPONENT=exponent.to_bytes(3, "big"),
    )
    assert (key.key_size, key.public_key().public_numbers().e) == (bits, exponent)
    assert export_private(session, private) == pkcs8(key)
    assert session.get(public, "PUBLIC_KEY_INFO") == public_key_info(key)


@pytest.mark.parametrize(("bits", "exponent"), [(1024, 3), (1024, 65537), (3072, 65537)])
def test_a_key_is_rebuilt_from_its_modulus_and_private_exponent(session, bits, exponent):
    key = rsa.generate_private_key(exponent, bits)
    numbers = key.private_numbers()
    # Some generators reduce the exponent by Euler's function, not Carmichael's.
    for d in numbers.d, pow(exponent, -1, (numbers.p - 1) * (numbers.q - 1)):
        private = session.create(
            CLASS=ck.CKO_PRIVATE_KEY,
            KEY_TYPE=ck.CKK_RSA,
            SENSITIVE=False,
            EXTRACTABLE=True,
            MODULUS=numbers.public_numbers.n.to_bytes(bits // 8, "big"),
            PRIVATE_EXPONENT=d.to_bytes(bits // 8, "big"),
        )
        primes = {int.from_bytes(session.get(private, f"PRIME_{n}"), "big") for n in (1, 2)}
        assert primes == {numbers.p, numbers.q}
        expected = key.sign(MESSAGE, padding.PKCS1v15(), HASHES["SHA256"])
        assert session.sign(ck.CKM_SHA256_RSA_PKCS, private, MESSAGE) == expected


def test_the_largest_key(session, user):
    def published_prime(group):
        key = core.load(openssl_key(user, f"-algorithm DH -pkeyopt group:{group}"))
        return key[1][1][0].native

    # Generating primes of this size would take too long.
    p, q = map(published_prime, ["modp_8192", "ffdhe8192"])
    d = pow(65537, -1, (p - 1) * (q - 1))
    crt = d % (p - 1), d % (q - 1), pow(q, -1, p)
    numbers = rsa.RSAPrivateNumbers(p, q, d, *crt, rsa.RSAPublicNumbers(65537, p * q))
    key = numbers.private_key(unsafe_skip_rsa_key_validation=True)
    assert key.key_size == 16384
    private = import_private(session, ck.CKK_RSA, pkcs8(key))
    public = session.new_object("C_DeriveKey", mechanism(ck.CKM_PUB_KEY_FROM_PRIV_KEY), private, {})
    expected = key.sign(MESSAGE, padding.PKCS1v15(), HASHES["SHA256"])
    assert session.sign(ck.CKM_SHA256_RSA_PKCS, private, MESSAGE) == expected
    session.verify(ck.CKM_SHA256_RSA_PKCS, public, MESSAGE, expected)
    ciphertext = key.public_key().encrypt(SECRET, padding.PKCS1v15())
    assert session.decrypt(ck.CKM_RSA_PKCS, private, ciphertext) == SECRET
    assert export_private(session, private) == pkcs8(key)
    user.write("large.der", pkcs8(key))
    user.run('JETON_PIN="$PIN" "$JETON" import large.der')
    assert "rsa:16384" in user.run('JETON_PIN="$PIN" "$JETON" list --objects')


def test_pkcs1_signatures(session, pair):
    public, private, key = pair
    for name, algorithm in HASHES.items():
        how = getattr(ck, f"CKM_{name}_RSA_PKCS")
        signature = key.sign(MESSAGE, padding.PKCS1v15(), algorithm)
        assert session.sign(how, private, PARTS) == signature
        session.verify(how, public, MESSAGE, signature)


def test_pss_with_every_hash_mask_and_extreme_of_salt(session, pair):
    public, private, key = pair
    for (name, algorithm), mask in zip(HASHES.items(), reversed(HASHES), strict=True):
        digest = session.digest(digest_mechanism(name), MESSAGE)
        for salt in 0, len(digest), 254 - len(digest):
            pss = ck.CK_RSA_PKCS_PSS_PARAMS(
                hashAlg=digest_mechanism(name), mgf=mgf(mask), sLen=salt
            )
            theirs = padding.PSS(padding.MGF1(HASHES[mask]), salt)
            for kind, data in (
                (getattr(ck, f"CKM_{name}_RSA_PKCS_PSS"), PARTS),
                (ck.CKM_RSA_PKCS_PSS, digest),
            ):
                how = mechanism(kind, pss)
                key.public_key().verify(
                    session.sign(how, private, data), MESSAGE, theirs, algorithm
                )
                session.verify(how, public, data, key.sign(MESSAGE, theirs, algorithm))


def test_pkcs1_encryption(session, pair):
    public, private, key = pair
    assert (
        key.decrypt(session.encrypt(ck.CKM_RSA_PKCS, public, MESSAGE), padding.PKCS1v15())
        == MESSAGE
    )
    ciphertext = key.public_key().encrypt(MESSAGE, padding.PKCS1v15())
    assert session.decrypt(ck.CKM_RSA_PKCS, private, ciphertext) == MESSAGE


# At 2128 bits the bound on a substitute's length is a power of two.
@pytest.mark.parametrize("bits", [1024, 1031, 2048, 2128])
def test_implicit_rejection_agrees_with_openssl(user, module, bits):
    user.configure("implicit_rejection = true")
    with module.initialized():
        session = module.open(module.slots()[0], PIN)
        _, private, key = generate(session, ck.CKM_RSA_PKCS_KEY_PAIR_GEN, MODULUS_BITS=bits)
        n, size = key.public_key().public_numbers().n, (bits + 7) // 8
        blocks = [
            (start + b"\xff" * filling + b"\0\1\0").ljust(size, b"m")[:size]
            for start in (b"\0\2", b"\0\1", b"\0\0", b"\1\2")
            for filling in (0, 7, 8, 9, size - 4, size - 3, size - 2)
        ]
        numbers = [pow(int.from_bytes(block, "big"), 65537, n) for block in blocks]
        for number in [*numbers, *range(100), n - 1]:
            ciphertext = number.to_bytes(size, "big")
            expected = key.decrypt(ciphertext, padding.PKCS1v15())
            assert session.decrypt(ck.CKM_RSA_PKCS, private, ciphertext) == expected
            if expected:
                made = session.unwrap(
                    ck.CKM_RSA_PKCS, private, ciphertext, KEY_TYPE=ck.CKK_GENERIC_SECRET
                )
                assert session.get(made) == expected


def test_oaep_agrees_with_openssl_on_hashes_masks_and_labels(session, user, pair):
    public, private, key = pair
    user.write("key.der", pkcs8(key))
    secret = session.secret_key(ck.CKK_AES, SECRET)

    def openssl(direction, data, digest, mask, label):
        options = {
            "padding_mode": "oaep",
            "oaep_md": digest,
            "mgf1_md": mask,
            "oaep_label": label.hex(),
        }
        options = (f"-pkeyopt rsa_{k}:{v.replace('_', '-')}" for k, v in options.items() if v)
        user.write("in", data)
        user.run(f"openssl pkeyutl -{direction} -inkey key.der -in in -out out {' '.join(options)}")
        return user.read("out")

    cases = [("SHA1", "SHA1", b""), ("SHA256", "SHA256", b""), ("SHA512_256", "SHA1", b"\0")]
    cases += [
        (digest, mask, b"label") for digest, mask in zip(HASHES, reversed(HASHES), strict=True)
    ]
    for digest, mask, label in cases:
        how = mechanism(ck.CKM_RSA_PKCS_OAEP, oaep(digest_mechanism(digest), mask, label))
        for ours in session.encrypt(how, public, SECRET), session.wrap(how, public, secret):
            assert openssl("decrypt", ours, digest, mask, label) == SECRET
        theirs = openssl("encrypt", SECRET, digest, mask, label)
        assert session.decrypt(how, private, theirs) == SECRET
        assert session.get(session.unwrap(how, private, theirs, KEY_TYPE=ck.CKK_AES)) == SECRET


@pytest.mark.parametrize("bits", [128, 192, 256])
def test_rsa_aes_wrap_carries_secret_and_private_keys(session, pair, bits):
    public, private, key = pair
    parameters = ck.CK_RSA_AES_KEY_WRAP_PARAMS(
        ulAESKeyBits=bits, pOAEPParams=oaep(ck.CKM_SHA256, "SHA1", b"label")
    )
    how = mechanism(ck.CKM_RSA_AES_KEY_WRAP, parameters)
    theirs = padding.OAEP(padding.MGF1(HASHES["SHA1"]), HASHES["SHA256"], b"label")
    for value, template in [
        (SECRET, {"KEY_TYPE": ck.CKK_AES}),
        (
            pkcs8(ec.generate_private_key(ec.SECP256R1())),
            {"CLASS": ck.CKO_PRIVATE_KEY, "KEY_TYPE": ck.CKK_EC},
        ),
    ]:
        aes = bytes(bits // 8)
        wrapped = key.public_key().encrypt(aes, theirs) + keywrap.aes_key_wrap_with_padding(
            aes, value
        )
        wrapped = session.wrap(how, public, session.unwrap(how, private, wrapped, **template))
        aes = key.decrypt(wrapped[:256], theirs)
        assert len(aes) == bits // 8
        assert keywrap.aes_key_unwrap_with_padding(aes, wrapped[256:]) == value


@pytest.mark.parametrize(
    "options",
    [
        "-algorithm RSA -pkeyopt rsa_keygen_primes:3",
        "-algorithm RSA -pkeyopt rsa_keygen_pubexp:0x10000000000000001",
        "-algorithm RSA-PSS",
    ],
)
def test_unusual_openssl_keys_sign(session, user, options):
    private = import_private(
        session, ck.CKK_RSA, openssl_key(user, f"{options} -pkeyopt rsa_keygen_bits:1536")
    )
    pss = ck.CK_RSA_PKCS_PSS_PARAMS(hashAlg=ck.CKM_SHA256, mgf=mgf("SHA256"), sLen=32)
    user.write("message", MESSAGE)
    user.write(
        "signature", session.sign(mechanism(ck.CKM_SHA256_RSA_PKCS_PSS, pss), private, MESSAGE)
    )
    verify = "-prverify key.pem -signature signature message"
    user.run(f"openssl dgst -sha256 -sigopt rsa_padding_mode:pss {verify}")


def test_a_key_of_three_primes_cannot_be_wrapped(session, user):
    options = "-algorithm RSA -pkeyopt rsa_keygen_bits:1536 -pkeyopt rsa_keygen_primes:3"
    private = import_private(session, ck.CKK_RSA, openssl_key(user, options))
    with refused(ck.CKR_KEY_NOT_WRAPPABLE):
        export_private(session, private)


def test_a_pss_key_keeps_its_restrictions_or_is_refused(session, user):
    options = "-algorithm RSA-PSS -pkeyopt rsa_keygen_bits:1024"
    private = import_private(session, ck.CKK_RSA, openssl_key(user, options))
    with refused(ck.CKR_MECHANISM_INVALID):
        session.sign(ck.CKM_SHA256_RSA_PKCS, private, MESSAGE)
    unsupported = openssl_key(user, f"{options} -pkeyopt rsa_pss_keygen_md:sha512-224")
    with refused(ck.CKR_WRAPPED_KEY_INVALID):
        import_private(session, ck.CKK_RSA, unsupported)
