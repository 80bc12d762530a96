"""The last release beside this build. `make test-released` builds it and runs this."""

import mmap
import os
import signal
import struct
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
from support import MODULE, Account
from support.header import ROOT

RELEASED = Path(os.environ["JETON_RELEASED"])
KEYS_EACH = 300
WRITER = """
import os, sys
from support import PIN, Module, ck

module, name, count, ending = Module(sys.argv[1]), sys.argv[2], int(sys.argv[3]), sys.argv[4]
for number in range(count):
    if number % 50 == 0:
        module.C_Initialize(None)
        session = module.open(0, PIN)
    label = f"{name} {number}".encode()
    session.secret_key(ck.CKK_GENERIC_SECRET, label, LABEL=label, TOKEN=True)
    (key,) = session.find(LABEL=label)
    assert session.get(key) == label
    if number % 50 == 49 and number + 1 < count:
        module.C_Finalize(None)
if ending == "finalize":
    module.C_Finalize(None)
elif ending != "exit":
    os.kill(os.getpid(), int(ending))
"""
# Shows the key's label, by a handle that it keeps, whenever it is given a line.
READER = """
import ctypes, os, sys
from support import PIN, Module, ck
from support.binding import Session

module, is_read_only = Module(sys.argv[1]), sys.argv[2] == "True"
if is_read_only and os.geteuid() == 0:
    os.seteuid(65534)
module.C_Initialize(None)
info, handle = ck.CK_TOKEN_INFO(), ctypes.c_ulong()
module.C_GetTokenInfo(0, info)
assert bool(info.flags & ck.CKF_WRITE_PROTECTED) == is_read_only
module.C_OpenSession(0, ck.CKF_SERIAL_SESSION, None, None, handle)
session = Session(module, 0, handle.value)
session.C_Login(ck.CKU_USER, PIN)
(key,) = session.find(CLASS=ck.CKO_SECRET_KEY)
for _ in sys.stdin:
    print(session.get(key, "LABEL").decode(), flush=True)
"""
RELABELLER = """
import os, sys
from support import PIN, Module, ck

module, label, interruption = Module(sys.argv[1]), sys.argv[2], sys.argv[3]
with module.initialized():
    session = module.open(0, PIN)
    (key,) = session.find(CLASS=ck.CKO_SECRET_KEY)
    os.environ["SIGNAL_AFTER_COMMIT"] = interruption
    session.C_SetAttributeValue(key, {"LABEL": label})
"""
VERSIONS = {"released": RELEASED / "libjeton.so", "this": MODULE}
PRELOAD_SOURCE = Path(__file__).with_name("interrupt_commit.c")
UNSETTLED = 1 << 30


@pytest.mark.parametrize("maker", [RELEASED / "jeton", "$JETON"], ids=["released", "this"])
def test_both_write_to_one_token_and_nothing_is_lost(on_either_store, account, maker):
    account.run(f'"{maker}" init --label demo')
    account.write("writer.py", WRITER)
    # The binding asks Cargo for the standard's header.
    account.env = dict(os.environ) | account.env | {"PYTHONPATH": str(ROOT / "tests/clients")}
    account.env |= {name: os.environ[name] for name in ["HOME", "PATH"]}
    account.env.pop("JETON_DIR" if "JETON_STORE" in account.env else "JETON_STORE", None)
    modules = [RELEASED / "libjeton.so", MODULE]
    endings = ["finalize", "exit", signal.SIGKILL.value]
    writers = list(enumerate((module, ending) for module in modules for ending in endings))

    def write(name, module, ending):
        line = f'"{sys.executable}" writer.py "{module}" {name} {KEYS_EACH} {ending}'
        account.run(f"{line} || [ $? = {128 + signal.SIGKILL} ]")

    with ThreadPoolExecutor(len(writers)) as pool:
        list(pool.map(lambda writer: write(writer[0], *writer[1]), writers))
    expected = [f"{name} {number}" for name, _ in writers for number in range(KEYS_EACH)]
    assert sorted(label for label, _ in on_either_store.objects()) == sorted(expected)
    for command in RELEASED / "jeton", "$JETON":
        verdict = account.run(f'"{command}" check').replace(",", "")
        assert f"{len(expected)} objects sound" in verdict


def test_the_release_refuses_a_token_whose_key_it_would_take_for_damage(on_either_store, account):
    account.configure("legacy_mechanisms = true")
    account.env.pop("JETON_DIR" if "JETON_STORE" in account.env else "JETON_STORE", None)
    account.run("""
        "$JETON" init --label demo
        openssl dsaparam -genkey -noout -out key 1024
        "$JETON" import key
    """)
    discard = f'"{RELEASED}/jeton" check --discard --yes --token pkcs11:slot-id=0'
    assert "newer format" in account.run(discard, succeeds=False)
    assert len(on_either_store.objects()) == 2


