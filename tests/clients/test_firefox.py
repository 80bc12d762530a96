"""Firefox, with the module as a security device."""

import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from support import PIN
from support.firefox import firefox
from support.keys import P12_PASSWORD, make_identity
from support.loopback import LOOPBACK
from support.recipes import recipe


class WhoAreYou(BaseHTTPRequestHandler):
    def do_GET(self):
        certificate = self.connection.getpeercert()
        name = certificate["subject"][0][0][1] if certificate else "anonymous"
        self.send_response(200)
        self.send_header("Content-Type", "text/plain")
        self.end_headers()
        self.wfile.write(f"{name} over {self.connection.version()}".encode())


@contextmanager
def site(account, version, *, wants_certificate):
    """The address of an HTTPS server that tells each visitor who they are."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = context.maximum_version = version
    context.load_cert_chain(account.home / "server.pem", account.home / "server.key")
    if wants_certificate:
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(account.home / "root.pem")
    with ThreadingHTTPServer((LOOPBACK, 0), WhoAreYou) as server:
        server.socket = context.wrap_socket(
            server.socket, server_side=True, do_handshake_on_connect=False
        )
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield f"https://{LOOPBACK}:{server.server_port}/"
        finally:
            server.shutdown()


@pytest.mark.parametrize("kind", ["rsa", "ec"])
def test_asks_for_the_pin_only_to_authenticate(user, kind):
    make_identity(user, "root", "ec")
    make_identity(user, "server", "ec", issuer="root")
    make_identity(user, "client", kind, issuer="root")
    user.env |= {"PROFILE": "profile", "P12_PASSWORD": P12_PASSWORD}
    user.run("""
        mkdir profile
        certutil -d sql:profile -N --empty-password
        certutil -d sql:profile -A -n root -t C,, -i root.pem
    """)
    user.run(recipe("Firefox"))
    versions = {"TLSv1.2": ssl.TLSVersion.TLSv1_2, "TLSv1.3": ssl.TLSVersion.TLSv1_3}

    with firefox(user, "profile") as browser:
        browser.answer_dialogs(PIN)
        for name, version in versions.items():
            with site(user, version, wants_certificate=False) as url:
                assert browser.visit(url) == f"anonymous over {name}"
        assert browser.prompts() == []

        for name, version in versions.items():
            with site(user, version, wants_certificate=True) as url:
                assert browser.visit(url) == f"client over {name}"
        [prompt] = browser.prompts()
        assert "demo" in prompt
