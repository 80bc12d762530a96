"""Rules, as a client of `jeton serve` meets them and as `jeton rights` explains them."""

import ctypes
import os
import pwd
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from support import PIN, SO_PIN, Error, ck
from support.account import TIMEOUT_SECONDS
from support.binding import mechanism, refused
from support.header import in_memory

ME = os.geteuid()
USES = ["sign", "decrypt", "derive", "wrap"]
HMAC, ECB, KEY_WRAP = ck.CKM_SHA256_HMAC, ck.CKM_AES_ECB, ck.CKM_AES_KEY_WRAP
AES = {"KEY_TYPE": ck.CKK_AES}
ANY_USE = dict.fromkeys(["SIGN", "ENCRYPT", "DECRYPT", "DERIVE", "WRAP", "UNWRAP"], True)
P256 = bytes.fromhex("06082a8648ce3d030107")
DENIED, PROHIBITED = ck.CKR_KEY_FUNCTION_NOT_PERMITTED, ck.CKR_ACTION_PROHIBITED


def rule(rights, **fields):
    fields = {"user": ME, "tokens": "demo", "rights": rights} | fields
    return "[[rule]]\n" + "".join(f"{k} = {v!r}\n" for k, v in fields.items() if v is not None)


def key(session, label, **template):
    (found,) = session.find(LABEL=label, **template)
    return found


def labels(session):
    found = [it for it in session.find() if session.number(it, "CLASS") != ck.CKO_PROFILE]
    return sorted(session.get(it, "LABEL").decode() for it in found)


def copy(session, handle, **template):
    return session.new_object("C_CopyObject", handle, template)


@pytest.fixture
def jeton(bare, module):
    """Slot 0 has the token `other`. Slot 1 has `demo`, with keys that allow everything."""
    bare("init --label other")
    bare("init --label demo")
    bare("user add alice --token demo", JETON_NEW_PIN="alice-pin")
    with module.initialized():
        session = module.open(1, PIN)
        for label in "a-key", "b-key":
            session.secret_key(ck.CKK_AES, os.urandom(16), LABEL=label, TOKEN=True, **ANY_USE)
        session.secret_key(ck.CKK_GENERIC_SECRET, bytes(32), LABEL="mac", TOKEN=True, **ANY_USE)
        names = {"LABEL": "pair", "ID": b"\1", "TOKEN": True}
        public, private = names | {"EC_PARAMS": P256}, names | {"DERIVE": True}
        session.generate_pair(ck.CKM_EC_KEY_PAIR_GEN, public, private)
    return bare


