"""The built command, run as a user runs it."""

import json
import os
import pty
import pwd
import select
import shlex
import subprocess
import tempfile
import termios
import time
from pathlib import Path

import pytest
from support import COMMAND, LABEL, PIN, SO_PIN, Account, OldModule
from support.account import TIMEOUT_SECONDS
from support.keys import MESSAGE
from support.softhsm import DROP_IN_LIBRARY, SoftHsm


class Jeton:
    """`jeton("list --json")` returns standard output; `status` is the expected exit status.

    Keyword arguments in capitals set environment variables, or with None unset them.
    """

    def __init__(self, account):
        self.account = account
        self.stderr = ""
        account.env |= {"JETON_PIN": PIN, "JETON_SO_PIN": SO_PIN}
        account.write("message", MESSAGE)

    def __call__(self, line, *more, status=0, stdin=b"", **variables):
        done = subprocess.run(
            [COMMAND, *shlex.split(line), *more],
            cwd=self.account.home,
            env=self._env(variables),
            input=stdin,
            capture_output=True,
            start_new_session=True,
            timeout=TIMEOUT_SECONDS,
            check=False,
        )
        self.stderr = done.stderr.decode()
        assert done.returncode == status, f"{line}: {done.stdout!r}\n{self.stderr}"
        return done.stdout.decode(errors="surrogateescape")

    def json(self, line, *more, **options):
        return json.loads(self(line, *more, "--json", **options))

    def fails(self, status, line, *more, **options):
        """Returns the message."""
        self(line, *more, status=status, **options)
        return self.stderr

    def objects(self, line=""):
        """The label and class of each object, in order."""
        return [(found["label"], found["class"]) for found in self.json(f"list --objects {line}")]

    def on_terminal(self, line, answers, *, status=0):
        """Answers each prompt with no PIN in the environment, and returns all that was shown."""
        ours, theirs = pty.openpty()
        with subprocess.Popen(
            ["setsid", "--wait", "--ctty", COMMAND, *shlex.split(line)],
            cwd=self.account.home,
            env=self._env({"JETON_PIN": None, "JETON_SO_PIN": None}),
            stdin=theirs,
            stdout=theirs,
            stderr=theirs,
        ) as process:
            os.close(theirs)
            try:
                shown = _converse(ours, answers)
            finally:
                os.close(ours)
        assert process.returncode == status, shown
        return shown

    def _env(self, variables):
        return {k: v for k, v in (self.account.env | variables).items() if v is not None}


def _converse(terminal, answers):
    shown, deadline = b"", time.monotonic() + TIMEOUT_SECONDS

    def read():
        assert select.select([terminal], [], [], TIMEOUT_SECONDS)[0], shown
        try:
            return os.read(terminal, 4096)
        except OSError:
            return b""

    for answer in answers:
        start = len(shown)
        while not shown[start:].endswith(b": "):
            part = read()
            assert part, shown
            shown += part
        is_secret = b"Enter the" in shown[start:]
        while is_secret and termios.tcgetattr(terminal)[3] & termios.ECHO:
            assert time.monotonic() < deadline, "the echo stays on"
            time.sleep(0.002)
        os.write(terminal, f"{answer}\n".encode())
    return (shown + b"".join(iter(read, b""))).decode()


@pytest.fixture
def bare(account):
    """The command, with no token yet."""
    return Jeton(account)


@pytest.fixture
def jeton(bare):
    """The command, with one token."""
    bare(f"init --label {LABEL}")
    return bare


@pytest.fixture
def softhsm(bare, account, monkeypatch):
    settings = account.write("softhsm2.conf", f"directories.tokendir = {account.home}/softhsm\n")
    account.env["SOFTHSM2_CONF"] = str(settings)
    monkeypatch.setenv("SOFTHSM2_CONF", str(settings))
    return SoftHsm(account)


@pytest.fixture
def drop_in(softhsm):
    """The drop-in's module, on the same token folder as Debian's SoftHSM."""
    return OldModule(DROP_IN_LIBRARY)


@pytest.fixture
def store():
    """The URL of a server of its own, on a private socket."""
    with tempfile.TemporaryDirectory() as folder:
        # The server refuses to run as root, or as a user without a name.
        uid = pwd.getpwnam("nobody").pw_uid if os.geteuid() == 0 else None
        os.chown(folder, uid or -1, -1)
        server = Account(Path(folder), uid)
        server.env["PATH"] += f":{max(Path('/usr/lib/postgresql').glob('*/bin'))}"
        server.run("""
            initdb -D data -U jeton -A trust -E UTF8 --no-locale --no-sync
            pg_ctl -s -D data -l log -o "-h '' -k $HOME -c fsync=off" start
        """)
        yield f"postgresql://jeton:hunter2@/postgres?host={folder}"
        server.run("pg_ctl -s -D data -m immediate stop")


@pytest.fixture(params=["folder", "postgresql"])
def on_either_store(request, bare):
    """The command, with no token yet."""
    if request.param == "postgresql":
        bare.account.env["JETON_STORE"] = request.getfixturevalue("store")
        del bare.account.env["JETON_DIR"]
    return bare
