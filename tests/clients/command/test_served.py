"""The command as a client of `jeton serve`, beside the same command on the store."""

import json
import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from support import COMMAND, LABEL, PIN, SO_PIN
from support.account import TIMEOUT_SECONDS

NEW_PIN, WRONG_PIN = "new-pin-456", "wrong-pin"


class Client:
    """The command, with a server and with a token folder that does not exist."""

    def __init__(self, local, address):
        self.local, self.address = local, address
        self.folder = local.account.home / "never-made"
        self.env = {"JETON_SERVER": address, "JETON_DIR": str(self.folder)}

    def __call__(self, line, **options):
        return self.local(line, **(self.env | options))

    def json(self, line, **options):
        return json.loads(self(f"{line} --json", **options))

    def fails(self, status, line, **options):
        self(line, status=status, **options)
        return self.local.stderr

    def agrees(self, line, **options):
        """Asserts the same status and the same two streams as on the store."""
        expected = self.local(line, **options), self.local.stderr
        assert (self(line, **options), self.local.stderr) == expected
        return expected[0]


@contextmanager
def serving(local, settings=""):
    """`settings` are the server's alone."""
    account = local.account
    socket = account.home / "socket"
    config = account.write("server.toml", f'kdf_cost = "test"\n{settings}')
    with account.background(f"env JETON_CONF={config} $JETON serve --listen unix:{socket}") as it:
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while b"Listening" not in account.read("env.out"):
            assert it.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.01)
        client = Client(local, f"unix:{socket}")
        yield client
        assert not client.folder.exists()


@pytest.fixture
def served(jeton):
    with serving(jeton) as client:
        yield client


@pytest.mark.parametrize("key_type", ["p256", "rsa:2048", "ed25519", "ml-dsa-44"])
def test_a_key_is_made_used_and_deleted(jeton, served, key_type):
    made = served.json(f"keygen --label signer {key_type}")
    assert sorted(made, key=str) == sorted(jeton.json("list --objects"), key=str)
    for line in ["list", "list --json", "list --objects", "list --objects --json", "list --public"]:
        served.agrees(line)
    served.agrees("list --objects", JETON_PIN=None)
    served.agrees(f"keygen --label signer {key_type}", status=5)
    assert "PUBLIC KEY" in served.agrees("export")

    jeton.account.write("large", bytes(3_000_000))
    served("sign --output signature large")
    assert served.agrees("verify --signature signature large") == "Good signature\n"
    served.agrees("verify --signature signature message --json", status=1)

    served.agrees("delete --label signer", status=5)
    assert served("delete --label signer --yes") == f"Deleted 2 objects from token '{LABEL}'\n"
    assert jeton.objects() == []


def test_a_key_and_its_certificate_are_imported(jeton, served):
    jeton.account.run("""
        openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=web -keyout key.pem -out cert.pem
        cat key.pem cert.pem > both.pem
        openssl dgst -sha256 -sign key.pem -out expected message
    """)
    assert len(served.json("import both.pem")) == 3
    served.agrees("import both.pem")
    assert served.agrees("export --certificate").encode() == jeton.account.read("cert.pem")
    served("sign --output signature message")
    assert jeton.account.read("signature") == jeton.account.read("expected")


def test_a_legacy_key_is_refused_as_on_the_store(jeton, served):
    jeton.account.run("openssl genrsa -out small.pem 512")
    served.agrees("import small.pem", status=6)


def test_the_server_decides_on_legacy_keys(jeton):
    jeton.account.run("openssl genrsa -out small.pem 512")
    with serving(jeton, "legacy_mechanisms = true") as served:
        assert len(served.json("import small.pem")) == 2


def test_tokens_are_chosen_as_on_the_store(jeton, served):
    jeton("init --label other")
    serial = jeton.json("list")[0]["serial"]
    served.agrees("list --objects", status=2)
    served.agrees("list --token missing", status=4)
    served.agrees("export --token other --label missing", status=4)
    served.agrees(f"list --token 'pkcs11:serial={serial};model=Jeton;manufacturer=Jeton'")


def test_an_unreadable_token_is_listed_as_on_the_store(jeton):
    for path in (jeton.account.home / "tokens").iterdir():
        path.write_bytes(b"no token" * 1000 if path.stat().st_size else b"")
    with serving(jeton) as served:
        assert json.loads(served.agrees("list --json"))[0]["state"] == "unreadable"
        served("list --token pkcs11:slot-id=0", status=7)
        served("doctor", status=1)


