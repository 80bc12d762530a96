"""Each test gets a home folder, a configuration and a token of its own."""

import itertools
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from support import COMMAND, LABEL, MODULE, PIN, SO_PIN, Account, Module
from support.keys import MESSAGE
from support.server import Server


@pytest.fixture
def server():
    """Starts `jeton serve` for an account."""
    server = Server()
    yield server
    server.stop()


@pytest.fixture
def account(tmp_path, monkeypatch, server):
    """An empty token folder, which the module in this process sees too."""
    account = Account(tmp_path)
    account.configure()
    account.write("message", MESSAGE)
    if "JETON_TEST_SERVICE" in os.environ:
        server.serve(account)
    for name, value in account.env.items():
        if name.startswith("JETON_"):
            monkeypatch.setenv(name, value)
    yield account
    # Shown when the test fails: the cause of each call that the module refused.
    if (tmp_path / "jeton.log").exists():
        print(account.read("jeton.log").decode())


@pytest.fixture(scope="session")
def module():
    """The loaded module, not initialised."""
    return Module(MODULE)


@pytest.fixture
def user(account, module):
    """An account with a ready token."""
    with module.initialized():
        module.init_token(LABEL, SO_PIN, PIN)
    return account


@pytest.fixture
def session(user, module):
    """A read-write session of this process on the user's token, logged in."""
    with module.initialized():
        yield module.open(module.slots()[0], PIN)


@pytest.fixture
def new_account():
    """Makes unprivileged accounts with an empty home and no configuration.

    Under root each has a user ID that nobody else has; otherwise they share the caller's.
    """
    uids = itertools.count(61000)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        # The checkout may be closed to other users.
        library, command = (shutil.copy(file, folder) for file in (MODULE, COMMAND))

        def make(groups=()):
            uid = next(uids)
            home = folder / str(uid)
            home.mkdir(0o700)
            if os.geteuid() == 0:
                os.chown(home, uid, uid)
            account = Account(home, uid if os.geteuid() == 0 else None, groups)
            account.env |= {"MODULE": library, "JETON": command}
            return account

        yield make
