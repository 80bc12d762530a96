"""What the drop-in's softhsm2-util does that no script can compare with Debian's."""

import os
import pty
import re
import select
import shutil
import subprocess
import termios
import time

import pytest
from support import MODULE
from support.account import TIMEOUT_SECONDS
from support.header import ROOT
from support.make import make
from support.sides import DEBIAN_TOOL, DROP_IN_LIBRARY, on_debian, on_drop_in
from support.softhsm import LIBRARY

NEW_KEY = "openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out key.pem"


@pytest.fixture
def user(tmp_path):
    account = on_drop_in(tmp_path / "drop-in")
    account.run(NEW_KEY)
    return account


def original(user, label):
    """Has Debian's tool make a token, and returns its folder."""
    before = set((user.home / "tokens").iterdir())
    user.run(f"{DEBIAN_TOOL} --init-token --free --label {label} --pin 1234 --so-pin 5678")
    [folder] = set((user.home / "tokens").iterdir()) - before
    return folder


def labels(user):
    return sorted(re.findall(r"Label: +(\S+)", user.run("softhsm2-util --show-slots")))


def test_twenty_at_once_make_twenty_tokens(user):
    user.run("for n in {1..20}; do init same >out$n & done; wait")
    printed = [user.read(f"out{n}").split()[-1].decode() for n in range(1, 21)]
    listed = re.findall(r"^Slot (\d+)", user.run("softhsm2-util --show-slots"), re.M)
    assert sorted(printed) == sorted(listed[:-1]) and listed[-1] == "20"
    assert user.run("softhsm2-util --show-slots").count("User PIN init.:   yes") == 20


def on_terminal(account, line, answers, start):
    """Returns the exit status and all that the terminal showed."""
    ours, theirs = pty.openpty()
    streams = {"stdin": theirs, "stdout": theirs, "stderr": subprocess.DEVNULL}
    command = [*start, *line.split()]
    with (
        subprocess.Popen(command, cwd=account.home, env=account.env, **streams) as process,
        os.fdopen(ours, "r+b", buffering=0) as terminal,
    ):
        os.close(theirs)
        shown, deadline = b"", time.monotonic() + TIMEOUT_SECONDS

        def read():
            assert select.select([ours], [], [], TIMEOUT_SECONDS)[0], shown
            try:
                return terminal.read(4096)
            except OSError:
                return b""

        for count, answer in enumerate(answers):
            while shown.count(b"PIN: ") <= count:
                shown += (part := read())
                assert part, shown
            while termios.tcgetattr(ours)[3] & termios.ECHO:
                assert time.monotonic() < deadline, "the echo stays on"
                time.sleep(0.002)
            terminal.write(answer.encode())
        shown += b"".join(iter(read, b""))
        return process.wait(), re.sub(r"\d{5,}", "SLOT", shown.decode())


@pytest.mark.parametrize("start", [["setsid", "--wait", "--ctty"], ["setsid", "--wait"]])
def test_the_prompts_are_softhsms(user, tmp_path, start):
    line = "softhsm2-util --init-token --free --label a --pin 1"
    answers = [f"{it}\n" for it in ["abc", "", "5678", "8765", "5678", "5678", "1234", "1234"]]
    status, shown = on_terminal(user, line, answers, start)
    assert (status, shown) == on_terminal(on_debian(tmp_path / "debian"), line, answers, start)
    assert status == 0 and "Please reenter user PIN: ****\r\n" in shown
    user.run("put key.pem")


def test_the_end_of_input_at_a_prompt_makes_no_token(user):
    line = "softhsm2-util --init-token --free --label a --so-pin 5678"
    assert on_terminal(user, line, ["\x04"], ["setsid", "--wait", "--ctty"])[0] == 1
    assert labels(user) == []


def test_module_names_debians_library(user):
    tool = f"softhsm2-util --module {LIBRARY}"
    user.run(f"{tool} --init-token --free --label a --pin 1234 --so-pin 5678")
    for number, name in enumerate(["EC -pkeyopt group:P-521", "RSA", "ed25519", "x25519"]):
        user.run(f"openssl genpkey -quiet -algorithm {name} -out {number}.pem")
        user.run(f"put {number}.pem --id 0{number} --module {LIBRARY}")
    assert user.run(f"{tool} --show-slots") == user.run(f"{DEBIAN_TOOL} --show-slots")
    assert not list((user.home / "tokens").glob("*.db"))
    user.env["MODULE"] = LIBRARY
    user.run("""
        openssl rand -out digest 32
        on a --sign --id 00 -m ECDSA -f openssl -i digest -o 0.sig
        on a --sign --id 01 -m RSA-PKCS -i digest -o 1.sig
        on a --sign --id 02 -m EDDSA -i digest -o 2.sig
        for n in 0 1; do openssl pkeyutl -verify -inkey $n.pem -in digest -sigfile $n.sig; done
        openssl pkeyutl -verify -rawin -inkey 2.pem -in digest -sigfile 2.sig
    """)


def test_with_another_module_a_slot_must_be_a_number(user):
    user.configure()
    user.env["JETON_DIR"] = str(user.home / "own")
    init = f"softhsm2-util --module {MODULE} --init-token --label a --pin 1234 --so-pin 5678"
    assert user.run(f"{init} --slot 0") == "The token has been initialized on slot 0\n"
    user.run(f"put key.pem --module {MODULE}")
    assert "not the number" in user.run(f"{init} --slot ''", succeeds=False)
    assert "Private Key" in user.run(f"MODULE={MODULE} on a --list-objects")