def test_an_ejected_token_is_listed_and_keeps_its_label(jeton, served):
    jeton("eject")
    assert [token["state"] for token in served.json("list")] == ["ejected"]
    served.agrees("list --objects", status=4)
    assert "ejected" in served.fails(5, f"init --label {LABEL}")
    assert "is ejected" in served("doctor")


@pytest.mark.parametrize(
    ("option", "variable", "proof"),
    [
        ("", "JETON_PIN", "list --objects"),
        ("--user alice", "JETON_PIN", "list --objects --user alice"),
        ("--so", "JETON_SO_PIN", "user list"),
    ],
)
def test_a_pin_is_changed(jeton, served, option, variable, proof):
    jeton("user add alice", JETON_NEW_PIN=PIN)
    line = f"pin change {option}"
    served(line, status=3, JETON_NEW_PIN=NEW_PIN, **{variable: WRONG_PIN})
    said = served(line, JETON_NEW_PIN=NEW_PIN)
    jeton(proof, status=3)
    assert jeton(line, JETON_NEW_PIN=PIN, **{variable: NEW_PIN}) == said


def test_a_named_user_signs_with_a_pin_of_their_own(jeton, served):
    jeton("user add alice", JETON_NEW_PIN=NEW_PIN)
    served("keygen --user alice --label signer ed25519", JETON_PIN=NEW_PIN)
    served.agrees("sign --user alice --output - message", JETON_PIN=NEW_PIN)
    served.agrees("sign --user alice --output - message", status=3)


def test_a_locked_pin_is_shown_and_reset(jeton):
    jeton.account.configure("user_pin_tries = 2")
    with serving(jeton, "user_pin_tries = 2") as served:
        assert "tries left: 1" in served.fails(3, "list --objects", JETON_PIN=WRONG_PIN)
        served("list --objects", status=3, JETON_PIN=WRONG_PIN)
        assert "locked" in served.agrees("list")
        assert (
            served.json("doctor", status=1)["problems"]
            == jeton.json("doctor", status=1)["problems"]
        )
        served("pin reset", status=3, JETON_SO_PIN=WRONG_PIN, JETON_NEW_PIN=NEW_PIN)
        assert served.agrees("pin reset", JETON_NEW_PIN=NEW_PIN).startswith("Reset the user PIN")
        served("list --objects", JETON_PIN=NEW_PIN)


def test_the_clients_pin_command_serves_the_user_but_not_the_officer(jeton, served):
    jeton.account.configure(f'pin_command = ["/bin/echo", "{PIN}"]')
    served("keygen --label signer p256", JETON_PIN=None)
    assert "JETON_SO_PIN" in served.fails(3, "pin reset", JETON_SO_PIN=None, JETON_NEW_PIN=NEW_PIN)


def test_init_makes_a_token_and_erases_none(jeton, served):
    jeton("keygen --label kept aes:256")
    served.agrees(f"init --label {LABEL}", status=5)
    made, listed = served.json("init --label second"), jeton.json("list")[1]
    assert listed["state"] == "ready"
    assert all(made[key] == listed[key] for key in ["slot", "label", "serial", "uri"])
    jeton("keygen --token second --label new aes:256")
    jeton("user list --token second", JETON_SO_PIN=SO_PIN)
    assert jeton.objects(f"--token {LABEL}") == [("kept", "secret key")]


def test_of_simultaneous_inits_one_wins_each_label(jeton, served):
    def init(label):
        env, line = jeton.account.env | served.env, [COMMAND, "init", "--label", label]
        return subprocess.run(line, env=env, timeout=TIMEOUT_SECONDS, check=False).returncode

    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(init, "abcabc")) == [0, 0, 0, 5, 5, 5]
    assert sorted(token["label"] for token in jeton.json("list")) == ["a", "b", "c", LABEL]


def test_a_client_does_only_what_its_rule_allows(jeton):
    jeton("keygen --label hidden p256")
    jeton("init --label other")
    rule = f"""
        [[rule]]
        user = "{os.geteuid()}"
        tokens = "{LABEL}"
        keys = "tls-*"
        rights = ["create", "sign"]
    """
    with serving(jeton, rule) as served:
        assert [token["label"] for token in served.json("list")] == [LABEL]
        served("keygen --label tls-1 p256")
        served("sign --output signature message")
        served("verify --signature signature message")
        served("export --label hidden", status=4)
        for line in ["keygen --label x p256", "delete -l tls-1 --yes", "init -l x", "pin change"]:
            served(line, status=5, JETON_NEW_PIN=NEW_PIN)
    assert {label for label, _ in jeton.objects(f"--token {LABEL}")} == {"hidden", "tls-1"}


