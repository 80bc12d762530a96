"""The audit trail of the module and the command, and `jeton audit`."""

import ctypes
import hashlib
import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from support import MODULE, PIN, ck
from support.account import TIMEOUT_SECONDS
from support.audit import chains, link
from support.binding import mechanism, refused
from support.server import Server

HMAC, ECB = ck.CKM_SHA256_HMAC, ck.CKM_AES_ECB
SECRET = b"thirty-two bytes of a secret key"


class Trail:
    def __init__(self, jeton):
        self.jeton, self.folder = jeton, jeton.account.home / "audit"
        self.configure()

    def configure(self, settings=""):
        self.jeton.account.configure(f'audit = "audit"\naudit_key = "audit.key"\n{settings}')

    def key(self):
        return self.jeton("audit key").strip()

    def chains(self):
        return chains(self.folder, self.key())

    def records(self, options=""):
        return list(map(json.loads, self.jeton(f"audit show --json {options}").splitlines()))

    def calls(self, options=""):
        return [(it["function"], it["result"]) for it in self.records(options)]

    def files(self):
        return sorted(self.folder.glob("*.jsonl"))

    def verify(self, options="", status=0):
        return self.jeton(f"audit verify --public-key {self.key()} {options}", status=status)

    def block(self):
        """Leaves something other than a folder in its place."""
        shutil.rmtree(self.folder)
        os.mkfifo(self.folder)

    def script(self, body):
        """Runs Python with `sign`, in a process that exits without `C_Finalize`."""
        self.jeton.account.write("script.py", SCRIPT + body)
        # The binding asks Cargo where the header is, so it needs this process's environment.
        variables = {"PYTHONPATH": str(Path(__file__).parents[1]), "JETON_MODULE": str(MODULE)}
        subprocess.run(
            [sys.executable, "script.py"],
            cwd=self.jeton.account.home,
            env=os.environ | variables,
            timeout=TIMEOUT_SECONDS,
            check=True,
        )


SCRIPT = f"""
import os, resource, signal
from support import MODULE, PIN, Module, ck
from support.binding import refused
module = Module(MODULE)
module.C_Initialize(None)
session = module.open(module.slots()[0], PIN)
key = session.secret_key(ck.CKK_GENERIC_SECRET, bytes(32), SIGN=True, LABEL="mac")
sign = lambda: session.sign({HMAC}, key, b"data")
"""


@pytest.fixture
def trail(jeton):
    return Trail(jeton)


@pytest.fixture
def audited(trail, module):
    """A session that is logged in."""
    with module.initialized():
        yield module.open(module.slots()[0], PIN)


def mac_key(session, label="mac"):
    return session.secret_key(ck.CKK_GENERIC_SECRET, SECRET, LABEL=label, SIGN=True, VERIFY=True)


def aes_key(session):
    uses = dict.fromkeys(["ENCRYPT", "DECRYPT", "WRAP", "UNWRAP", "DERIVE"], True)
    return session.secret_key(ck.CKK_AES, SECRET, LABEL="aes", **uses)


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def test_a_signature_is_one_line_with_the_hash_of_its_input(trail, audited):
    key = mac_key(audited)
    audited.sign(HMAC, key, b"whole")
    audited.sign(HMAC, key, [b"in ", b"parts"])
    audited.C_MessageSignInit(mechanism(HMAC), key)
    audited.output("C_SignMessage", None, 0, b"message")
    for last in (b"one", b"two"):
        audited.C_SignMessageBegin(None, 0)
        audited.C_SignMessageNext(None, 0, b"part ", None, None)
        audited.output("C_SignMessageNext", None, 0, last)
    audited.C_MessageSignFinal()
    audited.C_SignInit(mechanism(HMAC), key)
    audited.C_SignUpdate(b"saved")
    audited.C_SetOperationState(audited.output("C_GetOperationState"), 0, key)
    audited.C_SignUpdate(b"more")
    audited.output("C_SignFinal")

    records = trail.records("--key mac")
    assert [(it["function"], it.get("input_sha256")) for it in records] == [
        ("C_Sign", sha256(b"whole")),
        ("C_SignFinal", sha256(b"in parts")),
        ("C_SignMessage", sha256(b"message")),
        ("C_SignMessageNext", sha256(b"part one")),
        ("C_SignMessageNext", sha256(b"part two")),
        ("C_SetOperationState", None),
        ("C_SignFinal", None),
    ]
    expected = {
        "pid": os.getpid(),
        "user": "user",
        "token": "demo",
        "mechanism": "CKM_SHA256_HMAC",
        "key": {"label": "mac", "unique_id": audited.get(key, "UNIQUE_ID").decode()},
        "result": "CKR_OK",
    }
    assert expected.items() <= records[0].items()