def test_a_refused_private_key_leaves_no_public_one(user):
    # A module that refuses to make private keys, and is Debian's in all else.
    user.write(
        "refusing.c",
        f"""
        #include <dlfcn.h>
        #include <pkcs11.h>
        static CK_FUNCTION_LIST table, *inner;
        static CK_RV create(CK_SESSION_HANDLE s, CK_ATTRIBUTE *t, CK_ULONG n, CK_ULONG *o) {{
            for (CK_ULONG i = 0; i < n; i++)
                if (t[i].type == CKA_SIGN) return CKR_DEVICE_MEMORY;
            return inner->C_CreateObject(s, t, n, o);
        }}
        CK_RV C_GetFunctionList(CK_FUNCTION_LIST **list) {{
            ((CK_C_GetFunctionList)dlsym(dlopen("{LIBRARY}", RTLD_NOW), __func__))(&inner);
            table = *inner, table.C_CreateObject = create, *list = &table;
            return CKR_OK;
        }}
        """,
    )
    make("target/include/pkcs11.h")
    user.run(f"cc -shared -fPIC -I '{ROOT}/target/include' refusing.c -o refusing.so -ldl")
    folder = original(user, "a")
    assert "CKR_DEVICE_MEMORY" in user.run("put key.pem --module ./refusing.so", succeeds=False)
    assert [path.name for path in folder.glob("*.object")] == ["token.object"]


def test_the_options_of_version_2_7(user):
    path = user.run("softhsm2-util --show-config default-pkcs11-lib")
    assert path == f"{DROP_IN_LIBRARY}\n"
    user.run("softhsm2-util --show-config other", succeeds=False)
    user.run("init a; openssl req -x509 -key key.pem -subj /CN=test -out cert.pem")
    assert user.run("put cert.pem --import-type cert").endswith("certificate has been imported.\n")
    assert "ID is in use" in user.run("put cert.pem --import-type cert", succeeds=False)
    assert "no certificate" in user.run("put key.pem --import-type cert", succeeds=False)
    printed = user.run("put key.pem --import-type other")
    assert printed.startswith("ERROR: ") and printed.endswith("key pair has been imported.\n")
    user.run("openssl rand -out aes 16; put aes --import-type aes")
    public = user.run("pkcs11-tool --module $MODULE --list-objects")
    assert "subject:    DN: CN=test" in public and "Secret Key" not in public
    assert "Secret Key" in user.run("on a --list-objects")


def test_it_imports_other_formats_too(user):
    user.run("init a; openssl ec -in key.pem -outform DER -out key.der; put key.der")
    user.run("ssh-keygen -q -t ed25519 -N '' -f ssh; put ssh --id 02")
    user.run("ssh-keygen -q -t rsa -C comment -N '' -f rsa; put rsa --id 03")
    user.run("openssl genpkey -quiet -algorithm RSA-PSS -out pss.pem; put pss.pem --id 04")
    user.run("on a --sign --id 04 -m SHA256-RSA-PKCS -i conf -o signature")
    user.run("openssl genpkey -algorithm x448 -out x448.pem; put x448.pem --id 05")
    assert user.run("on a --list-objects").count("label:      key\n") == 10


def test_a_refusal_gives_its_cause(user):
    missing = user.run("SOFTHSM2_CONF=none softhsm2-util --show-slots", succeeds=False)
    assert f"{user.home}/none: No such file" in missing
    (original(user, "a") / "broken.object").write_bytes(b"\1" * 30)
    assert "broken.object" in user.run("put key.pem", succeeds=False)
    user.write("tokens/other/sqlite3.db", "")
    assert "file back end" in user.run("softhsm2-util --show-slots")
    shutil.rmtree(user.home / "tokens")
    assert "directories.tokendir" in user.run("init a", succeeds=False)


def test_a_damaged_token_is_not_taken_for_a_free_one(user):
    damaged = user.write("tokens/slot-5.db", "no database")
    assert "reassigned" in user.run("init a")
    user.run("put key.pem; softhsm2-util --delete-token --token a")
    assert damaged.read_text() == "no database"


@pytest.mark.parametrize("change", [":", "put key.pem", "softhsm2-util --init --token a $NEW"])
def test_deleting_takes_a_token_of_softhsms_whole(user, change):
    folder, other = original(user, "a"), original(user, "b")
    notes = user.write("tokens/notes", "mine")
    user.run(f"NEW='--label a --pin 4321 --so-pin 5678'; {change}")
    assert len(list(folder.parent.glob("*.db"))) == (change != ":")
    assert user.run("softhsm2-util --delete-token --token a") == (
        f"Found token ({folder.name}) with matching token label.\n"
        f"The token ({folder}) has been deleted.\n"
    )
    assert set(folder.parent.iterdir()) == {other, notes}
    assert labels(user) == ["b"]


def test_deleting_leaves_what_is_not_the_tokens(user):
    folder = original(user, "a")
    (folder / "notes").write_text("mine")
    shutil.copytree(folder, user.home / "tokens/copy")
    assert "copies of one" in user.run("softhsm2-util --delete-token --token a", succeeds=False)
    elsewhere = (user.home / "tokens/copy").rename(user.home / "copy")
    user.run("softhsm2-util --delete-token --token a")
    assert [path.name for path in folder.iterdir()] == ["notes"]

    (user.home / "tokens/link").symlink_to(elsewhere)
    user.run("softhsm2-util --delete-token --token a")
    assert labels(user) == [] and (elsewhere / "token.object").exists()
