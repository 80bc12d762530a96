"""Moving in from tokens that Debian's SoftHSM made."""

import pytest
from asn1crypto.algos import DHParameters
from asn1crypto.pem import unarmor
from support import PIN, SO_PIN, ck, mechanism, refused
from support.header import names
from support.keys import make_identity
from support.softhsm import LIBRARY
from support.softhsm_objects import P256, UNSET, attributes, fill, signatures

MIGRATE = "migrate softhsm softhsm"
P192 = bytes.fromhex("06082a8648ce3d030101")


def test_every_attribute_and_signature_stays_the_same(bare, account, softhsm, module):
    slot = softhsm.make_token("old token")
    make_identity(account, "imported", "rsa")
    account.run(f"""
        openssl genpkey -genparam -algorithm DH -pkeyopt group:ffdhe2048 -out group
        softhsm2-util --import imported.key --slot {slot} --label imported --id 01 --pin "$PIN"
        pkcs11-tool --module {LIBRARY} --login --pin "$PIN" --write-object imported.pem \
            --type cert --label imported --id 01
    """)
    with softhsm.session(slot) as session:
        fill(session, DHParameters.load(unarmor(account.read("group"))[2]))
        before, signed = attributes(session), signatures(session)
    source = softhsm.files()

    (outcome,) = bare.json(MIGRATE)
    assert (outcome["state"], outcome["slot"], outcome["objects"]) == ("migrated", slot, 19)
    assert outcome["not_carried"] == outcome["changed"] == []
    assert softhsm.files() == source
    with module.initialized():
        session = module.open(slot, PIN)
        after = attributes(session)
        assert signatures(session) == signed
    assert len(before) == 19
    for name, values in before.items():
        expected = {key: value for key, value in values.items() if UNSET.get(key) != value}
        assert {key: after[name].get(key) for key in expected} == expected, name
    assert "no PIN protects secret key 'open'" in bare("check")


def test_uris_and_pins_keep_working(bare, account, softhsm):
    slot = softhsm.make_token("old token")
    tool = f'pkcs11-tool --slot {slot} --login --pin "$PIN" --module'
    account.run(f"{tool} {LIBRARY} --keypairgen --key-type EC:prime256v1 --label k --id 01")
    p11tool = 'p11tool --login --set-pin "$PIN" --provider'
    uri = account.run(f"{p11tool} {LIBRARY} --list-privkeys --only-urls").strip()
    assert "SoftHSM" in uri and "serial=" in uri
    bare(MIGRATE)
    account.run(f"""{p11tool} "$MODULE" --test-sign '{uri}'""")
    bare("sign message --output signature --label", uri)
    account.run(f"""
        openssl dgst -sha256 -binary message > hash
        {tool} {LIBRARY} --verify -m ECDSA --id 01 -f openssl -i hash --signature-file signature \
            | grep 'is valid'
    """)
    bare("pin reset", JETON_NEW_PIN="new-pin")
    assert bare.json(MIGRATE)[0]["state"] == "already_here"
    bare("check", JETON_PIN="new-pin")


def test_templates_dates_and_montgomery_keys(bare, softhsm, module):
    slot = softhsm.make_token("old")
    with softhsm.session(slot) as session:
        only = {"KEY_TYPE": ck.CKK_AES, "DESTROYABLE": True, "LABEL": "allowed"}
        options = {"TOKEN": True, "LABEL": "wrapper", "START_DATE": "20240229"}
        session.secret_key(ck.CKK_AES, bytes(16), WRAP_TEMPLATE=only, **options)
        curve = {"TOKEN": True, "EC_PARAMS": b"\x06\x03\x2b\x65\x6e"}
        session.generate_pair(ck.CKM_EC_EDWARDS_KEY_PAIR_GEN, curve, {"TOKEN": True})
    (outcome,) = bare.json(MIGRATE)
    assert [change.split()[-1] for change in outcome["changed"]] == ["CKA_KEY_TYPE"] * 2
    with module.initialized():
        session = module.open(slot, PIN)
        halves = session.find(KEY_TYPE=ck.CKK_EC_MONTGOMERY)
        public, private = (session.get(half, "PUBLIC_KEY_INFO") for half in halves)
        assert public == private
        (wrapper,) = session.find(START_DATE="20240229")
        how = mechanism(ck.CKM_AES_KEY_WRAP)
        session.wrap(how, wrapper, session.secret_key(ck.CKK_AES, bytes(16), LABEL="allowed"))
        with refused(ck.CKR_KEY_HANDLE_INVALID):
            session.wrap(how, wrapper, session.secret_key(ck.CKK_AES, bytes(16), LABEL="other"))