def test_a_client_with_the_automatic_login_needs_no_pin(jeton):
    jeton("keygen --label signer ed25519")
    settings = f"""
        pin_file = "{jeton.account.write("pin", PIN)}"
        [[rule]]
        user = "{os.geteuid()}"
        tokens = "*"
        rights = ["sign", "administer"]
        login = "automatic"
    """
    (jeton.account.home / "pin").chmod(0o600)
    with serving(jeton, settings) as served:
        line = "sign --output - message"
        assert served(line, JETON_PIN=None) == jeton(line)
        served(line, status=3, JETON_PIN=WRONG_PIN)
        served("pin change --so", JETON_NEW_PIN=NEW_PIN)
        served("pin change", JETON_NEW_PIN=NEW_PIN)
    jeton("pin reset", JETON_SO_PIN=NEW_PIN, JETON_NEW_PIN=PIN)


def test_init_needs_a_blank_slot(jeton):
    with serving(jeton, "blank_slot = false") as served:
        assert "no blank slot" in served.fails(5, "init --label second")
    assert [token["label"] for token in jeton.json("list")] == [LABEL]


@pytest.mark.parametrize(
    "line",
    [
        "backup copy",
        "restore message",
        "rekey",
        "check",
        "user list",
        "user add alice",
        "user remove alice",
        "migrate softhsm .",
        "eject",
        "rights --user 0",
        "insert",
        "apply manifest.toml",
        f"delete --token {LABEL} --yes",
        "pin reset --user alice",
        "pin change --kdf-cost test",
        "init --label second --kdf-cost test",
    ],
)
def test_work_on_the_store_is_refused_even_where_there_is_one(jeton, line):
    jeton.account.write("manifest.toml", '[[token]]\nlabel = "second"\n')
    address, before = f"unix:{jeton.account.home}/socket", jeton("list")
    message = jeton.fails(5, line, JETON_SERVER=address, JETON_NEW_PIN=NEW_PIN)
    assert all(part in message for part in ["needs the store", address, "host", "--local"])
    assert jeton("list") == before


def test_local_run_and_softhsm_ignore_a_configured_server(jeton, softhsm):
    jeton.account.configure('dir = "tokens"\nserver = "unix:socket"')
    # A store that the environment names comes before the file's server.
    assert [token["label"] for token in jeton.json("list")] == [LABEL]
    del jeton.account.env["JETON_DIR"]
    jeton("list", status=7)
    jeton("backup copy", status=5)
    jeton("--local backup copy")
    assert [token["label"] for token in jeton.json("--local list")] == [LABEL]
    for variables in [{}, {"JETON_SERVER": "unix:socket"}]:
        listed = jeton(f"run -- {COMMAND} list --json", **variables)
        assert [token["label"] for token in json.loads(listed)] == ["test"]
        assert jeton.json("--softhsm list", **variables) == []


@pytest.mark.parametrize("line", ["list", "keygen --label key p256", "init --label x", "pin reset"])
def test_an_absent_server_is_named_with_the_cause(jeton, line):
    client = Client(jeton, f"unix:{jeton.account.home}/absent")
    assert f"{client.address}: No such file or directory" in client.fails(7, line)
    assert not client.folder.exists()


def test_doctor_tries_each_server(jeton, served):
    absent = f"unix:{jeton.account.home}/absent"
    assert f"{served.address} (in use)" in served("doctor")

    found = served.json("doctor", JETON_SERVER=f"{absent},{served.address}")
    assert found["servers"] == [
        {"address": absent, "answers": False, "in_use": False},
        {"address": served.address, "answers": True, "in_use": True},
    ]
    assert (found["tokens"], found["store"], found["problems"]) == (1, None, [])
    assert any(absent in warning["cause"] for warning in found["warnings"])

    (problem,) = served.json("doctor", status=1, JETON_SERVER=absent)["problems"]
    assert problem["cause"].startswith(f"{absent}: No such file or directory")
    assert "servers" not in jeton.json("doctor")
