"""Who can open a token's files, and `doctor` on sound tokens that cannot be opened."""

import json
import os
import re
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

SUFFIXES = ["", "-wal", "-shm", "-lock"]
DESTRUCTIVE = re.compile(r"delete|replace|restore|discard|\brm\b")
GROUP = 61900
INIT = 'JETON_PIN=$PIN JETON_SO_PIN=$SO_PIN "$JETON" init --label demo --kdf-cost test'
KEYGEN = 'JETON_PIN=$PIN "$JETON" keygen ed25519 --label'
LEAVE_WITHOUT_FINALIZING = """
import ctypes, os
module = ctypes.CDLL(os.environ["MODULE"])
info = ctypes.create_string_buffer(256)
os._exit(module.C_Initialize(None) or module.C_GetTokenInfo(ctypes.c_ulong(0), info))
"""


def diagnose(account, folder):
    """The problems and the warnings, neither of which may advise destroying anything."""
    printed = account.run(f'JETON_DIR="{folder}" "$JETON" doctor --json 2>/dev/null || true')
    found = json.loads(printed)
    for remark in found["problems"] + found["warnings"]:
        assert not DESTRUCTIVE.search(remark["advice"].replace(str(folder), ""))
    return found["problems"], found["warnings"]


def follow(remarks):
    for remark in remarks:
        subprocess.run(["sh", "-c", re.search("`(.*)`", remark["advice"])[1]], check=True)


def assert_mends(doctors, folder, file, facts, users):
    """Each doctor names the file alike, and their advice lets each user store a key."""
    found = [diagnose(doctor, folder)[0] for doctor in doctors]
    for (problem,) in found:
        assert f"{file} has " in problem["cause"] and facts in problem["cause"]
        assert problem["advice"] == found[0][0]["advice"]
    follow(found[0])
    for doctor in doctors:
        assert diagnose(doctor, folder) == ([], [])
    for number, user in enumerate(users):
        user.run(f"{KEYGEN} key-{number}")


@pytest.fixture
def owner(new_account):
    owner = new_account(groups=[GROUP])
    owner.env["JETON_DIR"] = str(owner.home / "my tokens")
    owner.run(INIT)
    return owner


def token_file(owner, suffix):
    """Made like the database if it is not there, as by a process that did not finalise."""
    database = Path(owner.env["JETON_DIR"]) / "slot-0.db"
    file = database.with_name(database.name + suffix)
    owner.run(f'touch "{file}"; chmod --reference="{database}" "{file}"')
    return file


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_with_the_wrong_mode(owner, account, suffix):
    file = token_file(owner, suffix)
    file.chmod(0o400 if suffix else 0)
    assert_mends([owner, account], file.parent, file, f"mode {400 if suffix else 0:03}", [owner])


def test_a_folder_with_the_wrong_mode(owner, account):
    folder = Path(owner.env["JETON_DIR"])
    folder.chmod(0o600)
    assert_mends([owner, account], folder, folder, "mode 600", [owner])


def test_a_closed_folder_on_the_way(owner):
    folder = owner.home / "outer/tokens"
    owner.run('mkdir outer; mv "$JETON_DIR" outer/tokens; chmod 600 outer')
    owner.env["JETON_DIR"] = str(folder)
    assert_mends([owner], folder, folder.parent, "mode 600", [owner])


def test_a_newer_format(jeton, account):
    with closing(sqlite3.connect(account.home / "tokens/slot-0.db")) as database:
        database.execute("PRAGMA user_version = 99")
    ((problem,), _) = diagnose(account, account.home / "tokens")
    assert "format 99" in problem["cause"] and "later" in problem["advice"]


def test_too_few_descriptors(jeton, account):
    printed = [account.run(f'ulimit -n {most}; "$JETON" doctor || true') for most in range(4, 9)]
    assert any("ulimit -n" in text for text in printed)
    assert not any(DESTRUCTIVE.search(text) for text in printed)


def test_a_damaged_token_is_to_be_kept(jeton, account):
    account.write("tokens/slot-0.db", b"no database" * 1000)
    (problem,) = jeton.json("doctor", status=1)["problems"]
    assert "Keep it" in problem["advice"] and "delete" not in problem["advice"]


# Only root can make the files of several users.
if os.geteuid() == 0:

    @pytest.mark.parametrize("suffix", SUFFIXES)
    def test_a_file_that_root_has_left(owner, account, suffix):
        file = token_file(owner, suffix)
        os.chown(file, 0, 0)
        facts = "owner root, group root and mode 600"
        assert_mends([owner, account], file.parent, file, facts, [owner])

    @pytest.mark.parametrize("folder_is_roots", [False, True])
    @pytest.mark.parametrize("suffix", SUFFIXES)
    def test_a_file_of_a_second_user(owner, new_account, account, suffix, folder_is_roots):
        second, file = new_account(groups=[GROUP]), token_file(owner, suffix)
        second.env["JETON_DIR"] = str(file.parent)
        owner.run(f'chmod 755 .; chgrp -R {GROUP} "$JETON_DIR"; chmod -R g=u "$JETON_DIR"')
        if folder_is_roots:
            os.chown(owner.home, 0, 0)
            os.chown(file.parent, 0, GROUP)
        config = owner.write("jeton.toml", "file_mode = 0o660")
        for user in owner, second, account:
            user.env["JETON_CONF"] = str(config)
        os.chown(file, second.uid, second.uid)
        facts = f"owner {second.uid}, group {second.uid} and mode 660"
        assert_mends([owner, account], file.parent, file, facts, [owner])
        assert diagnose(second, file.parent) == ([], [])

    def test_a_folder_that_root_has_made_in_a_home(owner, account):
        folder = Path(owner.env["JETON_DIR"])
        subprocess.run(["chown", "-R", "0:0", folder], check=True)
        ((problem,), _) = diagnose(owner, folder)
        assert f"{folder} has owner root, group root and mode 700" in problem["cause"]
        follow(diagnose(account, folder)[1])
        owner.run(f"{KEYGEN} key")

    @pytest.mark.parametrize("folder", ["my tokens", "new/tokens"])
    def test_what_root_restores_is_the_owner_s(owner, bare, folder):
        owner.run('"$JETON" backup file; rm "$JETON_DIR"/*')
        folder = owner.env["JETON_DIR"] = str(owner.home / folder)
        bare("restore", owner.home / "file", JETON_DIR=folder)
        owner.run(f"{KEYGEN} key")
        assert diagnose(owner, folder) == ([], [])

    def test_members_of_a_group_shut_nobody_out(owner, new_account):
        folder = Path(owner.env["JETON_DIR"])
        owner.run(f'chmod 755 .; chgrp -R {GROUP} "$JETON_DIR"; chmod -R g=u "$JETON_DIR"')
        members = [owner, *(new_account(groups=[GROUP]) for _ in range(3))]
        for member in members:
            member.env["JETON_DIR"] = str(folder)
        visits = 'for _ in {1..60}; do "$JETON" list --json | grep demo; done'
        with ThreadPoolExecutor(len(members)) as pool:
            list(pool.map(lambda member: member.run(visits), members))
        members[1].write("leave.py", LEAVE_WITHOUT_FINALIZING)
        members[1].run("python3 leave.py")
        assert (folder / "slot-0.db-shm").stat().st_uid == members[1].uid
        owner.run(f"{KEYGEN} key")