def test_the_release_ignores_an_ejection_and_harms_nothing(on_either_store, account):
    jeton, released = on_either_store, f'"{RELEASED}/jeton"'
    jeton("init --label demo")
    jeton("eject")
    account.run(f"{released} keygen --label k aes && {released} init --label second")
    assert "1 object sound" in account.run(f"{released} check --token demo")
    assert [token["state"] for token in jeton.json("list")] == ["ejected", "ready"]
    jeton("insert --token demo")
    assert jeton.objects("--token demo") == [("k", "secret key")]
    jeton("eject --token demo")
    account.run(f"{released} delete --token demo --yes")
    jeton("init --label third")
    assert [token["state"] for token in jeton.json("list")] == ["ready", "ready"]


class SharedToken:
    """A token with one key, and processes of either version that use it."""

    def __init__(self, folder, processes):
        self.processes = processes
        self.lock = folder / "tokens/slot-0.db-lock"
        account = Account(folder)
        account.configure("file_mode = 0o644")
        account.env |= {"JETON_PIN": account.env["PIN"], "JETON_SO_PIN": account.env["SO_PIN"]}
        account.run(f"""
            chmod 755 . && chmod 644 jeton.toml
            cc -shared -fPIC -Wall -Wextra "{PRELOAD_SOURCE}" -o preload.so
            "$JETON" init --label demo
            "$JETON" keygen aes --label first
        """)
        self.preload = str(folder / "preload.so")
        # The binding asks Cargo for the standard's header.
        self.env = dict(os.environ) | {"PYTHONPATH": str(ROOT / "tests/clients")}
        self.env |= {name: account.env[name] for name in ["JETON_CONF", "JETON_DIR"]}
        self.env.pop("JETON_STORE", None)

    def _start(self, script, version, *arguments, **env):
        line = [sys.executable, "-c", script, VERSIONS[version], *map(str, arguments)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        process = self.processes.enter_context(subprocess.Popen(line, env=self.env | env, **pipes))
        self.processes.callback(process.kill)
        return process

    def reader(self, version, is_read_only):
        """Returns a function that gives the label as a lasting process sees it."""
        self.lock.chmod(0o444 if is_read_only else 0o644)
        process = self._start(READER, version, is_read_only)

        def label():
            print(file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        assert label() == "first"
        self.lock.chmod(0o644)
        return label

    def relabel(self, version, label, interruption=0):
        return self._start(RELABELLER, version, label, int(interruption), LD_PRELOAD=self.preload)

    def counter(self):
        """The count, and whether the flag is set."""
        count, flags = struct.unpack_from("=QI", self.lock.read_bytes(), mmap.PAGESIZE - 16)
        return count, bool(flags & UNSETTLED)


@pytest.fixture
def shared():
    # Unlike pytest's own folders, this one is open to other users.
    with tempfile.TemporaryDirectory() as folder, ExitStack() as processes:
        yield SharedToken(Path(folder), processes)


@pytest.mark.parametrize("is_read_only", [False, True], ids=["writable", "read-only"])
@pytest.mark.parametrize("reader", VERSIONS)
@pytest.mark.parametrize("writer", VERSIONS)
class TestBetweenCommitAndCount:
    def test_a_killed_writer_hides_nothing(self, shared, writer, reader, is_read_only):
        label = shared.reader(reader, is_read_only)
        for successor in VERSIONS:
            count, _ = shared.counter()
            assert shared.relabel(writer, "uncounted", signal.SIGKILL).wait() == -signal.SIGKILL
            assert shared.counter() == (count, True)
            assert label() == "uncounted"
            assert shared.counter()[1] == is_read_only

            assert shared.relabel(successor, "again", signal.SIGKILL).wait() == -signal.SIGKILL
            assert label() == "again"
            assert shared.relabel(successor, "counted").wait() == 0
            assert not shared.counter()[1]
            assert label() == "counted"

    def test_a_stopped_writer_holds_up_no_reader(self, shared, writer, reader, is_read_only):
        label = shared.reader(reader, is_read_only)
        for ending, new in [(signal.SIGCONT, "resumed"), (signal.SIGKILL, "killed")]:
            old, stopped = label(), shared.relabel(writer, new, signal.SIGSTOP)
            assert os.WIFSTOPPED(os.waitpid(stopped.pid, os.WUNTRACED)[1])
            # Only the released version takes this one's living writer for dead, and looks.
            assert label() == (new if (writer, reader) == ("this", "released") else old)
            stopped.send_signal(ending)
            assert stopped.wait() == (0 if ending == signal.SIGCONT else -ending)
            assert label() == new
