"""Metrics and the health check."""

import shutil
from http.client import HTTPConnection

from support import ck, refused
from support.certificates import issue, make_authority, tls_settings
from support.loopback import LOOPBACK, wait_for
from support.service import ALL_RIGHTS, serving

METRICS = f"--metrics {LOOPBACK}:0"


def get(server, path, method="GET"):
    connection = HTTPConnection(server.wait_for("Listening on http://")[0], timeout=60)
    connection.request(method, path)
    with connection.getresponse() as response:
        return response.status, response.read().decode()


def samples(server):
    status, page = get(server, "/metrics")
    assert status == 200
    lines = (line.rsplit(" ", 1) for line in page.splitlines() if not line.startswith("#"))
    return {name: float(value) for name, value in lines}


def test_calls_are_counted_under_an_escaped_name(user, module, monkeypatch):
    make_authority(user)
    issue(user, "both", subject='/CN=a"b')
    user.configure(f"{tls_settings('both')}\n[[rule]]\ncertificate = 'a\"b'\n{ALL_RIGHTS}")
    client = r'{client="certificate:a\"b"}'
    with serving(user, f"--listen tls:{LOOPBACK}:0 {METRICS}") as server:
        monkeypatch.setenv("JETON_SERVER", server.wait_for("Listening on ")[0])
        with module.initialized():
            with refused(ck.CKR_PIN_INCORRECT):
                module.open(module.slots()[0], "not-the-pin")
            server.reload()
            seen = samples(server)
        assert seen[f"jeton_applications{client}"] == 1
        assert seen[f"jeton_wrong_pins_total{client}"] == 1
        assert seen['jeton_failed_calls_total{code="CKR_PIN_INCORRECT"}'] == 1
        assert seen['jeton_reloads_total{result="ok"}'] == 1
        calls = seen[f"jeton_calls_total{client}"]
        assert calls == seen['jeton_call_seconds_bucket{le="+Inf"}'] >= 3
        wait_for(lambda: samples(server)[f"jeton_applications{client}"] == 0)


def test_health_follows_the_store(user):
    with serving(user, f"--listen unix:socket {METRICS}") as server:
        assert get(server, "/healthz") == (200, "ok\n")
        assert get(server, "/healthz?probe", "HEAD") == (200, "")
        assert get(server, "/")[0] == 404
        assert get(server, "/metrics", "DELETE")[0] == 501
        shutil.rmtree(user.home / "tokens")
        user.write("tokens", "no folder")
        assert get(server, "/healthz")[0] == 503


def test_health_follows_the_audit_trail(user):
    user.configure('audit = "trail"')
    user.write("trail", "no folder")
    with serving(user, f"--listen unix:socket {METRICS}") as server:
        keygen = 'JETON_SERVER=unix:socket JETON_PIN=$PIN "$JETON" keygen --label key p256'
        user.run(keygen, succeeds=False)
        assert get(server, "/healthz")[0] == 503
        (user.home / "trail").unlink()
        assert get(server, "/healthz") == (200, "ok\n")
