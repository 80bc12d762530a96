"""PIN files, the automatic login, and the recipes of docs/unattended.md."""

import ctypes
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
from support import PIN, SO_PIN, Error, Session, ck, refused
from support.header import ROOT
from support.keys import import_identity
from support.loopback import LOOPBACK, connect, free_port, wait_for
from support.recipes import recipe

VAULT = Path(os.environ.get("JETON_VAULT", ROOT / "target/venv/vault/bin/vault"))
AUTOMATIC = 'pin_file = "pin"\nlogin = "automatic"\n'
COUNTED_COMMAND = 'pin_command = ["sh", "-c", "cd {0}; echo >> runs; cat pin"]\n'
TOOL = 'pkcs11-tool --module "$MODULE" --token-label demo'
SIGN = f"{TOOL} --sign -m SHA256-RSA-PKCS -i message -o message.sig"
VERIFY = "openssl dgst -sha256 -verify alice.pub -signature message.sig message"
NEW_PIN = "user-pin-2"
NULL = None, 0


@pytest.fixture
def automatic(user):
    user.write("pin", PIN)
    user.configure(AUTOMATIC)
    return user


@pytest.fixture
def signer(user):
    import_identity(user, "alice", "rsa")
    user.write("pin", PIN)
    user.configure(AUTOMATIC)
    return user


@contextmanager
def opened(module):
    session = module.open(module.slots()[0])
    try:
        yield session
    finally:
        session.C_CloseSession()


def state(session):
    info = ck.CK_SESSION_INFO()
    session.C_GetSessionInfo(info)
    return info.state


def is_logged_in(module):
    with opened(module) as session:
        return state(session) == ck.CKS_RW_USER_FUNCTIONS


def flags(module):
    info = ck.CK_TOKEN_INFO()
    module.C_GetTokenInfo(module.slots()[0], info)
    return info.flags


def change_pin(user):
    user.run(f"JETON_PIN=$PIN JETON_NEW_PIN={NEW_PIN} $JETON pin change")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_pin_file_answers_a_null_pin(user, module, encoding):
    user.configure('pin_file = "pin"\nso_pin_file = "so"')
    with module.initialized(), opened(module) as session:
        assert flags(module) & ck.CKF_LOGIN_REQUIRED
        assert flags(module) & ck.CKF_PROTECTED_AUTHENTICATION_PATH
        assert state(session) == ck.CKS_RW_PUBLIC_SESSION
        for name, pin, who in ("pin", PIN, ck.CKU_USER), ("so", SO_PIN, ck.CKU_SO):
            user.write(name, f"{pin}\r\n".encode(encoding))
            session.C_Login(who, *NULL)
            session.C_Logout()
    user.run("$JETON keygen --label made p256; JETON_NEW_PIN=$PIN $JETON pin reset")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        ("true", "No such file"),
        ("mkfifo pin", "not a regular file"),
        ("touch pin", "empty"),
        ("seq 2 > pin", "more than one line"),
        ("seq 9999 > pin", "larger than"),
    ],
)
def test_unusable_pin_file(user, module, make, cause):
    user.configure(AUTOMATIC)
    user.run(make)
    with module.initialized(), opened(module) as session:
        assert state(session) == ck.CKS_RW_PUBLIC_SESSION
        with refused(ck.CKR_FUNCTION_CANCELED):
            session.C_Login(ck.CKU_USER, *NULL)
    assert cause in user.read("jeton.log").decode()


@pytest.mark.parametrize("settings", ['login = "yes"', 'pin_file = "a"\npin_command = ["b"]'])
def test_bad_settings(user, module, settings):
    user.configure(settings)
    with refused(ck.CKR_FUNCTION_FAILED):
        module.C_Initialize(None)


def test_logging_in_and_out_keeps_handles(automatic, module):
    with module.initialized(), opened(module) as session:
        assert not flags(module) & ck.CKF_LOGIN_REQUIRED
        key = session.secret_key(ck.CKK_AES, bytes(16), PRIVATE=True)
        for pin in (PIN,), NULL, (b"",):
            session.C_Login(ck.CKU_USER, *pin)
            session.C_Logout()
        with refused(ck.CKR_PIN_INCORRECT):
            session.C_Login(ck.CKU_USER, NEW_PIN)
        assert flags(module) & ck.CKF_USER_PIN_COUNT_LOW
        assert session.get(key) == bytes(16)


