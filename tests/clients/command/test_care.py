"""Backups, `check` and `doctor`."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from support import COMMAND
from support.keys import TOOL

SIGN = "sign --label k message"


@pytest.fixture
def jeton(jeton):
    jeton("keygen --label k ed25519")
    return jeton


def test_a_backup_restores_elsewhere_with_serial_pins_and_keys(jeton, account):
    jeton("user add ann", JETON_NEW_PIN="ann-pin")
    jeton("keygen --label a-private-label aes")
    assert jeton.json("backup file", JETON_PIN=None, JETON_SO_PIN=None)["objects"] == 3
    assert (account.home / "file").stat().st_mode & 0o777 == 0o600
    assert b"a-private-label" not in account.read("file")
    elsewhere = {"JETON_DIR": str(account.home / "elsewhere")}
    jeton("restore file", **elsewhere)
    for line in ["list", "list --objects", "user list", SIGN]:
        assert jeton(line, **elsewhere) == jeton(line)
    account.run('"$JETON" backup - | JETON_DIR=piped "$JETON" restore -')
    assert jeton(SIGN, JETON_DIR="piped") == jeton(SIGN)


def test_replacing_counts_what_it_drops_and_asks_on_a_terminal(jeton):
    jeton("backup file")
    jeton("keygen --label later ed25519")
    assert "drop 2 objects" in jeton.on_terminal("restore --replace file", ["no"], status=5)
    assert len(jeton.objects()) == 4
    assert "Dropped 2 objects" in jeton.on_terminal("restore --replace file", ["yes"])
    jeton("keygen --label later aes")
    assert jeton.json("restore --replace file")["dropped"] == 1
    assert len(jeton.objects()) == 2


def test_nothing_is_overwritten_unasked(jeton, account):
    jeton("backup file")
    backup = account.read("file")
    jeton("keygen --label later aes")
    assert "--overwrite" in jeton.fails(5, "backup file")
    assert "--replace" in jeton.fails(5, "restore file")
    assert (account.read("file"), len(jeton.objects())) == (backup, 3)
    jeton("restore --replace file")
    assert len(jeton.objects()) == 2

    jeton("delete --token demo --yes")
    jeton("init --label other")
    assert "--slot" in jeton.fails(5, "restore --replace file")
    jeton("restore --slot 7 file")
    assert {token["slot"]: token["label"] for token in jeton.json("list")} == {
        0: "other",
        7: "demo",
    }
    jeton("backup --token other --overwrite file")
    assert not list(account.home.glob(".jeton-*"))


def test_a_damaged_backup_changes_nothing(jeton, account):
    jeton("backup file")
    good = account.read("file")
    jeton("keygen --label later aes")
    flipped = [good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :] for at in (0, 30, 700, -2)]
    for bad in [b"", good[:-1], good + b"\n", *flipped]:
        account.write("file", bad)
        assert "backup" in jeton.fails(6, "restore --replace file")
    assert len(jeton.objects()) == 3


def test_a_backup_taken_during_writes_holds_whole_pairs(jeton, account):
    writer = 'for n in $(seq 500); do "$JETON" keygen --label w$n ed25519 >/dev/null; done'
    counts = set()
    with account.background(f"bash -c '{writer}'") as process:
        while len(counts) < 4:
            assert process.poll() is None
            counts.add(jeton.json("backup --overwrite file")["objects"])
    assert all(count % 2 == 0 for count in counts)
    jeton("restore file", JETON_DIR="elsewhere")
    assert jeton.json("check", JETON_DIR="elsewhere")["sound"] == max(counts)


def test_check_names_damage_and_unprotected_keys(jeton, account):
    account.write("aes", bytes(16))
    account.run(f"{TOOL} --write-object aes --type secrkey --key-type AES:16 --label open")
    assert "no PIN protects secret key 'open'" in jeton("check")
    with closing(sqlite3.connect(account.home / "tokens/slot-0.db")) as database, database:
        database.execute("UPDATE objects SET body = zeroblob(length(body)) WHERE id = 1")
        (unique_id,) = database.execute("SELECT unique_id FROM objects WHERE id = 1").fetchone()
    public = jeton.json("check --public", JETON_PIN=None)
    assert (public["sound"], public["unchecked"], public["damaged"]) == (2, 1, [])
    assert unique_id.decode() in jeton.json("check", status=1)["damaged"][0]
    jeton.fails(5, "check --discard")
    assert jeton.json("check --discard --yes")["discarded"] == 1
    assert jeton.json("check")["damaged"] == []


def test_check_names_readable_keys(jeton, account):
    jeton("keygen --label wrappable --extractable aes")
    assert jeton.json("check")["readable_keys"] == []
    account.run(f"{TOOL} --keygen --key-type AES:16 --label plain --private --extractable")
    assert "secret key 'plain' is readable" in jeton("check")
    assert [key["label"] for key in jeton.json("check")["readable_keys"]] == ["plain"]
    assert jeton.json("check --public")["readable_keys"] == []


def test_an_unreadable_token_spoils_only_its_slot(jeton, account):
    jeton("backup file")
    jeton("init --label other")
    account.write("tokens/slot-0.db", b"no database" * 1000)
    assert [token["state"] for token in jeton.json("list")] == ["unreadable", "ready"]
    assert "slot-0.db" in jeton.json("doctor", status=1)["problems"][0]["cause"]
    assert "slot-0.db" in jeton.fails(7, "check --token pkcs11:slot-id=0")
    jeton("keygen --token other --label k aes")
    assert "jeton delete" in jeton.fails(5, "restore --replace file")
    jeton("delete --token pkcs11:slot-id=0 --yes")
    jeton("restore file")
    jeton(f"{SIGN} --token demo")


def test_doctor_shows_the_setup_and_its_faults(jeton, account):
    found = jeton.json("doctor")
    assert found["configuration"] == account.env["JETON_CONF"]
    assert found["store"] == account.env["JETON_DIR"]
    assert (found["tokens"], found["problems"], found["warnings"]) == (1, [], [])
    (account.home / "tokens/slot-0.db").chmod(0o644)
    assert "mode 644" in jeton("doctor")
    (account.home / "tokens").chmod(0o777)
    assert "every user can write" in jeton("doctor")
    assert "message" in jeton("doctor", status=1, JETON_DIR="message")
    account.configure("\nstrict = maybe")
    for printed in [jeton("doctor", status=1), jeton.fails(7, "list")]:
        assert "jeton.toml" in printed and "3" in printed.split("jeton.toml")[1]
    account.configure('mechanisms = ["CKM_NONE"]')
    assert "CKM_NONE" in jeton("doctor", status=1)


def test_the_command_alone_says_where_the_module_comes_from(jeton, account):
    (account.home / "bin").mkdir()
    shutil.copy(COMMAND, account.home / "bin")
    printed = account.run("bin/jeton init --label second")
    # Unless this machine has one installed for all users.
    assert "The module comes from" in printed or "Module:  /usr/" in printed