def test_uses_and_refusals_are_recorded_and_no_secret_is(trail, audited):
    aes, mac, plaintext = aes_key(audited), mac_key(audited), b"sixteen of plain"
    audited.decrypt(ECB, aes, [audited.encrypt(ECB, aes, plaintext)] * 3)
    audited.unwrap(ECB, aes, audited.wrap(ECB, aes, mac), KEY_TYPE=ck.CKK_AES)
    audited.digest(ck.CKM_SHA256, plaintext)
    audited.C_DigestInit(mechanism(ck.CKM_SHA256))
    audited.C_DigestKey(mac)
    audited.C_GetAttributeValue(mac, {"VALUE": bytes(32)})
    with refused(ck.CKR_SIGNATURE_INVALID):
        audited.verify(HMAC, mac, plaintext, bytes(32))
    with refused(ck.CKR_KEY_TYPE_INCONSISTENT):
        audited.encrypt(ECB, mac, plaintext)
    audited.C_DestroyObject(aes)
    audited.C_Logout()
    with refused(ck.CKR_PIN_INCORRECT):
        audited.C_LoginUser(ck.CKU_USER, "wrong-pin", PIN)

    assert trail.calls() == [
        *[(f"C_{name}", "CKR_OK") for name in ["Login", "Encrypt", "DecryptUpdate", "WrapKey"]],
        *[(f"C_{name}", "CKR_OK") for name in ["UnwrapKey", "DigestKey", "GetAttributeValue"]],
        ("C_Verify", "CKR_SIGNATURE_INVALID"),
        ("C_EncryptInit", "CKR_KEY_TYPE_INCONSISTENT"),
        ("C_Logout", "CKR_OK"),
        ("C_LoginUser", "CKR_PIN_INCORRECT"),
    ]
    assert trail.records()[3]["other_keys"][0]["label"] == "mac"
    written = trail.files()[0].read_bytes()
    for secret in (SECRET, plaintext, PIN.encode(), b"wrong-pin"):
        assert secret not in written
        assert secret.hex().encode() not in written


def test_changes_are_recorded_before_and_after(trail, audited):
    key = audited.generate(ck.CKM_AES_KEY_GEN, VALUE_LEN=16, TOKEN=True, LABEL="old")
    audited.C_SetAttributeValue(key, {"LABEL": b'a"\n\xff\x1b'})
    audited.C_DestroyObject(key)
    audited.generate_pair(ck.CKM_RSA_PKCS_KEY_PAIR_GEN, {"MODULUS_BITS": 2048, "TOKEN": True})
    audited.C_SetPIN(PIN, "another-pin")
    names = ["GenerateKey", "SetAttributeValue", "DestroyObject", "GenerateKeyPair", "SetPIN"]
    assert trail.calls()[1:] == [(f"C_{it}", end) for it in names for end in ("begun", "CKR_OK")]
    records = trail.records(f"--key {trail.records()[1]['created'][0]['unique_id']}")
    assert len(records) == 6
    assert records[2]["new_label"] == records[4]["destroyed"][0]["label"] == r'a"\n\xff\x1b'


