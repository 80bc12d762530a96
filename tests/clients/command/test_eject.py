"""`jeton eject` and `jeton insert`, as the other commands and real clients see them."""

import ctypes
import time

from support import DROP_IN, PIN, Module, ck
from support.account import TIMEOUT_SECONDS
from support.binding import mechanism, refused
from support.keys import TOOL

SLOTS = 'pkcs11-tool --module "$MODULE" --list-slots'


def states(jeton, options=""):
    return [(token["label"], token["state"]) for token in jeton.json(f"{options} list")]


def test_the_commands_around_an_ejected_token(on_either_store):
    jeton = on_either_store
    jeton("init --label demo")
    jeton("keygen --label k aes")
    assert jeton("insert") == "The token 'demo' is in slot 0 already\n"
    assert jeton("eject") == "Ejected token 'demo' from slot 0\n"
    assert jeton("eject") == "The token 'demo' is ejected already\n"
    assert states(jeton) == [("demo", "ejected")]
    assert "is ejected; `jeton insert" in jeton.fails(4, "keygen --label other aes")
    assert "is ejected" in jeton("doctor")
    assert jeton.json("backup saved")["objects"] == 1
    assert "is ejected" in jeton.fails(5, "restore saved --replace --yes")
    assert "already" in jeton.fails(5, "init --label demo")
    assert jeton.json("init --label second")["slot"] == 1
    assert jeton("insert --token pkcs11:slot-id=0") == "Inserted token 'demo' into slot 0\n"
    assert jeton.objects("--token demo") == [("k", "secret key")]

    jeton("eject --token demo")
    jeton("delete --token demo --yes")
    jeton("restore saved")
    assert states(jeton) == [("demo", "ready"), ("second", "ready")]


def test_a_write_protected_token_is_refused(jeton, account):
    account.configure("write_protected = true")
    assert "write-protected" in jeton.fails(5, "eject")
    assert states(jeton) == [("demo", "write-protected")]


def test_a_count_without_its_token_means_nothing(jeton, account):
    jeton("eject")
    (account.home / "tokens/slot-0.db").unlink()
    assert states(jeton) == []
    jeton("init --label next")
    assert states(jeton) == [("next", "ready")]


def test_opensc_gnutls_and_nss_see_the_slot_empty(jeton, account):
    account.run("""
        mkdir nssdb && certutil -N -d sql:nssdb --empty-password
        modutil -dbdir sql:nssdb -add jeton -libfile "$MODULE" -force
    """)
    listers = [
        SLOTS,
        'p11tool --provider "$MODULE" --list-tokens',
        "certutil -U -d sql:nssdb",
    ]
    jeton("eject")
    assert "(empty)" in account.run(SLOTS)
    account.run(f"{TOOL} --slot 0 --list-objects", succeeds=False)
    assert not any("demo" in account.run(lister) for lister in listers)
    jeton("insert")
    assert all("demo" in account.run(lister) for lister in listers)


def test_opensc_hears_of_each_move(jeton, account):
    hotplug = 'pkcs11-tool --module "$MODULE" --test-hotplug'
    # The first answer ends its test of C_GetSlotList, and each further one waits for an event.
    line = f"stdbuf -o0 {hotplug} < <(printf 'x\\n\\n\\nx\\n')"

    def await_waits(count):
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while account.read("stdbuf.out").count(b"Calling C_WaitForSlotEvent") < count:
            assert time.monotonic() < deadline
            time.sleep(0.02)

    with account.background(line) as process:
        for count, command in enumerate(["eject", "insert"], 1):
            await_waits(count)
            jeton(command)
        assert process.wait(TIMEOUT_SECONDS) == 0
    _, removal, insertion = account.read("stdbuf.out").decode().split("event on slot 0x0")
    assert "(empty)" in removal
    assert "demo" in insertion


def test_the_drop_in_keeps_the_slot_and_refuses_an_unconverted_token(bare, softhsm):
    slot = softhsm.make_token("old")
    assert "SoftHSM's format" in bare.fails(5, "--softhsm eject")
    module = Module(DROP_IN / "lib/softhsm/libsofthsm2.so")
    event = ctypes.c_ulong()
    with module.initialized():
        session, slots = module.open(slot, PIN), module.slots()
        bare("--softhsm eject")
        with refused(ck.CKR_DEVICE_REMOVED):
            session.unwrap(mechanism(ck.CKM_AES_KEY_WRAP), 1, bytes(24), KEY_TYPE=ck.CKK_AES)
        module.C_WaitForSlotEvent(ck.CKF_DONT_BLOCK, event, None)
        assert (event.value, module.slots()) == (slot, slots[1:])
    assert states(bare, "--softhsm") == [("old", "ejected")]
    with module.initialized():
        assert module.slots() == slots[1:]
        with refused(ck.CKR_TOKEN_NOT_PRESENT):
            module.open(slot)
        bare("--softhsm insert")
        assert module.slots() == slots
        module.open(slot, PIN)