def test_officer_replaces_the_automatic_login(automatic, module):
    with module.initialized(), opened(module) as session:
        session.secret_key(ck.CKK_AES, bytes(16), PRIVATE=True, TOKEN=True)
        with refused(ck.CKR_ARGUMENTS_BAD):
            session.C_Login(ck.CKU_SO, *NULL)
        with refused(ck.CKR_PIN_INCORRECT):
            session.C_Login(ck.CKU_SO, PIN)
        reader = ctypes.c_ulong()
        module.C_OpenSession(session.slot, ck.CKF_SERIAL_SESSION, None, None, reader)
        with refused(ck.CKR_SESSION_READ_ONLY_EXISTS):
            session.C_Login(ck.CKU_SO, SO_PIN)
        assert Session(module, session.slot, reader.value).find(PRIVATE=True)
        module.C_CloseSession(reader.value)
        session.C_Login(ck.CKU_SO, SO_PIN)
        assert not session.find(PRIVATE=True)
        session.C_Logout()
        assert session.find(PRIVATE=True)


@pytest.mark.parametrize("settings", ['pin_file = "pin"', COUNTED_COMMAND + 'login = "automatic"'])
def test_always_authenticate_needs_the_callers_pin(automatic, module, settings):
    automatic.configure(settings.format(automatic.home))
    with module.initialized(), opened(module) as session:
        session.C_Login(ck.CKU_USER, *NULL)
        private = {"TOKEN": True, "SIGN": True, "ALWAYS_AUTHENTICATE": True, "LABEL": "key"}
        _, key = session.generate_pair(
            ck.CKM_RSA_PKCS_KEY_PAIR_GEN, {"MODULUS_BITS": 2048}, private
        )
        session.C_SignInit(ck.CK_MECHANISM(mechanism=ck.CKM_SHA256_RSA_PKCS), key)
        with refused(ck.CKR_ARGUMENTS_BAD):
            session.C_Login(ck.CKU_CONTEXT_SPECIFIC, *NULL)
        with refused(ck.CKR_USER_NOT_LOGGED_IN):
            session.output("C_Sign", b"text")
        session.C_Login(ck.CKU_CONTEXT_SPECIFIC, PIN)
        assert len(session.output("C_Sign", b"text")) == 256
    sign = "$JETON sign --label key message > message.sig"
    assert "is needed" in automatic.run(sign, succeeds=False)
    automatic.run(f"JETON_PIN=$PIN {sign}")


@pytest.mark.parametrize("login", ["automatic", "required"])
def test_wrong_pin_file_locks_nobody_out(user, module, login):
    user.write("pin", NEW_PIN)
    user.configure(f'pin_file = "pin"\nlogin = "{login}"\nuser_pin_tries = 1')
    for _ in range(3):
        with module.initialized(), opened(module) as session, refused(ck.CKR_PIN_INCORRECT):
            session.C_Login(ck.CKU_USER, *NULL)
        user.run("$JETON keygen --label made p256", succeeds=False)
    assert "gives a wrong PIN for the user" in user.read("jeton.log").decode()
    user.run("JETON_PIN=$PIN $JETON keygen --label made p256")


def test_pin_is_fetched_once_until_the_token_changes(automatic, module):
    user = automatic
    user.configure(COUNTED_COMMAND.format(user.home) + 'login = "automatic"\nuser_pin_tries = 1')
    with module.initialized():
        with ThreadPoolExecutor(8) as pool:
            assert all(pool.map(is_logged_in, [module] * 200))
        assert len(user.read("runs")) == 1

        user.run("JETON_PIN=$PIN JETON_SO_PIN=$SO_PIN $JETON rekey")
        assert is_logged_in(module)
        assert len(user.read("runs")) == 2

        user.run("JETON_PIN=wrong $JETON keygen --label made p256", succeeds=False)
        assert not is_logged_in(module)

        user.run(f"JETON_SO_PIN=$SO_PIN JETON_NEW_PIN={NEW_PIN} $JETON pin reset")
        user.write("runs", "")
        started = time.monotonic()
        assert not any(is_logged_in(module) for _ in range(50))
        assert 1 <= len(user.read("runs")) <= 1 + time.monotonic() - started