def test_the_command_records_its_work_on_whole_tokens(bare):
    trail, jeton = Trail(bare), bare
    lines = ["init --label demo", "keygen --label k p256", "sign --label k --output s message"]
    lines += ["user add ann", "user remove ann", "pin reset", "pin change", "rekey", "backup b"]
    lines += ["eject", "insert", "restore b --replace --yes", "delete --token demo --yes"]
    for line in [*lines, "restore b"]:
        jeton(line, JETON_NEW_PIN=PIN)
    jeton.fails(3, "user list", JETON_SO_PIN="wrong-pin")

    changes = [name.removeprefix("jeton ") for name, result in trail.calls() if result == "begun"]
    assert changes[0] == "init"
    assert changes[2:] == [
        *["user add", "user remove", "pin reset", "pin change", "rekey", "backup", "eject"],
        *["insert", "restore", "delete", "restore"],
    ]
    assert trail.calls()[-1] == ("login", "CKR_PIN_INCORRECT")
    assert [it["result"] for it in trail.records("--key k")] == ["begun", "CKR_OK", "CKR_OK"]
    assert [chain[-1]["checkpoint"] for chain in trail.chains()] == ["close"] * 15
    assert "15 writers: no damage" in trail.verify("--strict")

    records = trail.records()
    assert trail.records(f"--client {records[0]['client']} --since 1h") == records
    assert trail.records("--client nobody-else") == trail.records("--until 2001-01-01") == []
    assert (
        trail.records(f"--since {records[2]['time']} --until {records[5]['time']}") == records[2:5]
    )
    assert "'demo'  jeton rekey  begun" in jeton("audit show")


def test_the_key_is_made_in_the_folder_or_named(jeton, account):
    account.configure('audit = "audit"')
    jeton("eject")
    own = account.home / f"audit/user-{os.geteuid()}.key"
    assert own.stat().st_mode & 0o777 == 0o600
    account.run("openssl genpkey -algorithm ed25519 -out audit.key")
    first, trail = jeton("audit key").strip(), Trail(jeton)
    account.run(f"openssl pkey -in {own} -pubout -outform der -out own.der")
    assert account.read("own.der")[-32:].hex() == first
    jeton("insert")
    assert f"signed by another key, {first}" in trail.verify(status=1)
    trail.verify(f"--public-key {first}")
    account.write("audit.key", "no key")
    assert "not a plain Ed25519 key" in jeton.fails(7, "eject")


def rehashed(lines):
    """The chain as someone without the key would mend it."""
    previous = bytes(32)
    for line in lines:
        previous = link(previous, line)
        yield line.replace(json.loads(line)["hash"].encode(), previous.hex().encode())


def edited(lines):
    return [*lines[:3], lines[3].replace(b"mac", b"map"), *lines[4:]]


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        (edited, ":4: damage: record 4 is edited"),
        (lambda it: it[:3] + it[5:], ":4: damage: missing before it: records 4 to 5"),
        (lambda it: it[:5] + it[2:3] + it[5:], ":6: damage: it is inserted"),
        (lambda it: [*it[:5], b"text\n", *it[5:]], ":6: damage: it is not a record"),
        (lambda it: [*it[:3], it[4], it[3], *it[5:]], "record 5 stands before record 4"),
        (lambda it: rehashed(edited(it)), "the signature is wrong: an edit lies in records 2 to 8"),
    ],
)
def test_verify_names_the_damage(trail, change, finding):
    trail.configure("audit_checkpoint = 3600")
    trail.script("for _ in range(5): sign()")
    [file] = trail.files()
    file.write_bytes(b"".join(change(file.read_bytes().splitlines(keepends=True))))
    printed = trail.verify(status=1)
    assert finding in printed
    assert printed.count("damage:") == 1


def test_files_rotate_and_a_missing_one_is_named(trail):
    trail.configure("audit_file_size = 2000")
    trail.script("for _ in range(20): sign()")
    [chain], files = trail.chains(), trail.files()
    assert sum(line.get("function") == "C_Sign" for line in chain) == 20
    assert len(files) > 3
    trail.verify("--strict")
    findings = [f"{files[1].name} is missing", "after this one is missing", "000001.jsonl is"]
    for file, finding in zip([files[1], files[-1], files[0]], findings, strict=True):
        file.rename(trail.folder / "away")
        assert finding in trail.verify(status=1)
        trail.verify("--pruned", status=int(file != files[0]))
        (trail.folder / "away").rename(file)


def test_a_child_is_a_new_writer_and_a_crash_leaves_an_unsigned_tail(trail):
    trail.configure("audit_checkpoint = 3600")
    trail.script("sign()\nif os.fork() == 0: sign(); sign(); os._exit(0)\nos.wait(); sign()")
    assert sorted(map(len, trail.chains())) == [3, 5]
    assert "warning: unsigned tail: records 2 to 3" in trail.verify()
    trail.verify("--strict", status=1)


