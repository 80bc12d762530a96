"""Generating keys, and signatures and public keys that other programs accept."""

import hmac

import pytest
from cryptography.hazmat.primitives import cmac, serialization
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from support import PIN, ck
from support.keys import MESSAGE, TOOL

CURVES = ["p224", "p256", "p384", "p521", "secp256k1", "brainpoolP256r1", "brainpoolP512r1"]


def listed_types(jeton):
    """Expands the braces in the help's list, as a shell does."""
    lines = jeton("keygen --help").split("Key pairs:")[1].split("Secret keys:")
    words = [line.strip().split("  ")[0] for part in lines for line in part.splitlines()]
    return jeton.account.run(f"echo {' '.join(words).replace('[:BITS]', '')}").split()


def test_every_type_in_the_help_is_made_and_listed_by_its_name(jeton, account):
    account.configure("legacy_mechanisms = true")
    types = listed_types(jeton)
    assert len(types) > 45
    # The larger groups take seconds to check, and differ only in a table.
    for name in set(types) - {"ffdhe4096", "ffdhe8192"}:
        made = jeton.json(f"keygen --label {name} {name}")
        assert {key["key_type"].split(":")[0] for key in made} == {name}
        assert len({key["id"] for key in made}) == 1


def test_a_generated_dh_key_is_in_the_group_that_openssl_knows(jeton, account):
    jeton("keygen --label k ffdhe2048")
    jeton("export --output public.pem")
    assert "ffdhe2048" in account.run("openssl pkey -pubin -in public.pem -text -noout")


def test_keygen_refusals(jeton):
    jeton("keygen --label k --id 0a:0B aes:128")
    for line, status, cause in [
        ("--label k p256", 5, "another key has that label"),
        ("--label new --id 0a0b p256", 5, "another key has that ID"),
        ("--label new dsa", 2, "ml-kem"),
        ("--label new p256:384", 2, "no valid size"),
        ("--label new aes:100", 2, "no valid size"),
        ("--label new aes:64", 5, "not 8"),
        ("--label new rsa:999999", 5, "999999"),
        ("--label new des3", 5, "legacy_mechanisms"),
        ("--label new --id xyz p256", 2, "hex digits"),
        ("--label pkcs11:object=new;id=%01 --id 02 p256", 2, "disagree"),
        ("p256", 2, "--label"),
    ]:
        assert cause in jeton.fails(status, f"keygen {line}")
    assert jeton.objects() == [("k", "secret key")]


def test_new_keys_are_protected_and_have_the_chosen_uses(jeton, module):
    jeton("keygen --label pair --usage sign rsa:1024")
    jeton("keygen --label secret --usage wrap --extractable aes")
    with module.initialized():
        session = module.open(0, PIN)

        def flags(**template):
            (key,) = session.find(**template)
            names = "LOCAL PRIVATE SENSITIVE ALWAYS_SENSITIVE EXTRACTABLE SIGN DECRYPT UNWRAP"
            return {name for name in names.split() if session.number(key, name)}

        protected = {"LOCAL", "PRIVATE", "SENSITIVE", "ALWAYS_SENSITIVE"}
        assert flags(CLASS=ck.CKO_PRIVATE_KEY) == protected | {"SIGN"}
        assert flags(LABEL="secret") == protected | {"EXTRACTABLE", "UNWRAP"}
    assert "CKA_SIGN" in jeton.fails(5, "sign --label secret message")


def test_the_strict_setting_holds(jeton, account):
    account.configure("strict = true")
    jeton("keygen --label pair rsa:1024")
    jeton("keygen --label secret aes")
    for line in ["keygen aes", "keygen rsa:1024"]:
        assert "strict" in jeton.fails(5, f"{line} --label both --usage wrap,encrypt")


@pytest.mark.parametrize(
    ("key_type", "ours", "theirs"),
    [
        *[(curve, "", "") for curve in CURVES],
        ("p384", "--hash sha3-384", "-sha3-384"),
        ("rsa:2048", "", ""),
        ("rsa:1024", "--hash sha512", "-sha512"),
        ("rsa:1024", "--pss", "-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:32"),
        (
            "rsa:1024",
            "--pss --salt-length 0 --hash sha1",
            "-sha1 -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:0",
        ),
    ],
)
def test_openssl_verifies_hashed_signatures(jeton, account, key_type, ours, theirs):
    jeton(f"keygen --label k {key_type}")
    jeton("export --output public.pem", JETON_PIN=None)
    jeton(f"sign {ours} --output signature message")
    account.run(f"openssl dgst {theirs} -verify public.pem -signature signature message")
    jeton(f"verify {ours} --signature signature message", JETON_PIN=None)
    assert jeton.json(f"verify {ours} -s signature public.pem", status=1) == {"valid": False}
    assert jeton(f"verify {ours} -s message message", status=1) == "BAD signature\n"


