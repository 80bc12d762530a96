"""The service over mutual TLS, on the loopback address."""

import hashlib
import os
import re
import socket

import pytest
from support import PIN, ck, refused
from support.certificates import issue, make_authority, tls_settings
from support.loopback import LOOPBACK
from support.service import ALL_RIGHTS, has_ended, serving

SERVER = f'{tls_settings("server")}\n[[rule]]\ncertificate = "web.example"\n{ALL_RIGHTS}'
LISTEN = f"--listen tls:{LOOPBACK}:0"


@pytest.fixture
def host(user):
    """The server's account. The client's files are in its folder too."""
    make_authority(user)
    make_authority(user, "other-ca")
    issue(user, "server")
    issue(user, "client", names="DNS:first.example, DNS:web.example")
    user.configure(SERVER)
    return user


@pytest.fixture
def client_of(host, module, monkeypatch):
    """Initialises the module in this process with these addresses."""

    def initialized(*addresses, settings=""):
        path = host.write("client.toml", f"{settings}\n{tls_settings('client')}")
        monkeypatch.setenv("JETON_CONF", str(path))
        monkeypatch.setenv("JETON_SERVER", ",".join(addresses))
        return module.initialized()

    return initialized


def address(server):
    return server.wait_for("Listening on ")[0]


def signer(module):
    """Returns a function that signs with a token key."""
    session = module.open(module.slots()[0], PIN)
    key = session.generate(ck.CKM_GENERIC_SECRET_KEY_GEN, VALUE_LEN=32, TOKEN=True, SIGN=True)
    return lambda: session.sign(ck.CKM_SHA256_HMAC, key, b"text")


def test_short_and_long_calls_pass(host, client_of):
    data = os.urandom(3 << 20)
    with serving(host, LISTEN) as server, client_of(address(server)) as module:
        assert len(signer(module)()) == 32
        session = module.open(module.slots()[0])
        assert session.digest(ck.CKM_SHA256, data) == hashlib.sha256(data).digest()


@pytest.mark.parametrize(
    ("whose", "fault", "cause"),
    [
        ("client", {"names": "DNS:web.example", "ca": "other-ca"}, "UnknownIssuer"),
        ("client", {"names": "DNS:web.example", "days": -1}, "(?i)expired"),
        ("client", {"names": "DNS:db.example", "subject": "/CN=web.example"}, "no rule admits"),
        ("client", {"names": None, "subject": "/O=nameless"}, "has no name"),
        ("server", {"ca": "other-ca"}, "UnknownCA"),
        ("server", {"days": -1}, "(?i)expired"),
        ("server", {"names": "DNS:elsewhere.example"}, "BadCertificate"),
    ],
)
def test_a_bad_certificate_is_refused(host, client_of, whose, fault, cause):
    issue(host, whose, **fault)
    with serving(host, LISTEN) as server, client_of(address(server)) as module:
        with refused(ck.CKR_DEVICE_ERROR):
            module.slots()
        assert re.search(cause, server.wait_for("a client is dropped", 2)[0])


def test_a_common_name_counts_where_there_is_no_other(host, client_of):
    issue(host, "client", names=None, subject="/CN=web.example")
    with serving(host, LISTEN) as server, client_of(address(server)) as module:
        assert signer(module)()


def test_there_is_no_way_in_without_a_certificate(host):
    with serving(host, LISTEN) as server:
        port = int(address(server).split(":")[-1])
        line = f"openssl s_client -ign_eof -CAfile ca.pem -connect {LOOPBACK}:{port}"
        assert "certificate required" in host.run(line, succeeds=False)
        with socket.create_connection((LOOPBACK, port), 60) as plain:
            plain.sendall(b"\0\0\0\3\1\0\0")
            assert plain.recv(100)[0] == 21, "a TLS alert"
            assert has_ended(plain)


def test_it_does_not_start_without_its_files(host):
    host.configure()
    assert "TLS needs `ca`" in host.run(f'"$JETON" serve {LISTEN}', succeeds=False)
    host.configure(SERVER.replace("server.key", "client.key"))
    assert "not the certificate's key" in host.run(f'"$JETON" serve {LISTEN}', succeeds=False)


def test_a_reload_takes_new_certificates_and_revocations_unless_one_is_bad(host, client_of):
    issue(host, "server", days=-1)
    with serving(host, LISTEN) as server:
        issue(host, "server")
        server.reload()
        key = host.read("server.key")
        host.write("server.key", "no key")
        server.reload("the configuration stays as it was")
        with client_of(address(server)) as module:
            assert module.slots()

        host.write("server.key", key)
        host.write("index", "")
        host.write("ca.cnf", "[ca]\ndefault_ca = ca\ndatabase = index\ncrlnumber = number\n")
        host.write("number", "01\n")
        ca = "openssl ca -config ca.cnf -cert ca.pem -keyfile ca.key -md sha256"
        host.run(f"{ca} -revoke client.pem; {ca} -gencrl -crldays 1 -out crl.pem")
        host.configure(SERVER.replace("[tls]", '[tls]\ncrl = "crl.pem"'))
        server.reload()
        with client_of(address(server)) as module, refused(ck.CKR_DEVICE_ERROR):
            module.slots()
        server.wait_for("Revoked")


def test_a_client_goes_on_to_the_next_address_whatever_its_kind(host, client_of):
    host.configure(f"{SERVER}\n[[rule]]\nuser = {os.geteuid()}\n{ALL_RIGHTS}")
    with (
        serving(host, LISTEN) as first,
        serving(host) as second,
        serving(host, LISTEN) as third,
        client_of(address(first), f"unix:{host.home}/socket", address(third)) as module,
    ):
        sign = signer(module)
        expected = sign()
        # As when nginx's workers give up root.
        (host.home / "client.key").unlink()
        for server in first, second:
            server.process.kill()
            server.process.wait()
            assert sign() == expected


def test_a_silent_server_is_passed_over(host, client_of):
    with socket.create_server((LOOPBACK, 0)) as silent, serving(host, LISTEN) as server:
        addresses = f"tls:{LOOPBACK}:{silent.getsockname()[1]}", address(server)
        with client_of(*addresses, settings="server_timeout = 2") as module:
            assert module.slots()


def test_a_forked_child_leaves_its_parents_connection_alone(host, client_of):
    with serving(host, LISTEN) as server, client_of(address(server)) as module:
        sign = signer(module)
        expected = sign()
        session = module.open(module.slots()[0])
        # It would be lost with the connection.
        kept = session.create(CLASS=ck.CKO_DATA, VALUE=b"kept")
        if (child := os.fork()) == 0:
            try:
                is_same = sign() == expected
                module.C_Finalize(None)
                os._exit(0 if is_same else 1)
            finally:
                os._exit(2)
        assert os.waitpid(child, 0)[1] == 0
        assert session.get(kept) == b"kept"
        assert "dropped" not in server.printed()