def test_threads_share_a_chain_across_forks_and_rotations(trail):
    trail.configure("audit_file_size = 50000")
    trail.script(f"""
import threading
def work(own):
    for _ in range(300):
        own.sign({HMAC}, key, b"data")
threads = [threading.Thread(target=work, args=[module.open(session.slot)]) for _ in range(4)]
for thread in threads:
    thread.start()
for _ in range(10):
    if os.fork() == 0:
        sign()
        os._exit(0)
    assert os.wait()[1] == 0
for thread in threads:
    thread.join()
""")
    signatures = [sum(it.get("function") == "C_Sign" for it in own) for own in trail.chains()]
    assert sorted(signatures) == [1] * 10 + [1200]
    times = [it["time"] for it in trail.records()]
    assert times == sorted(times)
    assert len(times) == 1211


def test_a_refused_message_has_no_tag(trail, audited):
    tag = (ctypes.c_ubyte * 16)()
    params = ck.CK_GCM_MESSAGE_PARAMS(pIv=bytes(12), ulTagBits=128)
    params.pTag = ctypes.cast(tag, type(params)._fields_[4][1])
    audited.C_MessageEncryptInit(mechanism(ck.CKM_AES_GCM), aes_key(audited))
    arguments = params, ctypes.sizeof(params), b"header", b"text"
    audited.output("C_EncryptMessage", *arguments)
    assert any(tag)
    assert trail.calls("--key aes") == [("C_EncryptMessage", "CKR_OK")]
    trail.block()
    with refused(ck.CKR_DEVICE_ERROR):
        audited.output("C_EncryptMessage", *arguments)
    assert not any(tag)


def test_checkpoints_come_with_time(trail):
    trail.configure("audit_checkpoint = 0.001")
    trail.script("import time; time.sleep(0.01); sign(); os._exit(0)")
    assert trail.chains()[0][-1]["checkpoint"] == "periodic"


def test_closed_descriptors_lose_no_line_and_spoil_no_file(trail, account):
    trail.script("""
os.closerange(3, 1024)
files = [open(f"host-{number}", "w") for number in range(20)]
sign()
""")
    assert ("C_Sign", "CKR_OK") in trail.calls()
    assert [file.stat().st_size for file in account.home.glob("host-*")] == [0] * 20
    trail.verify("--strict")


def test_a_full_file_refuses_without_a_signal_or_half_a_line(trail):
    trail.script("""
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
[name], limits = os.listdir("audit"), resource.getrlimit(resource.RLIMIT_FSIZE)
for room in (10, 0):
    resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize(f"audit/{name}") + room, limits[1]))
    with refused(ck.CKR_DEVICE_ERROR):
        sign()
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
sign()
""")
    [chain] = trail.chains()
    assert [it.get("lost") for it in chain if it.get("function") == "C_Sign"] == [2]
    assert "could not be written before it: 2" in trail.verify()


def test_a_refusal_releases_and_changes_nothing(trail, audited):
    mac, aes = mac_key(audited), aes_key(audited)
    stored = audited.create(CLASS=ck.CKO_DATA, TOKEN=True, LABEL="kept")
    before = audited.find()
    trail.block()
    for start, step, how, key in [
        (audited.C_SignInit, audited.C_Sign, HMAC, mac),
        (audited.C_DecryptInit, audited.C_Decrypt, ECB, aes),
        (audited.C_DecryptInit, audited.C_DecryptUpdate, ECB, aes),
    ]:
        output = (ctypes.c_ubyte * 32)()
        start(mechanism(how), key)
        with refused(ck.CKR_DEVICE_ERROR):
            step(bytes(32), output, ctypes.c_ulong(32))
        assert bytes(output) == bytes(32)
    for call in [
        lambda: audited.get(mac),
        lambda: audited.wrap(ECB, aes, mac),
        lambda: audited.unwrap(ECB, aes, bytes(16), KEY_TYPE=ck.CKK_AES),
        lambda: audited.create(CLASS=ck.CKO_DATA, TOKEN=True),
        lambda: audited.C_SetAttributeValue(stored, {"LABEL": "other"}),
        lambda: audited.C_DestroyObject(stored),
        lambda: audited.C_SetPIN(PIN, "another-pin"),
    ]:
        with refused(ck.CKR_DEVICE_ERROR):
            call()
    assert (audited.find(), audited.get(stored, "LABEL")) == (before, b"kept")
    audited.C_Logout()
    for pin in ("wrong-pin", PIN):
        with refused(ck.CKR_DEVICE_ERROR):
            audited.C_Login(ck.CKU_USER, pin)
    assert "audit trail" in trail.jeton.fails(7, "delete --token demo --yes")
    trail.folder.unlink()
    audited.C_Login(ck.CKU_USER, PIN)


