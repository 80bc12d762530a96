"""Making, naming and deleting tokens, and the habits that all commands share."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import COMMAND, MODULE, PIN
from support.keys import TOOL


def test_init_prints_what_a_client_needs(bare, account):
    printed = bare("init --label 'my token' --kdf-cost default")
    assert printed.split("\n")[:3] == [
        "Token:   my token",
        "Slot:    0",
        "URI:     pkcs11:token=my%20token",
    ]
    assert str(COMMAND.with_name(MODULE.name)) in printed
    assert "my token" in account.run(f"{TOOL} --slot 0 --list-token-slots --list-objects")


def test_init_leaves_nothing_behind_when_refused(jeton):
    assert "already" in jeton.fails(5, "init --label 'demo '")
    assert "at most 32 bytes" in jeton.fails(5, f"init --label {'x' * 33}")
    assert "--label" in jeton.fails(2, "init --label ''")
    assert "4 to 1024" in jeton.fails(3, "init --label new", JETON_PIN="123")
    assert "JETON_SO_PIN" in jeton.fails(3, "init --label new", JETON_SO_PIN=None)
    assert [token["label"] for token in jeton.json("list")] == ["demo"]


def test_racing_inits_each_get_a_slot(bare):
    with ThreadPoolExecutor(6) as pool:
        made = list(pool.map(lambda n: bare.json(f"init --label t{n}"), range(6)))
    assert sorted(token["slot"] for token in made) == list(range(6))


def test_token_is_optional_only_while_there_is_one(bare):
    assert bare.json("list") == []
    assert "jeton init" in bare.fails(4, "keygen --label k p256")
    bare("init --label one")
    bare("keygen --label k aes")
    bare("init --label two")
    assert "'two'" in bare.fails(2, "keygen --label k2 aes")
    assert "'one'" in bare.fails(4, "list --token three")
    assert bare.objects("--token one") == [("k", "secret key")]
    assert bare.objects("--token two") == []


def test_uris_of_other_programs_name_tokens_and_objects(jeton, account):
    jeton("init --label other")
    jeton("keygen --label 'pkcs11:token=demo;object=a%20b%3B;id=%01%FF' p256")
    listed = account.run('p11tool --provider "$MODULE" --list-all pkcs11:token=demo --only-urls')
    (uri,) = [line for line in listed.split() if "type=public" in line]
    assert "manufacturer=" in uri
    assert [found["id"] for found in jeton.json("list --token", uri)] == ["01ff"]
    jeton("export --label", uri)
    library = "library-manufacturer=Jeton;slot-description=Jeton%20slot%200;slot-id=00"
    assert len(jeton.json("list --token", f"PKCS11:{library}?module-name=x")) == 2


def test_printed_uris_name_one_object_each(jeton, account):
    for key_id in ["01", "02"]:
        account.run(f"{TOOL} --keypairgen --key-type EC:prime256v1 --label twin --id {key_id}")
    jeton("keygen --label single ed25519")
    for found in jeton.json("list --objects"):
        assert [same["id"] for same in jeton.json("list --token", found["uri"])] == [found["id"]]
        assert ("id=" in found["uri"]) == (found["label"] == "twin")
    assert "--id" in jeton.fails(2, "sign --label twin message")


@pytest.mark.parametrize(
    ("uri", "cause"),
    [
        ("pkcs11:token=demo?pin-value=hunter2", "can be seen"),
        ("pkcs11:token=demo;pin-value=hunter2", "can be seen"),
        ("pkcs11:token=demo?pin-source=|/bin/true", "not a program"),
        ("pkcs11:token=100%", "two hex digits"),
        ("pkcs11:token=a;token=b", "twice"),
        ("pkcs11:tokne=demo", "unknown attribute 'tokne'"),
        ("pkcs11:token=demo?object=k", "before the URI's '?'"),
        ("pkcs11:token=demo?pin-value=hunter2;object=k", "';' after"),
        ("pkcs11:demo", "no '='"),
        ("pkcs11:type=key", "not a valid type"),
        ("pkcs11:slot-id=-1", "not a valid slot-id"),
    ],
)
def test_bad_uris_are_explained(bare, uri, cause):
    message = bare.fails(2, "list --token", uri)
    assert cause in message
    assert "hunter2" not in message


def test_labels_cannot_steer_the_terminal(bare):
    label = "a\x1b[2J\n\u202e\x9b'\"é"
    outputs = [bare("init --label", label), bare("keygen aes --label", label)]
    outputs += [bare(line) for line in ["list", "list -o", "list -o --json", "check", "doctor"]]
    outputs += [bare.fails(5, "keygen aes --label", label), bare.fails(4, "list --token x")]
    assert not set("\x1b\u202e\x9b") & set("".join(outputs))
    assert len(bare("list -o").splitlines()) == 2
    assert bare.objects() == [(label, "secret key")]
    bare("keygen aes --label", os.fsdecode(b"caf\xe9"))
    assert "caf\\xe9" in bare("list --label pkcs11:object=caf%E9")


def test_list_without_a_pin_says_what_it_leaves_out(jeton):
    jeton("keygen --label k p256")
    assert [found["class"] for found in jeton.json("list -o", JETON_PIN=None)] == ["public key"]
    assert "Private objects are left out" in jeton.stderr
    assert jeton.objects("--public") == [("k", "public key")]


def test_delete_takes_only_what_is_named_and_confirmed(jeton):
    jeton("keygen --label a p256")
    jeton("keygen --label b p256")
    assert "--yes" in jeton.fails(5, "delete --label a")
    for unclear in ["", "--label ''", "--token pkcs11:", "--label pkcs11:token=demo"]:
        jeton.fails(2, f"delete --yes {unclear}")
    jeton.fails(2, "delete --yes --token demo --type cert")
    for query in ["pin-source=pin", "module-name=jeton"]:
        jeton.fails(2, f"delete --yes --token pkcs11:token=demo?{query};object=a")
    jeton.fails(4, "delete --yes --label c")
    jeton.on_terminal("delete --label a", [PIN, "no"], status=5)
    assert len(jeton.objects()) == 4
    assert "Delete 2 objects" in jeton.on_terminal("delete --label a", [PIN, "yes"])
    jeton("delete --yes --label b --type public")
    assert jeton.objects() == [("b", "private key")]


def test_delete_a_token(jeton, account):
    jeton("init --label kept")
    jeton.fails(5, "delete --token demo")
    account.configure("write_protected = true")
    assert "write-protected" in jeton.fails(5, "delete --token demo --yes")
    account.configure()
    jeton("delete --token demo --yes", JETON_PIN=None, JETON_SO_PIN=None)
    assert [(token["slot"], token["label"]) for token in jeton.json("list")] == [(1, "kept")]


def test_a_closed_pipe_is_no_error(jeton, account):
    assert account.run('"$JETON" completions bash | true; "$JETON" list | true') == ""
