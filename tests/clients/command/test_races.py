"""Commands that are overtaken between their first look at a token and their change."""

import os
import shlex
import subprocess
from contextlib import contextmanager

import pytest
from support import COMMAND, PIN, SO_PIN


@pytest.fixture
def jeton(on_either_store):
    on_either_store("init --label demo")
    on_either_store.account.env["JETON_NEW_PIN"] = PIN
    return on_either_store


def start(account, line):
    arguments = [COMMAND, *shlex.split(line)]
    quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
    return subprocess.Popen(arguments, cwd=account.home, env=account.env, **quiet)


@contextmanager
def overtaken(account, line, pin):
    """Holds a command where it reads the file `slow`, and expects it to fail after the block."""
    os.mkfifo(account.home / "slow")
    with start(account, line) as command:
        with (account.home / "slow").open("w") as slow:
            yield
            slow.write(pin)
        assert command.wait() != 0


def test_rekey_loses_no_user(jeton, account):
    with overtaken(account, "rekey --pin-file slow", PIN):
        jeton("user add ann")
    jeton("keygen aes --label key --user ann")


def test_no_user_gets_the_former_master_key(jeton, account):
    with overtaken(account, "user add ann --new-pin-file slow", PIN):
        jeton("rekey")
    assert "ann" not in jeton("user list")


def test_a_user_is_added_once(jeton, account):
    with overtaken(account, "user add ann --new-pin-file slow", "another PIN"):
        jeton("user add ann")
    jeton("keygen aes --label key --user ann")


def test_a_token_s_label_is_given_once(jeton, account):
    with overtaken(account, "init --label new --so-pin-file slow", SO_PIN):
        jeton("init --label new")
    assert [token["label"] for token in jeton.json("list")] == ["demo", "new"]


@pytest.mark.parametrize("line", ["keygen rsa:2048", "import --secret aes {}"])
def test_a_key_s_label_is_given_once(jeton, account, line):
    files = [account.write(f"key-{number}", bytes([number]) * 32) for number in range(6)]
    commands = [start(account, f"{line.format(file)} --label key") for file in files]
    assert sorted(command.wait() for command in commands) == [0] + [5] * 5
    assert len(jeton.objects()) == len(set(jeton.objects()))