def test_a_token_comes_whole_or_not_at_all(bare, softhsm):
    slot = softhsm.make_token("mixed")
    with softhsm.session(slot) as session:
        session.secret_key(ck.CKK_AES, bytes(16), TOKEN=True, LABEL="good")
        numbers = dict.fromkeys(["PRIME", "SUBPRIME", "BASE", "VALUE"], b"\7")
        session.create(
            CLASS=ck.CKO_PRIVATE_KEY, KEY_TYPE=ck.CKK_DSA, TOKEN=True, LABEL="dsa", **numbers
        )
    (folder,) = softhsm.folder.iterdir()
    whole = next(path for path in folder.glob("*-*.object")).read_bytes()
    (folder / "cut.object").write_bytes(whole[:-3])
    (folder / "never-written.object").write_bytes(bytes(8))
    softhsm.make_token("plain")

    printed = bare(MIGRATE, status=5)
    assert "'dsa'" in printed and "cannot carry cut.object" in printed
    assert "--partial" in bare.stderr
    assert [token["label"] for token in bare.json("list")] == ["plain"]
    assert "would go to slot" in bare(f"{MIGRATE} --partial --dry-run")
    assert len(bare.json("list")) == 1
    (outcome,) = bare.json("migrate softhsm --partial", folder)
    assert len(outcome["not_carried"]) == 2
    assert bare.objects("--token mixed") == [("good", "secret key")]


def test_pins_are_checked_for_each_token(bare, softhsm):
    softhsm.make_token("one")
    softhsm.make_token("two", pin="two-pin")
    assert "--new-so-pin" in bare.fails(3, f"{MIGRATE} --token one", JETON_SO_PIN="forgotten")
    bare.fails(3, f"{MIGRATE} --token one --new-so-pin --dry-run", JETON_SO_PIN="123")
    assert bare.json("list") == []
    bare(f"{MIGRATE} --token one --new-so-pin", JETON_SO_PIN="forgotten")
    bare("user list", JETON_SO_PIN="forgotten")
    assert "user PIN for 'two' is wrong" in bare(MIGRATE, status=3)
    bare.on_terminal(MIGRATE, ["two-pin", SO_PIN])
    bare("check --token two", JETON_PIN="two-pin")


def test_a_token_without_a_user_pin(bare, account, softhsm):
    account.run(f'pkcs11-tool --module {LIBRARY} --init-token --label new --so-pin "$SO_PIN"')
    bare(MIGRATE, JETON_PIN=None)
    assert bare.json("list")[0]["state"] == "no user PIN"


def test_what_is_no_file_token_is_named(bare, account, softhsm):
    assert "no SoftHSM token" in bare.fails(4, MIGRATE)
    bare.fails(6, "migrate softhsm missing")
    account.write("softhsm/a/sqlite3.db", "")
    account.write("softhsm/b/token.object", "garbage, and then some more of it")
    errors = [outcome["error"] for outcome in bare.json(MIGRATE, status=6)]
    assert "SQLite" in errors[0] and "token.object" in errors[1]


