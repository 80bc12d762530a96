"""`jeton apply`: it adds what is missing, and leaves all else as it is."""

import json
import sqlite3
from contextlib import closing

import pytest
from support import PIN

MANIFEST = """
[[token]]
label = "a"
pin = { env = "PIN" }
so_pin = "officer-pin"
user = [{ name = "alice", pin = "alice-pin" }]

[[token.key]]
label = "signer"
type = "p256"
id = "01"
usage = ["sign"]

[[token.key]]
label = "web"
file = "key.pem"
password = "open-sesame"

[[token.key]]
label = "web"
file = "cert.pem"

[[token.key]]
label = "kek"
file = "kek.hex"
secret = "aes"
encoding = "hex"
extractable = true

[[token]]
label = "b"
"""
DECLARED = [
    ("token", "a"),
    ("user", "alice"),
    *[(kind, name) for name in ["signer", "web"] for kind in ["private key", "public key"]],
    ("certificate", "web"),
    ("secret key", "kek"),
    ("token", "b"),
]
NEW_TOKEN = '[[token]]\nlabel = "new"\n'


@pytest.fixture(autouse=True)
def _files(account):
    account.write("m.toml", MANIFEST)
    account.write("kek.hex", "ab" * 32)
    account.write("other.hex", "cd" * 32)
    account.run("""
        openssl req -x509 -newkey ec -pkeyopt group:P-256 -passout pass:open-sesame -subj /CN=w \
            -keyout key.pem -out cert.pem
        openssl genpkey -algorithm ed25519 -out other.pem
    """)


def made(outcomes):
    return sorted((it["kind"], it["name"]) for it in outcomes if it["made"])


def test_it_makes_what_is_missing_and_no_more(on_either_store, account):
    jeton = on_either_store
    assert made(jeton.json("apply m.toml")) == sorted(DECLARED)
    account.run("""
        pkcs11-tool --module $MODULE --token-label a --login --pin $PIN --sign --id 01 \
            -m ECDSA-SHA256 -f openssl -i message -o sig
    """)
    jeton("keygen --token a --label extra aes")
    before = jeton("list --token a")
    again = jeton.json("apply m.toml")
    assert (len(again), made(again)) == (len(DECLARED), [])
    assert jeton("list --token a") == before

    jeton("delete --token a --label web --type cert --yes")
    jeton("user remove --token a alice", JETON_SO_PIN="officer-pin")
    rows = [line.split() for line in jeton("apply m.toml").splitlines()]
    assert [row[2:] for row in rows if row[0] == "made"] == [
        ["user", "alice"],
        ["certificate", "web"],
    ]
    jeton("verify --token a --label signer --signature sig message")
    jeton("sign --token a --label web --user alice message", JETON_PIN="alice-pin")


def test_several_at_once_make_each_thing_once(on_either_store, account):
    account.run("seq 8 | xargs -P 8 -I % sh -c '$JETON apply m.toml --json > %.json'")
    reports = [json.loads(account.read(f"{n}.json")) for n in range(1, 9)]
    assert {len(report) for report in reports} == {len(DECLARED)}
    assert made(it for report in reports for it in report) == sorted(DECLARED)
    assert len(on_either_store.json("list")) == 2
    assert len(on_either_store.objects("--token a")) == 6


def test_a_contradiction_stops_it_before_any_change(on_either_store, account):
    jeton = on_either_store
    jeton("apply m.toml")
    before = jeton("list"), jeton("list --token a")
    for old, new, status, cause in [
        ('"p256"', '"p384"', 5, "is of type p256, not p384"),
        ('"p256"', '"aes"', 5, "is of type p256, not aes:256"),
        ('"01"', '"02"', 5, "has the ID '01'"),
        ('"signer"', '"renamed"', 5, "another key has that ID"),
        ('["sign"]', '["derive"]', 5, "differs in its uses"),
        ("extractable = true", "", 5, "taken out"),
        ("kek.hex", "other.hex", 5, "is not the one in the file"),
        ('"web"\nfile = "key.pem"', '"signer2"\nid = "01"\nfile = "other.pem"', 6, "that ID"),
        ('"key.pem"', '"other.pem"', 6, "that label"),
        ("open-sesame", "wrong-pin", 6, "password is wrong"),
        ('password = "open-sesame"', "", 6, "`password` is missing"),
        ('{ env = "PIN" }', '"wrong-pin"', 3, "is wrong"),
        ("officer-pin", "wrong-pin", 3, "is wrong"),
        ("alice-pin", "wrong-pin", 3, "is wrong"),
    ]:
        account.write("changed.toml", NEW_TOKEN + MANIFEST.replace(old, new))
        message = jeton.fails(status, "apply changed.toml")
        assert message.startswith("jeton: changed.toml, line ")
        assert cause in message
        assert "wrong-pin" not in message
    other = '[[token]]\nlabel = "a"\nkey = [{ label = "web", file = "other.pem" }]'
    assert "another key has that label" in jeton.fails(5, "apply -", stdin=other.encode())
    assert (jeton("list"), jeton("list --token a")) == before


