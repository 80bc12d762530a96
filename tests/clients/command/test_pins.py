"""Where PINs come from; changing them; named users; a new master key."""

import pytest
from support import PIN, SO_PIN, ck, refused

SIGN = "sign --label k message"


@pytest.fixture
def jeton(jeton):
    jeton("keygen --label k ed25519")
    return jeton


def test_prompts_do_not_echo_and_ask_twice_for_a_new_pin(bare):
    assert "differ" in bare.on_terminal("init --label t", [PIN, "another"], status=3)
    shown = bare.on_terminal("init --label t", [PIN, PIN, SO_PIN, SO_PIN])
    shown += bare.on_terminal("keygen --label k p256", [PIN])
    assert "Enter the user PIN for 't'" in shown
    assert PIN not in shown and SO_PIN not in shown
    assert "binary" in bare.on_terminal(SIGN, [], status=2)
    assert "none was entered" in bare.on_terminal("check", [""], status=3)
    assert len(bare.objects()) == 2


def test_a_bad_label_or_new_pin_is_refused_before_the_next_prompt(jeton):
    assert "32 bytes" in jeton.on_terminal(f"init --label {'x' * 33}", [], status=5)
    assert "user PIN for 't': a PIN has 4" in jeton.on_terminal("init --label t", ["123"], status=3)
    assert "SO PIN for 't'" in jeton.fails(3, "init --label t", JETON_SO_PIN="123")
    assert "new user PIN" in jeton.fails(3, "pin change", JETON_NEW_PIN="123")


@pytest.mark.parametrize(
    "content",
    [
        PIN.encode(),
        f"{PIN}\r\n\r\n".encode(),
        f"{PIN}\n".encode("utf-8-sig"),
        f"{PIN}\r\n".encode("utf-16"),
        PIN.encode("utf-16-be"),
    ],
)
def test_pin_files_as_editors_save_them(jeton, account, content):
    path = account.write("pin", content)
    jeton(f"{SIGN} --pin-file pin", JETON_PIN="the file wins")
    jeton(f"{SIGN} --pin-file -", stdin=content, JETON_PIN=None)
    jeton(f"sign message --label pkcs11:object=k?pin-source=file:{path}", JETON_PIN=None)


def test_bad_pin_files_are_explained(jeton, account):
    for content, status, cause in [
        (b"\n", 6, "is empty"),
        (f"# My PIN\n{PIN}\n", 6, "more than one line"),
        (b"caf\xe9s", 6, "line 1 is not UTF-8"),
        (f"{PIN} \n", 3, "white space"),
    ]:
        account.write("pin", content)
        assert cause in jeton.fails(status, f"{SIGN} --pin-file pin")
    assert "longer than the limit" in jeton.fails(6, f"{SIGN} --pin-file /dev/zero")
    assert "--pin-file or JETON_PIN" in jeton.fails(3, SIGN, JETON_PIN=None)
    assert PIN not in jeton.fails(2, f"{SIGN} --pin {PIN}")


def test_the_pin_command_stands_in_for_a_prompt(jeton, account):
    account.configure(f'pin_command = ["/bin/echo", "{PIN}"]')
    jeton(SIGN, JETON_PIN=None)
    jeton("check", JETON_PIN=None)


def test_change_each_pin(jeton):
    signature = jeton(SIGN)
    jeton.fails(3, "pin change", JETON_PIN="wrong", JETON_NEW_PIN="new-pin")
    jeton("pin change --kdf-cost default", JETON_NEW_PIN="new-pin")
    jeton.fails(3, SIGN)
    assert jeton(SIGN, JETON_PIN="new-pin") == signature
    jeton("pin change --so", JETON_NEW_PIN="new-so-pin")
    jeton.fails(3, "user list")
    jeton("user list", JETON_SO_PIN="new-so-pin")


def test_the_so_unlocks_with_keys_intact(jeton, account):
    account.configure("user_pin_tries = 2")
    signature = jeton(SIGN)
    assert "tries left: 1" in jeton.fails(3, SIGN, JETON_PIN="wrong")
    assert "tries left: 0" in jeton.fails(3, SIGN, JETON_PIN="wrong")
    assert "jeton pin reset" in jeton.fails(3, SIGN)
    assert jeton.json("list")[0]["state"] == "locked"
    assert "is locked" in jeton("doctor", status=1)
    jeton.fails(3, "pin reset", JETON_SO_PIN="wrong", JETON_NEW_PIN="new-pin")
    jeton("pin reset", JETON_NEW_PIN="new-pin")
    assert jeton(SIGN, JETON_PIN="new-pin") == signature


def test_named_users(jeton, module):
    for line in ["user add ann", "user remove ann", "user list"]:
        jeton.fails(3, line, JETON_SO_PIN="wrong", JETON_NEW_PIN="ann-pin")
    jeton("user add ann", JETON_NEW_PIN="ann-pin")
    assert "already" in jeton.fails(5, "user add ann", JETON_NEW_PIN="another")
    assert jeton(f"{SIGN} --user ann", JETON_PIN="ann-pin") == jeton(SIGN)
    wrong, unknown = (jeton.fails(3, f"{SIGN} --user {name}") for name in ["ann", "bob"])
    assert wrong.replace("ann", "bob") == unknown
    assert jeton.json("user list") == [{"name": "ann", "failures": 1, "locked": False}]

    jeton("pin change --user ann", JETON_PIN="ann-pin", JETON_NEW_PIN="second")
    jeton("pin reset --user ann", JETON_NEW_PIN="third")
    jeton.fails(4, "pin reset --user bob", JETON_NEW_PIN="third")
    with module.initialized():
        session = module.open(0)
        session.C_LoginUser(ck.CKU_USER, "third", "ann")
        session.C_Logout()
        jeton("user remove ann")
        with refused(ck.CKR_PIN_INCORRECT):
            session.C_LoginUser(ck.CKU_USER, "third", "ann")
    jeton.fails(4, "user remove ann")
    assert jeton.json("user list") == []


def test_rekey_needs_every_pin_and_keeps_them_all(jeton, account):
    jeton("user add ann", JETON_NEW_PIN="ann-pin")
    account.write("ann", "ann-pin")
    signature, tokens = jeton(SIGN), jeton.json("list")
    jeton("backup before")
    assert "--named-pin-file" in jeton.fails(3, "rekey")
    jeton.fails(3, "rekey --named-pin-file ann=ann", JETON_PIN="wrong")
    jeton.fails(4, "rekey --named-pin-file bob=ann")
    jeton("rekey --named-pin-file ann=ann")
    assert jeton(SIGN) == jeton(f"{SIGN} --user ann --pin-file ann") == signature
    assert jeton.json("list") == tokens
    assert jeton.json("check")["sound"] == 2
    jeton("backup after")
    # Most of a backup is sealed, so most of it changes with the master key.
    before, after = account.read("before"), account.read("after")
    shared = sum(before[at : at + 32] in after for at in range(0, len(before) - 32, 32))
    assert shared < len(before) / 32 / 2