def test_command_rests_on_the_automatic_login(automatic):
    automatic.configure(COUNTED_COMMAND.format(automatic.home) + 'login = "automatic"')
    automatic.run("$JETON keygen --label made p256")
    assert len(automatic.read("runs")) == 1
    automatic.run("$JETON sign --label missing message", succeeds=False)


KEY = "pkcs11:token=demo;object=alice"
JAVA = "-keystore NONE -storetype PKCS11 -addprovider SunPKCS11 -providerArg jeton.cfg"
CLIENTS = {
    "opensc": f"{SIGN} ${{GIVEN:+--login --pin $GIVEN}}; {VERIFY}",
    "gnutls": f"""[ -z "$GIVEN" ] || export GNUTLS_PIN=$GIVEN
        p11tool --provider "$MODULE" ${{GIVEN:+--login}} --test-sign '{KEY}'""",
    "libp11": f"""PKCS11_MODULE_PATH=$MODULE openssl dgst -sha256 -engine pkcs11 -keyform engine \
        -sign "{KEY};type=private${{GIVEN:+;pin-value=$GIVEN}}" -out message.sig message
        {VERIFY}""",
    "openssh": """ssh-keygen -D "$MODULE" > token.pub; ssh-keygen -q -t ed25519 -N "" -f bob
        ssh-keygen -s token.pub -D "$MODULE" -I bob bob.pub; ssh-keygen -L -f bob-cert.pub""",
    "nss": """mkdir db; certutil -d sql:db -N --empty-password; echo "$GIVEN" > given
        modutil -dbdir sql:db -add Jeton -libfile "$MODULE" -force
        certutil -d sql:db -h demo ${GIVEN:+-f given} -R -k 01 -s CN=a -a -o request
        openssl req -in request -verify -pubkey -noout | diff - alice.pub""",
    "java": f"""printf 'name = Jeton\\nlibrary = %s\\nslotListIndex = 0\\n' "$MODULE" > jeton.cfg
        jar cf app.jar message
        jarsigner {JAVA} ${{GIVEN:+-storepass}} "${{GIVEN:--protected}}" app.jar alice
        jarsigner -verify app.jar | grep 'jar verified'""",
}


@pytest.mark.parametrize("given", ["", PIN])
@pytest.mark.parametrize("client", CLIENTS)
def test_client_signs(signer, client, given):
    signer.env["GIVEN"] = given
    signer.run(CLIENTS[client])


def test_opensc_as_the_officer(automatic):
    automatic.run(f"{TOOL} --login --login-type so --so-pin $SO_PIN --init-pin --new-pin {NEW_PIN}")
    automatic.run(f"JETON_PIN={NEW_PIN} $JETON keygen --label made p256")


def test_recipe_for_systemd(signer):
    socket = signer.home / "tpm"
    signer.env["TPM"] = f"swtpm:path={socket}"
    with signer.background(
        f"swtpm socket --tpm2 --tpmstate dir=. --server type=unixio,path={socket} "
        f"--ctrl type=unixio,path={socket}.ctrl --flags not-need-init,startup-clear"
    ):
        wait_for(lambda: socket.exists() and socket.with_suffix(".ctrl").exists())
        signer.run(recipe("systemd and a TPM", "unattended.md"))
        signer.run(
            'mkdir run; systemd-creds decrypt --tpm2-device="$TPM" --name=pin pin.cred run/pin'
        )
    signer.run(f"CREDENTIALS_DIRECTORY=$PWD/run {SIGN}; {VERIFY}")
    signer.run(SIGN, succeeds=False)
    signer.run(f"{SIGN} --pin $PIN")


def test_recipe_for_kubernetes(user, module):
    def publish(version, pin):
        user.write(f"secret/{version}/pin", pin)
        user.run(f"cd secret; ln -s {version} ..data_tmp; mv -T ..data_tmp ..data")

    publish("..1", PIN)
    user.run("ln -s ..data/pin secret/pin")
    user.env["SECRET"] = str(user.home / "secret")
    user.run(recipe("Kubernetes", "unattended.md"))
    with module.initialized():
        with opened(module) as session:
            session.secret_key(ck.CKK_AES, bytes(16), PRIVATE=True, TOKEN=True)
            change_pin(user)
            assert state(session) == ck.CKS_RW_USER_FUNCTIONS
        with opened(module) as session:
            assert not session.find(PRIVATE=True)
            publish("..2", NEW_PIN)
            user.run("rm -r secret/..1")
            wait_for(lambda: session.find(PRIVATE=True))


