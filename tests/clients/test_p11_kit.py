"""The token behind `p11-kit server`, started as the example systemd unit starts it."""

import os
import re
import shlex
import sysconfig
from configparser import ConfigParser
from types import SimpleNamespace

import pytest
from support import OldModule, ck
from support.header import ROOT
from support.keys import TOOL
from support.recipes import recipe

UNIT = ROOT / "examples/systemd/jeton.service"
CLIENT = f"/usr/lib/{sysconfig.get_config_var('MULTIARCH')}/pkcs11/p11-kit-client.so"


@pytest.fixture
def accounts(new_account, request):
    """The running service, an application in its group, and an account outside it."""
    assert os.geteuid() == 0, "running programs as three users takes root"
    service = new_account()
    application, stranger = new_account(groups=[service.uid]), new_account()

    unit = ConfigParser(interpolation=None)
    unit.read(UNIT)
    runtime, state = service.home.parent / "run", service.home.parent / "state"
    for folder, mode in [(runtime, "RuntimeDirectoryMode"), (state, "StateDirectoryMode")]:
        folder.mkdir(int(unit["Service"][mode], 8))
        os.chown(folder, service.uid, service.uid)

    def setting(name):
        value = re.sub(r"\S+/libjeton\.so", service.env["MODULE"], unit["Service"][name])
        return value.replace("/run/jeton", str(runtime)).replace("/var/lib/jeton", str(state))

    service.env |= dict(pair.split("=") for pair in shlex.split(setting("Environment")))
    service.run(recipe("A token"))
    for client in application, stranger:
        client.env |= {"MODULE": CLIENT, "P11_KIT_SERVER_ADDRESS": f"unix:path={runtime}/socket"}
    command = setting("ExecStart")
    if getattr(request, "param", None) == "whole module":
        command = re.sub(r"--provider (\S+) pkcs11:\S+", r"\1", command)
    with service.background(command):
        service.run(setting("ExecStartPost"))
        yield SimpleNamespace(service=service, application=application, stranger=stranger)


@pytest.fixture
def remote(accounts, monkeypatch):
    """The client in this process."""
    address = "P11_KIT_SERVER_ADDRESS"
    monkeypatch.setenv(address, accounts.application.env[address])
    return OldModule(CLIENT)


def test_unit_is_valid(account):
    assert account.run(f'systemd-analyze verify "{UNIT}"') == ""


def test_application_signs_without_the_files(accounts):
    application = accounts.application
    assert "Verified OK" in application.run(recipe("OpenSC"))
    assert "Verification successful" in application.run(recipe("OpenSSL"))
    folder = accounts.service.env["JETON_DIR"]
    assert "Permission denied" in application.run(f"ls {folder}", succeeds=False)
    assert "signer" in accounts.service.run(f"{TOOL} --list-objects --type privkey")


def test_other_accounts_reach_no_token(accounts):
    list_slots = 'pkcs11-tool --module "$MODULE" --list-slots'
    assert "demo" in accounts.application.run(list_slots)
    assert "demo" not in accounts.stranger.run(list_slots, succeeds=False)


def test_each_connection_logs_in_for_itself(accounts):
    application = accounts.application
    application.run(f"{TOOL} --keypairgen --key-type EC:prime256v1 --id 01")
    application.run("mkfifo input")
    with application.background(f"{TOOL} --sign --id 01 -m ECDSA -i input -o signature"):
        # The tool opens its input once it has logged in, and this waits for that.
        listed = application.run('exec 3> input; pkcs11-tool --module "$MODULE" --list-objects')
    assert "Public Key Object" in listed
    assert "Private Key Object" not in listed


@pytest.mark.parametrize("accounts", ["one token", "whole module"], indirect=True)
def test_application_cannot_choose_the_folder(accounts, remote):
    """The protocol carries the initialisation string, which can name one."""
    string = f"dir={accounts.service.home}/planted\0"
    remote.C_Initialize(ck.CK_C_INITIALIZE_ARGS(flags=ck.CKF_OS_LOCKING_OK, pReserved=string))
    try:
        info = ck.CK_TOKEN_INFO()
        remote.C_GetTokenInfo(remote.slots()[0], info)
        assert bytes(info.label).rstrip() == b"demo"
    finally:
        remote.C_Finalize(None)


def test_docs_list_the_mechanisms_that_pass(remote):
    with remote.initialized():
        [slot] = remote.slots()
        passing = set(remote.mechanisms(slot))
    documented = recipe("What the protocol hides", page="p11-kit.md").split()
    assert passing == {getattr(ck, name) for name in documented}
