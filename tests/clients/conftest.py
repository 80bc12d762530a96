"""Each test gets a home folder, a configuration and a token of its own."""

import pytest
from support import LABEL, MODULE, PIN, SO_PIN, Account, Module


@pytest.fixture
def account(tmp_path, monkeypatch):
    """An empty token folder, which the module in this process sees too."""
    account = Account(tmp_path)
    account.configure()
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
