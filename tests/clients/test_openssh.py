"""OpenSSH: ssh-keygen, ssh-agent and ssh."""

import getpass
import os
from pathlib import Path

import pytest
from support.keys import import_identity
from support.loopback import LOOPBACK, connect, free_port, wait_for
from support.recipes import recipe


@pytest.fixture
def user(user):
    """Answers OpenSSH's prompts with the PIN."""
    askpass = user.write("askpass", '#!/bin/sh\necho "$PIN"\n')
    askpass.chmod(0o755)
    user.env |= {"SSH_ASKPASS": str(askpass), "SSH_ASKPASS_REQUIRE": "force"}
    return user


@pytest.fixture(params=["rsa", "ec"])
def ssh(user, request):
    """The command that logs in to a loopback server, which accepts only the token's key."""
    import_identity(user, "alice", request.param)
    user.run("""
        ssh-keygen -i -m PKCS8 -f alice.pub > authorized_keys
        ssh-keygen -q -t ed25519 -N "" -f host
        echo "test-server $(cat host.pub)" > known_hosts
    """)
    port = free_port()
    user.write(
        "sshd_config",
        f"""ListenAddress {LOOPBACK}:{port}
        HostKey {user.home}/host
        AuthorizedKeysFile {user.home}/authorized_keys
        AuthenticationMethods publickey
        ForceCommand echo logged in
        PermitUserRC no
        PidFile none
        StrictModes no
        """,
    )
    if os.geteuid() == 0:
        # sshd's empty jail, which its service would have made.
        Path("/run/sshd").mkdir(exist_ok=True)
    with user.background("/usr/sbin/sshd -D -e -f sshd_config") as sshd:
        connect(port, sshd).close()
        yield (
            f"ssh -F none -T -p {port} -o IdentityFile=none -o HostKeyAlias=test-server "
            f"-o UserKnownHostsFile=known_hosts {getpass.getuser()}@{LOOPBACK}"
        )


def test_recipe_signs_a_certificate(user):
    user.run(recipe("OpenSSH"))
    fingerprint = user.run("ssh-keygen -l -f token.pub").split()[1]
    assert f"Signing CA: ECDSA {fingerprint}" in user.run("ssh-keygen -L -f alice-cert.pub")


def test_keys_are_listed_without_the_pin(user):
    import_identity(user, "alice", "rsa", key_id="01")
    import_identity(user, "bob", "ec", key_id="02")
    listed = user.run('PIN=wrong ssh-keygen -D "$MODULE"')
    for name in ["alice", "bob"]:
        assert user.run(f"ssh-keygen -i -m PKCS8 -f {name}.pub").strip() in listed


def test_ssh_logs_in(user, ssh):
    assert "Permission denied" in user.run(ssh, succeeds=False)
    assert "logged in" in user.run(f'{ssh} -I "$MODULE"')


def test_agent_logs_in(user, ssh):
    user.env["SSH_AUTH_SOCK"] = str(user.home / "agent")
    with user.background('ssh-agent -D -a "$SSH_AUTH_SOCK" -P "$MODULE"'):
        wait_for(lambda: b"Agent pid" in user.read("ssh-agent.out"))
        user.run('ssh-add -s "$MODULE"')
        assert "logged in" in user.run(ssh)
        user.run('ssh-add -e "$MODULE"')
        assert "Permission denied" in user.run(ssh, succeeds=False)