@pytest.mark.parametrize("key_type", ["ed25519", "ed448", "ml-dsa-65"])
def test_pure_signatures_verify_elsewhere(jeton, account, key_type):
    jeton(f"keygen --label k {key_type}")
    public = serialization.load_pem_public_key(jeton("export").encode())
    for message in [b"", bytes(range(256)) * 3000]:
        jeton("sign --overwrite --output signature -", stdin=message)
        public.verify(account.read("signature"), message)
        jeton("verify --signature signature -", stdin=message)
    assert "--hash does not apply" in jeton.fails(2, "sign --hash sha512 message")


def test_secret_keys_make_macs(jeton, account):
    key = bytes(range(128, 160))
    account.write("key", key)
    mac = cmac.CMAC(AES(key))
    mac.update(MESSAGE)
    for key_type, expected in [
        ("generic", hmac.digest(key, MESSAGE, "sha256")),
        ("hmac-sha3-512", hmac.digest(key, MESSAGE, "sha3-512")),
        ("aes", mac.finalize()),
    ]:
        jeton(f"import --secret {key_type} --label {key_type} key")
        jeton(f"sign --label {key_type} --overwrite --output mac message")
        assert account.read("mac") == expected
        jeton(f"verify --label {key_type} --signature mac message")


def test_a_key_that_wants_its_pin_at_each_use(jeton, account):
    account.run(f"{TOOL} --keypairgen --key-type EC:prime256v1 --always-auth")
    jeton("sign --output signature message")
    jeton("verify --signature signature message")


def test_long_work_shows_progress_on_a_terminal(jeton, account):
    jeton("keygen --label k p256")
    account.run("mkfifo pipe")
    # The first part overfills the pipe, so the pause begins only once the reading has.
    with account.background("bash -c '{ head -c 2M /dev/zero; sleep 0.2; echo; } > pipe'"):
        shown = jeton.on_terminal("sign --output signature pipe", [PIN])
    assert "Reading [" in shown
    assert shown.endswith("\r\x1b[K")


def test_a_failed_signature_overwrites_nothing(jeton, account):
    jeton("keygen --label k p256")
    jeton.fails(2, "sign --overwrite --output ./message message")
    jeton.fails(6, "sign --overwrite --output message missing")
    jeton.fails(3, "sign --overwrite --output message -", JETON_PIN="wrong")
    assert account.read("message") == MESSAGE


@pytest.mark.parametrize("command", ["export", "sign message"])
def test_an_output_file_is_replaced_only_when_asked(jeton, account, command):
    jeton("keygen --label k ed25519")
    expected = jeton(command).encode(errors="surrogateescape")
    file = account.write("key.pem", "the only copy of a private key")
    file.chmod(0o600)
    assert "--overwrite" in jeton.fails(5, f"{command} -o key.pem", JETON_PIN=None)
    assert file.read_text() == "the only copy of a private key"
    jeton(f"{command} -o key.pem --overwrite")
    assert (file.read_bytes(), file.stat().st_mode & 0o777) == (expected, 0o600)
    account.write("empty", "")
    jeton(f"{command} -o empty")
    assert account.read("empty") == expected
    assert jeton(f"{command} -o /dev/stdout") == jeton(command)
    # No room for a single byte.
    account.run(
        f"""trap '' XFSZ; ulimit -f 0; "$JETON" {command} -o key.pem --overwrite""", succeeds=False
    )
    assert file.read_bytes() == expected
    assert not list(account.home.glob(".jeton-*"))


def test_standard_input_stands_for_one_file(jeton):
    jeton("keygen --label k p256")
    jeton("sign --pin-file - --output signature message", stdin=PIN.encode(), JETON_PIN=None)
    for line in ["sign --pin-file - -", "sign --pin-file /dev/stdin -", "verify -s - -"]:
        assert "only one file" in jeton.fails(2, line, stdin=PIN.encode())


@pytest.mark.parametrize("key_type", ["rsa:1024", "p256", "p384", "p521", "ed25519"])
def test_openssh_export(jeton, account, key_type):
    jeton(f"keygen --label 'my key' {key_type}")
    public = serialization.load_pem_public_key(jeton("export").encode())
    line = public.public_bytes(serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH)
    jeton("export --format openssh --output key.pub")
    assert account.read("key.pub") == line + b" my key\n"
    assert "my key" in account.run("ssh-keygen -l -f key.pub")


def test_export_gives_only_what_is_public(jeton):
    jeton("keygen --label secret aes")
    jeton("keygen --label pair x25519")
    jeton.fails(4, "export --label secret")
    jeton.fails(4, "export --label typo", JETON_PIN=None)
    jeton.fails(4, "export --label pair --certificate")
    assert "OpenSSH has no x25519" in jeton.fails(5, "export --format openssh")
    public = jeton("export")
    jeton("delete --yes --label pair --type public")
    assert jeton("export --label pkcs11:object=pair;type=private") == jeton("export") == public