def test_reruns_with_a_wrong_pin_do_not_lock_it(on_either_store, account):
    jeton = on_either_store
    jeton("apply m.toml")
    for left in range(9, 0, -1):
        assert f"tries left: {left}\n" in jeton.fails(3, "apply m.toml", PIN="wrong-pin")
    assert "one try left" in jeton.fails(3, "apply m.toml", PIN="wrong-pin")
    jeton("check --token a")
    assert made(jeton.json("apply m.toml")) == []


def test_there_is_no_default_pin(bare):
    assert "JETON_PIN" in bare.fails(3, "apply m.toml", JETON_PIN=None)
    assert bare.json("list") == []
    bare("apply m.toml")
    bare("check --token b", JETON_PIN=PIN)
    assert made(bare.json("apply m.toml", JETON_PIN=None, JETON_SO_PIN=None)) == []


def test_every_type_of_key_is_recognised_again(bare, account):
    types = """rsa:1024 prime256v1 secp256k1 brainpoolP256r1 ed25519 ed448 x25519 x448 ml-dsa-44
        ml-kem-512 slh-dsa-sha2-128f ffdhe2048 aes aes:128 aes-xts aes-xts:256 chacha20 poly1305
        generic:8 hkdf hmac-sha256 des3 p192 rsa:512"""
    account.configure("legacy_mechanisms = true")
    keys = (f'[[token.key]]\nlabel = "{name}"\ntype = "{name}"\n' for name in types.split())
    account.write("m.toml", NEW_TOKEN + "".join(keys))
    assert {name for _, name in made(bare.json("apply m.toml"))} == {"new", *types.split()}
    assert made(bare.json("apply m.toml")) == []


def test_a_write_protected_token_will_do_if_it_lacks_nothing(bare, account):
    bare("apply m.toml")
    account.configure("write_protected = true")
    assert made(bare.json("apply m.toml")) == []
    account.write("m.toml", MANIFEST.replace('"kek"', '"another"'))
    assert "protected" in bare.fails(5, "apply m.toml")


def hash_memory(folder):
    """In KiB, of the user's PIN on the folder's one token."""
    (file,) = (it for it in folder.iterdir() if it.read_bytes().startswith(b"SQLite"))
    with closing(sqlite3.connect(file)) as token:
        (record,) = token.execute("SELECT value FROM records WHERE name = 'user'").fetchone()
    return int.from_bytes(record[:4], "big")


def test_the_manifests_settings_do_not_weaken_a_lasting_token(bare, account):
    account.write("m.toml", NEW_TOKEN + '[settings]\nfor_testing = true\nkdf_cost = "test"')
    bare("apply m.toml", JETON_CONF=None)
    assert "for `jeton run` only" in bare.stderr
    assert "Jeton test" not in account.run("pkcs11-tool --module $MODULE --list-token-slots")
    assert not (account.home / ".config").exists()
    assert hash_memory(account.home / "tokens") == 19 * 1024
    bare("apply m.toml --kdf-cost test", JETON_CONF=None, JETON_DIR="cheap")
    assert hash_memory(account.home / "cheap") == 64
    account.write("in/m.toml", NEW_TOKEN + '[settings]\nmechanisms = ["CKM_ECDSA"]')
    bare("apply in/m.toml")
    assert [file.name for file in (account.home / "in").iterdir()] == ["m.toml"]
    account.write("m.toml", NEW_TOKEN + '[settings]\nmechanisms = ["CKM_NONE"]')
    assert "line 4" in bare.fails(6, "apply m.toml")
    account.write("m.toml", NEW_TOKEN + '[settings]\npin = "misplaced"')
    assert "line 4" in bare.fails(6, "apply m.toml")
    assert "declares no token" in bare.fails(6, "apply /dev/null")