def test_a_gap_is_counted(trail, module):
    trail.configure('audit_failure = "count"')
    with module.initialized():
        session = module.open(module.slots()[0], PIN)
        key = mac_key(session)
        trail.block()
        assert len({session.sign(HMAC, key, b"data") for _ in range(3)}) == 1
        trail.folder.unlink()
        session.sign(HMAC, key, b"data")
    assert [it["lost"] for it in trail.records() if "lost" in it] == [3]
    assert "000001.jsonl is missing" in trail.verify(status=1)


def test_a_fifo_in_a_files_place_holds_nobody_up(trail, audited):
    [file] = trail.files()
    file.unlink()
    os.mkfifo(file)
    audited.sign(HMAC, mac_key(audited), b"data")
    assert b'"C_Sign"' in trail.files()[1].read_bytes()
    assert "it is not a file" in trail.verify(status=1)


def test_the_service_records_its_clients_and_they_record_nothing(
    trail, account, module, monkeypatch
):
    socket = account.home / "socket"
    with account.background(f'"$JETON" serve --listen unix:{socket}') as server:
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while b"Listening" not in account.read("$JETON.out"):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        account.configure('audit = "own"')
        monkeypatch.setenv("JETON_SERVER", f"unix:{socket}")
        with module.initialized():
            session = module.open(module.slots()[0], PIN)
            key = mac_key(session)
            for data in (b"first", b"second", [b"thi", b"rd"]):
                session.sign(HMAC, key, data)
            trail.configure()
            records, [file] = trail.records("--key mac"), trail.files()
            trail.chains()
            trail.block()
            with refused(ck.CKR_DEVICE_ERROR):
                session.sign(HMAC, key, b"unrecorded")
    assert [(it["pid"], it["input_sha256"]) for it in records] == [
        (os.getpid(), sha256(data)) for data in (b"first", b"second", b"third")
    ]
    assert f"-{server.pid}-" in file.name
    assert not (account.home / "own").exists()


def test_an_automatic_login_and_a_denial_by_the_rules_are_recorded(trail, account, module, request):
    trail.jeton("keygen --label k aes")
    account.write("pin", PIN).chmod(0o600)
    rule = f'[[rule]]\nuser = {os.geteuid()}\ntokens = "demo"\nrights = ["sign"]'
    trail.configure(rule)
    server = Server()
    request.addfinalizer(server.stop)
    server.serve(account)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JETON_SERVER", account.env["JETON_SERVER"])
        module.C_Initialize(None)
    with ExitStack() as stack:
        stack.callback(module.C_Finalize, None)
        session = module.open(0, PIN)
        with refused(ck.CKR_KEY_FUNCTION_NOT_PERMITTED):
            session.decrypt(ECB, session.find(LABEL="k")[0], bytes(16))
    trail.configure('pin_file = "pin"\nlogin = "automatic"')
    assert trail.calls("--key k")[-1] == ("C_DecryptInit", "CKR_KEY_FUNCTION_NOT_PERMITTED")
    with module.initialized():
        module.open(0)
    assert ("automatic login", "CKR_OK") in trail.calls()


def test_a_short_buffer_that_learns_a_plaintexts_length_leaves_a_line(trail, audited):
    key, how = aes_key(audited), mechanism(ck.CKM_AES_CBC_PAD, bytes(16))
    ciphertext = audited.encrypt(how, key, b"short")
    audited.C_DecryptInit(how, key)
    with refused(ck.CKR_BUFFER_TOO_SMALL):
        audited.C_Decrypt(ciphertext, (ctypes.c_ubyte * 1)(), ctypes.c_ulong(0))
    assert trail.calls("--key aes")[-1] == ("C_Decrypt", "CKR_BUFFER_TOO_SMALL")