@pytest.fixture
def serve(jeton, module, monkeypatch):
    """Starts a server with these rules, and makes this process its client."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        socket = folder / "socket"

        def start(*rules, pin=PIN):
            jeton.account.configure("".join(rules))
            stack.enter_context(jeton.account.background(f"$JETON serve --listen unix:{socket}"))
            deadline = time.monotonic() + TIMEOUT_SECONDS
            while not socket.exists():
                assert time.monotonic() < deadline
                time.sleep(0.01)
            monkeypatch.setenv("JETON_SERVER", f"unix:{socket}")
            stack.enter_context(module.initialized())
            return module.open(1, pin)

        yield start


def test_without_rules_the_servers_user_has_everything(serve, module):
    session = serve()
    assert module.slots() == [0, 1, 2]
    assert session.get(key(session, "mac")) == bytes(32)


def test_with_rules_the_servers_user_needs_one(serve):
    with refused(ck.CKR_DEVICE_ERROR):
        serve(rule("sign", user=ME + 1))


def test_a_signer_sees_its_token_and_key_and_only_signs(serve, module, jeton):
    session = serve(rule("sign", user=None, group=os.getegid(), ids="01"))
    assert module.slots() == [1]
    for hidden in 0, 2:
        with refused(ck.CKR_SLOT_ID_INVALID):
            module.open(hidden)
    jeton("init --label third")
    with refused(ck.CKR_NO_EVENT):
        module.C_WaitForSlotEvent(ck.CKF_DONT_BLOCK, ctypes.c_ulong(), None)
    assert labels(session) == ["pair", "pair"]
    private = key(session, "pair", CLASS=ck.CKO_PRIVATE_KEY)
    public = key(session, "pair", CLASS=ck.CKO_PUBLIC_KEY)
    session.verify(ck.CKM_ECDSA, public, bytes(32), session.sign(ck.CKM_ECDSA, private, bytes(32)))
    for forbidden in [
        lambda: session.C_DestroyObject(private),
        lambda: session.C_SetAttributeValue(private, {"LABEL": "x"}),
        lambda: copy(session, private),
        lambda: session.generate(ck.CKM_AES_KEY_GEN, VALUE_LEN=16, TOKEN=True, ID=b"\1"),
        lambda: session.C_SetPIN(PIN, "another-pin"),
        lambda: session.C_Login(ck.CKU_SO, SO_PIN),
        lambda: module.C_InitToken(1, SO_PIN, in_memory("demo".ljust(32))),
    ]:
        with refused(PROHIBITED):
            forbidden()
    working = session.generate(ck.CKM_AES_KEY_GEN, VALUE_LEN=16, **ANY_USE)
    assert len(session.encrypt(ECB, working, bytes(16))) == len(session.get(working))
    session.C_DestroyObject(working)


def test_another_account_signs_by_its_group_with_no_pin(serve, new_account):
    client = new_account(groups=[61500])
    # Without root, it is this very account.
    group = os.getegid() if client.uid is None else 61500
    granted = rule("sign", user=None, group=group, keys="pair", login="automatic")
    serve(f"pin_command = ['echo', '{PIN}']\n", rule("administer"), granted)
    client.env["JETON_SERVER"] = os.environ["JETON_SERVER"]
    tool = 'pkcs11-tool --module "$MODULE" --token-label demo --login'
    listed = client.run(f"{tool} --list-objects")
    assert "Private Key Object" in listed
    assert "Secret Key Object" not in listed
    client.run(f"head -c 32 /dev/zero | {tool} --sign --mechanism ECDSA --id 01 -o signature")
    assert len(client.read("signature")) == 64


def test_a_copy_or_a_new_name_gains_nothing(serve):
    session = serve(
        rule(["decrypt", "change", "create"], keys="a-*"),
        rule([*USES, "change", "create"], keys="mine-*"),
        rule("sign", user=ME + 1, keys="theirs-*", ids="77"),
    )
    original = key(session, "a-key")
    in_session = copy(session, original, TOKEN=False, LABEL="mine-1")
    assert session.encrypt(ECB, in_session, bytes(16)) == session.encrypt(ECB, original, bytes(16))
    for handle in original, in_session, copy(session, in_session):
        with refused(DENIED):
            session.sign(ck.CKM_AES_CMAC, handle, b"data")
        with refused(ck.CKR_ATTRIBUTE_SENSITIVE):
            session.get(handle)
        with refused(PROHIBITED):
            copy(session, handle, TOKEN=True, LABEL="mine-2")
    for names in {"LABEL": "mine-2"}, {"LABEL": "theirs-1"}, {"LABEL": "x"}, {"ID": b"\x77"}:
        with refused(PROHIBITED):
            session.C_SetAttributeValue(original, names)
    with refused(PROHIBITED):
        session.secret_key(ck.CKK_AES, bytes(16), TOKEN=True, LABEL="mine-3", ID=b"\x77")
    session.C_SetAttributeValue(original, {"LABEL": "a-renamed", "ID": b"\x78"})
    copy(session, in_session, TOKEN=True, LABEL="a-copy")


def test_wrapping_gains_nothing(serve):
    session = serve(
        rule("wrap", keys="a-key"),
        rule(["wrap", "decrypt"], keys="b-key"),
        rule([*USES, "create"], keys="mine-*"),
    )
    opaque, target = key(session, "a-key"), key(session, "b-key")
    working = session.secret_key(ck.CKK_AES, bytes(16), **ANY_USE)
    for wrapper, wrapped in (working, target), (target, opaque):
        with refused(ck.CKR_KEY_NOT_WRAPPABLE):
            session.wrap(KEY_WRAP, wrapper, wrapped)
    wrapped = session.wrap(KEY_WRAP, opaque, target)
    unwrapped = session.unwrap(KEY_WRAP, opaque, wrapped, **AES, **ANY_USE)
    with refused(DENIED):
        session.sign(ck.CKM_AES_CMAC, unwrapped, b"data")
    with refused(ck.CKR_ATTRIBUTE_SENSITIVE):
        session.get(unwrapped)
    with refused(PROHIBITED):
        session.unwrap(KEY_WRAP, opaque, wrapped, **AES, TOKEN=True, LABEL="mine-1")

    envelope = session.wrap(KEY_WRAP, target, working)
    opened = session.unwrap(KEY_WRAP, target, envelope, **AES, DECRYPT=True)
    assert session.decrypt(ECB, opened, session.encrypt(ECB, working, bytes(16))) == bytes(16)


def test_wrapping_with_a_cipher_gives_away_no_key_stream(serve):
    session = serve(rule("wrap", keys="?-key"))
    wrapper, target = key(session, "a-key"), key(session, "b-key")
    known = session.secret_key(ck.CKK_AES, bytes(16), **ANY_USE)
    for how in mechanism(ck.CKM_AES_OFB, bytes(16)), ECB:
        for wrapped in target, known:
            with refused(DENIED):
                session.wrap(how, wrapper, wrapped)
        with refused(DENIED):
            session.unwrap(how, wrapper, bytes(16), **AES)


def test_decapsulating_with_rsa_is_decrypting(serve, module):
    with module.initialized():
        session = module.open(1, PIN)
        for label in "derives", "decrypts":
            public = {"MODULUS_BITS": 1024, "ENCAPSULATE": True, "LABEL": label, "TOKEN": True}
            private = {"DECAPSULATE": True, "LABEL": label, "TOKEN": True}
            session.generate_pair(ck.CKM_RSA_PKCS_KEY_PAIR_GEN, public, private)
    session = serve(rule("derive", keys="de*"), rule("decrypt", keys="decrypts"))

    def decapsulate(label):
        public, private = (
            key(session, label, CLASS=half) for half in (ck.CKO_PUBLIC_KEY, ck.CKO_PRIVATE_KEY)
        )
        results = session.encapsulate(ck.CKM_RSA_PKCS, public, **AES, VALUE_LEN=16)
        (ciphertext,) = (result for result in results if isinstance(result, bytes))
        return session.decapsulate(ck.CKM_RSA_PKCS, private, ciphertext, **AES, VALUE_LEN=16)

    assert decapsulate("decrypts")
    with refused(DENIED):
        decapsulate("derives")


def test_deriving_gains_nothing_but_an_agreed_secret_is_the_clients(serve):
    session = serve(rule(["derive", "decrypt"], keys=["mac", "pair"]))
    base = key(session, "mac")
    derived = session.derive(ck.CKM_SHA256_KEY_DERIVATION, base, **AES, VALUE_LEN=32, **ANY_USE)
    session.encrypt(ECB, derived, bytes(16))
    with refused(DENIED):
        session.sign(ck.CKM_AES_CMAC, derived, b"data")
    with refused(DENIED):
        session.derive(mechanism(ck.CKM_EXTRACT_KEY_FROM_KEY, 0), base, VALUE_LEN=1)
    working = session.secret_key(ck.CKK_GENERIC_SECRET, bytes(16), DERIVE=True)
    with refused(DENIED):
        session.derive(mechanism(ck.CKM_CONCATENATE_BASE_AND_KEY, base), working)
    session.C_DigestInit(mechanism(ck.CKM_SHA256))
    with refused(ck.CKR_KEY_INDIGESTIBLE):
        session.C_DigestKey(base)
    assert session.find(CLASS=ck.CKO_SECRET_KEY, VALUE=bytes(32)) == []

    point = session.get(key(session, "pair", CLASS=ck.CKO_PUBLIC_KEY), "EC_POINT")
    parameters = ck.CK_ECDH1_DERIVE_PARAMS(kdf=ck.CKD_NULL, pPublicData=point)
    private = key(session, "pair", CLASS=ck.CKO_PRIVATE_KEY)
    ecdh = mechanism(ck.CKM_ECDH1_DERIVE, parameters)
    assert len(session.get(session.derive(ecdh, private, KEY_TYPE=ck.CKK_GENERIC_SECRET))) == 32


def test_a_named_users_rights_last_as_long_as_the_login(serve):
    session = serve(rule("sign", user=None, named_user="alice"), pin=None)
    assert labels(session) == []
    with refused(PROHIBITED):
        session.C_Login(ck.CKU_USER, PIN)
    session.C_LoginUser(ck.CKU_USER, "alice-pin", "alice")
    session.sign(HMAC, key(session, "mac"), b"data")
    public = key(session, "pair", CLASS=ck.CKO_PUBLIC_KEY)
    session.C_SetPIN("alice-pin", "alice-pin-2")
    session.C_Logout()
    with refused(ck.CKR_OBJECT_HANDLE_INVALID):
        session.get(public, "LABEL")


def test_a_null_pin_needs_a_grant_for_that_token_and_user(serve, module):
    command = f"pin_command = ['echo', '{PIN}']\n"
    rules = rule("sign", login="automatic"), rule("administer", tokens="*")
    session = serve(command, *rules, pin=None)
    for forbidden in [
        lambda: module.open(0).C_Login(ck.CKU_USER, None, 0),
        lambda: session.C_Login(ck.CKU_SO, None, 0),
        lambda: session.C_LoginUser(ck.CKU_USER, None, 0, "alice"),
        lambda: session.C_SetPIN(None, 0, "another-pin"),
    ]:
        with pytest.raises(Error, match=r"CKR_ACTION_PROHIBITED|CKR_ARGUMENTS_BAD"):
            forbidden()
    session.C_Login(ck.CKU_USER, None, 0)
    session.sign(HMAC, key(session, "mac"), b"data")


def test_an_administrator_makes_only_tokens_with_its_labels(serve, module):
    session = serve(rule("administer", tokens=["demo", "new-*"]))
    assert labels(session) == []
    assert module.slots() == [1, 2]
    with refused(PROHIBITED):
        module.init_token("other", SO_PIN, PIN)
    module.init_token("new-1", SO_PIN, PIN)
    assert module.slots() == [1, 2, 3]


def test_the_command_explains_rules_and_keys(jeton):
    name = pwd.getpwuid(ME).pw_name
    assert jeton.json(f"rights --user {name}")["admitted"]
    assert jeton("rights --certificate web") == "No rule admits this client.\n"
    jeton.account.configure(
        rule("sign", user=name, keys="a-*")
        + rule("wrap", user=None, group=os.getegid(), ids="01")
        + rule("decrypt", user=None, certificate="web", named_user="alice")
    )

    def rights(line):
        return [found["rights"] for found in jeton.json(f"rights {line}")["rules"]]

    assert rights(f"--user {ME}") == [["sign"], ["wrap"]]
    assert rights(f"--group {os.getegid()}") == [["wrap"]]
    assert rights("--certificate web") == []
    assert rights("--certificate web --as alice") == [["decrypt"]]
    objects = jeton.json(f"rights --user {name} --token demo")["objects"]
    assert {found["label"]: found["rights"] for found in objects} == {
        "a-key": ["sign"],
        "b-key": [],
        "mac": [],
        "pair": ["wrap"],
    }
    assert "jeton.toml, line 2" in jeton(f"rights --user {name} --token demo")
    assert "there is no user" in jeton.fails(4, "rights --user no-such-user")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rule("sing"), "line 5: `rights`: sing is not one of sign, decrypt"),
        (rule("sign", key="a"), "line 6: `key`: a rule has only"),
        (rule("sign", keys=[]), "line 6: `keys`: it cannot be empty"),
        (rule("sign", ids=1), "line 6: `ids`: expected a string"),
        (rule("sign", ids="1"), "line 6: `ids`: expected bytes in hexadecimal"),
        (rule("sign", group="staff"), "only one of `user`, `group` and `certificate`"),
        (rule("sign", user="*"), "line 3: `user`: it takes whole names"),
        (rule("sign", user=None), "line 2: `rule`: it needs `user`"),
        (rule("sign", tokens=None), "line 2: `rule`: it needs `tokens`"),
        (rule(None), "line 2: `rule`: it needs `rights`"),
        (rule("administer", keys="a"), "a right to a whole token"),
        (rule("sign", user=None, named_user="a", login="automatic"), "a PIN of their own"),
        ("[rule]\n", "begin with [[rule]]"),
    ],
)
def test_a_mistake_is_named(bare, text, message):
    bare.account.configure(text)
    assert message in bare.account.run("$JETON rights --user 0", succeeds=False)