def test_recipe_for_vault(signer):
    port = free_port()
    signer.env |= {
        "PATH": f"{signer.env['PATH']}:{VAULT.parent}",
        "VAULT_ADDR": f"http://{LOOPBACK}:{port}",
        "VAULT_TOKEN": "test",
    }
    with signer.background(
        f"vault server -dev -dev-listen-address={LOOPBACK}:{port} -dev-root-token-id=test"
    ) as vault:
        connect(port, vault).close()
        wait_for(lambda: b"Root Token" in signer.read("vault.out"))
        signer.run(recipe("Vault", "unattended.md"))
        signer.run(f"{SIGN}; {VERIFY}")
        signer.run(f"VAULT_TOKEN=revoked {SIGN}", succeeds=False)
    assert "the PIN command failed" in signer.read("jeton.log").decode()


RULE = f"""
[[rule]]
user = {os.geteuid()}
tokens = "*"
rights = ["sign", "administer"]
login = "automatic"
"""


@pytest.fixture
def served(signer, monkeypatch):
    """A server that has both PINs, and a client that has no settings and no tokens."""
    signer.write("so", SO_PIN)
    signer.write("server.toml", COUNTED_COMMAND.format(signer.home) + 'so_pin_file = "so"' + RULE)
    socket = signer.home / "socket"
    signer.configure()
    with signer.background(f"env JETON_CONF=server.toml $JETON serve --listen unix:{socket}"):
        wait_for(socket.exists)
        for name, value in ("JETON_SERVER", f"unix:{socket}"), ("JETON_DIR", "/nonexistent"):
            signer.env[name] = value
            monkeypatch.setenv(name, value)
        yield signer


def test_server_fetches_the_pin_once_for_all_clients(served):
    for _ in range(5):
        served.run(f"{SIGN}; {VERIFY}")
    assert len(served.read("runs")) == 1


def test_servers_pins_serve_only_the_automatic_login(served, module):
    with module.initialized(), opened(module) as session:
        assert not flags(module) & ck.CKF_LOGIN_REQUIRED
        with refused(ck.CKR_ARGUMENTS_BAD):
            session.C_Login(ck.CKU_SO, *NULL)
        with refused(ck.CKR_ARGUMENTS_BAD):
            session.C_SetPIN(*NULL, NEW_PIN)
        [key] = session.find(CLASS=ck.CKO_PRIVATE_KEY)
        for pin in (PIN,), NULL, (b"",):
            session.C_Login(ck.CKU_USER, *pin)
            session.C_Logout()
            assert len(session.sign(ck.CKM_SHA256_RSA_PKCS, key, b"text")) == 256
        session.C_Login(ck.CKU_SO, SO_PIN)
        assert state(session) == ck.CKS_RW_SO_FUNCTIONS
        session.C_Logout()
        [key] = session.find(CLASS=ck.CKO_PRIVATE_KEY)
        assert len(session.sign(ck.CKM_SHA256_RSA_PKCS, key, b"text")) == 256


def test_automatic_login_outlasts_a_restart(signer, module, monkeypatch):
    socket = signer.home / "socket"
    monkeypatch.setenv("JETON_SERVER", f"unix:{socket}")
    signer.write("jeton.toml", signer.read("jeton.toml").decode() + RULE)

    @contextmanager
    def server():
        socket.unlink(missing_ok=True)
        with signer.background(f"$JETON serve --listen unix:{socket}"):
            wait_for(socket.exists)
            yield

    def signs():
        with suppress(Error):
            return session.sign(ck.CKM_SHA256_RSA_PKCS, key, b"text")

    with ExitStack() as client:
        with server():
            session = client.enter_context(module.initialized()).open(module.slots()[0])
            [key] = session.find(CLASS=ck.CKO_PRIVATE_KEY)
        signer.run("mv pin late")
        with server():
            assert not any(signs() for _ in range(3))
            signer.run("mv late pin")
            assert len(wait_for(signs, 10)) == 256