@pytest.mark.parametrize(
    ("how", "setting"),
    [("CKM_AES_KEY_WRAP_KWP", ""), ("CKM_AES_KEY_WRAP_PAD", "key_wrap_pad_is_kwp = true")],
)
def test_keys_that_softhsm_wrapped_unwrap_after_the_move(
    bare, account, softhsm, module, how, setting
):
    def wrap(key):
        return session.wrap(ck.CKM_AES_KEY_WRAP_PAD, escrow, key)

    readable = {"EXTRACTABLE": True, "SENSITIVE": False}
    rsa = (ck.CKK_RSA, ck.CKM_RSA_PKCS_KEY_PAIR_GEN, {"MODULUS_BITS": 1024}, "PRIVATE_EXPONENT")
    pairs = [(ck.CKK_EC, ck.CKM_EC_KEY_PAIR_GEN, {"EC_PARAMS": P256}, "VALUE"), rsa, rsa, rsa]
    escrowed = []
    with softhsm.session(softhsm.make_token("old token")) as session:
        escrow = session.generate(ck.CKM_AES_KEY_GEN, LABEL="escrow", VALUE_LEN=32, TOKEN=True)
        for key_type, generator, public, secret in pairs:
            key = session.generate_pair(generator, public, readable)[1]
            template = {"CLASS": ck.CKO_PRIVATE_KEY, "KEY_TYPE": key_type}
            escrowed.append((wrap(key), template, secret, session.get(key, secret)))
        key = session.generate(ck.CKM_GENERIC_SECRET_KEY_GEN, VALUE_LEN=20)
        template = {"KEY_TYPE": ck.CKK_GENERIC_SECRET, "VALUE_LEN": 20}
        escrowed.append((wrap(key), template, "VALUE", session.get(key)))

    bare(MIGRATE)
    account.configure(setting)
    with module.initialized():
        session = module.open(module.slots()[0], PIN)
        [escrow] = session.find(LABEL="escrow")
        for wrapped, template, secret, value in escrowed:
            key = session.unwrap(getattr(ck, how), escrow, wrapped, **template)
            assert session.get(key, secret).lstrip(b"\0") == value.lstrip(b"\0")


def test_small_keys_move_only_with_the_legacy_setting(bare, account, softhsm, module):
    pairs = [
        ("rsa", ck.CKM_RSA_PKCS_KEY_PAIR_GEN, {"MODULUS_BITS": 512}, ck.CKM_SHA256_RSA_PKCS),
        ("ec", ck.CKM_EC_KEY_PAIR_GEN, {"EC_PARAMS": P192}, ck.CKM_ECDSA),
    ]
    slot = softhsm.make_token("old token")
    with softhsm.session(slot) as session:
        for label, generator, public, _ in pairs:
            common = {"TOKEN": True, "LABEL": label}
            session.generate_pair(generator, common | public, common)
    assert bare(f"{MIGRATE} --dry-run", status=5).count("legacy_mechanisms") == 4

    account.configure("legacy_mechanisms = true")
    bare(MIGRATE)
    for label, _, _, how in pairs:
        with module.initialized():
            session = module.open(module.slots()[0], PIN)
            [key] = session.find(LABEL=label, CLASS=ck.CKO_PRIVATE_KEY)
            signature = session.sign(how, key, bytes(range(24)))
        with softhsm.session(slot) as session:
            [key] = session.find(LABEL=label, CLASS=ck.CKO_PUBLIC_KEY)
            session.verify(how, key, bytes(range(24)), signature)


def test_with_the_legacy_setting_no_mechanism_is_lost(bare, account, softhsm, module):
    slot = softhsm.make_token("old")
    with softhsm.initialized():
        theirs = set(softhsm.mechanisms(slot))
    account.configure("legacy_mechanisms = true")
    bare(MIGRATE)
    with module.initialized():
        lost = theirs - set(module.mechanisms(slot))
    assert ck.CKM_DSA in theirs
    assert [names("CKM_").get(number, number) for number in lost] == []
