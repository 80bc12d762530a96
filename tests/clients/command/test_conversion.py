"""Tokens that Debian's SoftHSM made, in the drop-in."""

import shutil
import sqlite3
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from asn1crypto.algos import DHParameters
from asn1crypto.pem import unarmor
from support import DROP_IN, PIN, SO_PIN, Account, Error, ck, refused
from support.header import in_memory
from support.keys import MESSAGE, make_identity
from support.softhsm import DROP_IN_LIBRARY, LIBRARY
from support.softhsm_objects import P256, UNSET, attributes, fill, signatures


@pytest.fixture
def slot(softhsm):
    """Of a token with a key pair."""
    slot = softhsm.make_token("old")
    with softhsm.session(slot) as session:
        common = {"TOKEN": True, "LABEL": "key", "ID": b"\1"}
        session.generate_pair(ck.CKM_EC_KEY_PAIR_GEN, common | {"EC_PARAMS": P256}, common)
    return slot


def originals(softhsm):
    return {path: it for path, it in softhsm.files().items() if path.parent != softhsm.folder}


def record_lengths(softhsm, slot):
    with closing(sqlite3.connect(softhsm.folder / f"slot-{slot}.db")) as database:
        return dict(database.execute("SELECT name, length(value) FROM records"))


def test_every_attribute_and_signature_stays_the_same(account, softhsm, drop_in):
    slot = softhsm.make_token("old token")
    make_identity(account, "imported", "rsa")
    account.run(f"""
        openssl genpkey -genparam -algorithm DH -pkeyopt group:ffdhe2048 -out group
        softhsm2-util --import imported.key --slot {slot} --label imported --id 01 --pin "$PIN"
    """)
    with softhsm.session(slot) as session:
        fill(session, DHParameters.load(unarmor(account.read("group"))[2]))
        x25519 = {"TOKEN": True, "LABEL": "x", "EC_PARAMS": b"\x13\x0acurve25519"}
        session.generate_pair(ck.CKM_EC_EDWARDS_KEY_PAIR_GEN, x25519, {"TOKEN": True, "LABEL": "x"})
        before, signed = attributes(session), signatures(session)
        session.C_Logout()
        public = attributes(session)
    source = softhsm.files()

    with drop_in.initialized():
        assert drop_in.slots() == [slot, 1]
        session = drop_in.open(slot)
        assert attributes(session).keys() == public.keys()
        assert softhsm.files() == source
        session.C_Login(ck.CKU_USER, PIN)
        after = attributes(session)
        assert signatures(session) == signed
    assert originals(softhsm) == source and after.keys() == before.keys()
    for name, values in before.items():
        expected = {key: value for key, value in values.items() if UNSET.get(key) != value}
        assert {key: after[name].get(key) for key in expected} == expected, name


def test_sessions_and_handles_outlast_a_conversion_by_another_process(account, drop_in, slot):
    with drop_in.initialized():
        session = drop_in.open(slot)
        (public,) = session.find(LABEL="key")
        with refused(ck.CKR_TOKEN_WRITE_PROTECTED):
            session.C_DestroyObject(public)
        account.run(f'pkcs11-tool --module {DROP_IN_LIBRARY} --login --pin "$PIN" --list-objects')
        session.C_Login(ck.CKU_USER, PIN)
        (private,) = session.find(CLASS=ck.CKO_PRIVATE_KEY)
        assert session.find(CLASS=ck.CKO_PUBLIC_KEY) == [public]
        session.verify(ck.CKM_ECDSA, public, MESSAGE, session.sign(ck.CKM_ECDSA, private, MESSAGE))
        session.C_DestroyObject(public)
    with drop_in.initialized():
        assert len(drop_in.open(slot, PIN).find()) == 1


@pytest.mark.parametrize("first", ["user", "so"])
def test_the_other_pin_works_without_the_original_and_then_gets_argon2(
    bare, softhsm, drop_in, slot, first
):
    logins = {"user": (ck.CKU_USER, PIN), "so": (ck.CKU_SO, SO_PIN)}
    (other,) = logins.keys() - {first}
    with drop_in.initialized():
        session = drop_in.open(slot)
        with refused(ck.CKR_PIN_INCORRECT):
            session.C_Login(logins[first][0], logins[other][1])
        assert list(softhsm.folder.glob("slot-*")) == []
        session.C_Login(*logins[first])
    shutil.rmtree(next(iter(originals(softhsm))).parent)
    lengths = record_lengths(softhsm, slot)
    assert lengths[other] > lengths[first]
    bare("--softhsm check --public")
    assert "SoftHSM's weak hash" in bare.stderr
    with drop_in.initialized():
        session = drop_in.open(slot)
        with refused(ck.CKR_PIN_INCORRECT):
            session.C_Login(logins[other][0], logins[first][1])
        session.C_Login(*logins[other])
    assert record_lengths(softhsm, slot)[other] == lengths[first]
    assert "2 objects sound" in bare("--softhsm check") and "weak" not in bare.stderr
    bare("--softhsm rekey")


def test_twenty_first_logins_at_once_all_sign(account, softhsm, slot):
    account.write("digest", bytes(32))
    tool = f"pkcs11-tool --module {DROP_IN_LIBRARY} --login"
    lines = [
        f'{tool} --pin "$PIN" --sign --id 01 -m ECDSA -i digest -o signature{number}'
        for number in range(19)
    ]
    lines.insert(9, f'{tool} --login-type so --so-pin "$SO_PIN" --session-rw --list-objects')
    with ThreadPoolExecutor(len(lines)) as pool:
        list(pool.map(account.run, lines))
    assert [path.name for path in softhsm.folder.glob("*.db")] == [f"slot-{slot}.db"]


def test_an_object_that_cannot_be_carried_stops_the_login_until_the_advice_is_taken(
    bare, account, softhsm, drop_in, slot
):
    with softhsm.session(slot) as session:
        sect283k1 = {"EC_PARAMS": bytes.fromhex("06052b81040010")}
        session.generate_pair(ck.CKM_EC_KEY_PAIR_GEN, sect283k1, {"TOKEN": True, "LABEL": "binary"})
    source = softhsm.files()
    with drop_in.initialized(), refused(ck.CKR_DEVICE_ERROR):
        drop_in.open(slot, PIN)
    assert softhsm.files() == source
    log = account.read("jeton.log").decode()
    assert "'binary'" in log
    advice = log.split("`jeton ")[1].split("`")[0]
    assert "cannot carry" in bare(advice)
    with drop_in.initialized():
        assert len(drop_in.open(slot, PIN).find(LABEL="key")) == 2
    assert originals(softhsm) == source


def test_changing_a_pin_or_initialising_again_converts_too(softhsm, drop_in, slot):
    second = softhsm.make_token("second")
    source = softhsm.files()
    with drop_in.initialized():
        drop_in.open(slot).C_SetPIN(PIN, "new pin")
        assert len(drop_in.open(slot, "new pin").find()) == 2
        drop_in.C_InitToken(second, SO_PIN, in_memory("anew".ljust(32)))
    with drop_in.initialized(), refused(ck.CKR_USER_PIN_NOT_INITIALIZED):
        drop_in.open(second, PIN)
    assert originals(softhsm) == source


def test_the_command_converts_and_never_removes_an_original(bare, softhsm, slot):
    source = softhsm.files()
    assert [token["state"] for token in bare.json("--softhsm list")] == ["unconverted"]
    assert "softhsm2-util --delete-token" in bare.fails(7, "--softhsm delete --yes --token old")
    assert "first login" in bare.fails(5, "--softhsm backup copy")
    bare("--softhsm sign --label key --output signature message")
    assert [token["state"] for token in bare.json("--softhsm list")] == ["ready"]
    bare("--softhsm backup copy")
    bare("restore copy")
    bare("verify --label key --signature signature message")
    bare("user add alice", JETON_NEW_PIN="alice's PIN")  # With the PIN that is still SoftHSM's.
    bare("--softhsm delete --yes --token old")
    assert "original" in bare.stderr and softhsm.files() == source


def test_a_damaged_token_hides_no_other(account, softhsm, drop_in, slot):
    account.write("softhsm/broken/token.object", b"\0" * 9)
    with drop_in.initialized():
        assert drop_in.slots() == [slot, 1]
    assert "broken is not listed" in account.read("jeton.log").decode()


def test_what_a_refused_template_has_left_behind_is_no_obstacle(softhsm, drop_in, slot):
    with softhsm.session(slot) as session:
        pair = {"TOKEN": True, "EC_PARAMS": P256}
        for attempt in [
            lambda: session.generate_pair(ck.CKM_EC_KEY_PAIR_GEN, pair, pair),
            lambda: session.secret_key(ck.CKK_AES, bytes(16), TOKEN=True, VALUE_LEN=16),
            lambda: session.create(
                TOKEN=True, CLASS=ck.CKO_CERTIFICATE, CERTIFICATE_TYPE=ck.CKC_X_509, VALUE=b"x"
            ),
        ]:
            with pytest.raises(Error):
                attempt()
    assert len([path for path in originals(softhsm) if path.suffix == ".object"]) > 3
    with drop_in.initialized():
        assert len(drop_in.open(slot, PIN).find()) == 2


def test_a_pin_that_softhsm_has_just_revoked_converts_nothing(account, drop_in, slot):
    with drop_in.initialized():
        session = drop_in.open(slot)
        account.run(f'pkcs11-tool --module {LIBRARY} --change-pin --pin "$PIN" --new-pin newer')
        with refused(ck.CKR_SESSION_HANDLE_INVALID):
            session.C_Login(ck.CKU_USER, PIN)
        with refused(ck.CKR_PIN_INCORRECT):
            drop_in.open(slot, PIN)
        assert len(drop_in.open(slot, "newer").find()) == 2


def test_neither_of_two_copies_is_taken_for_the_token(account, softhsm, drop_in, slot):
    shutil.copytree(next(iter(originals(softhsm))).parent, softhsm.folder / "0-backup")
    with drop_in.initialized():
        assert drop_in.slots() == [0]
    assert "copies of one token" in account.read("jeton.log").decode()


def test_a_token_that_cannot_be_carried_can_be_initialised_again(softhsm, drop_in, slot):
    with softhsm.session(slot) as session:
        session.secret_key(ck.CKK_AES, bytes(20), TOKEN=True)
    with drop_in.initialized():
        with refused(ck.CKR_PIN_INCORRECT):
            drop_in.C_InitToken(slot, PIN, in_memory("anew".ljust(32)))
        assert list(softhsm.folder.glob("slot-*")) == []
        drop_in.C_InitToken(slot, SO_PIN, in_memory("anew".ljust(32)))
        assert drop_in.open(slot).find() == []


def test_the_owner_keeps_the_token_and_a_reader_converts_it_in_memory(new_account, tmp_path):
    owner = new_account()
    library = shutil.copy(DROP_IN_LIBRARY, owner.home.parent)
    folder = owner.home.parent / "tokens"
    folder.mkdir()
    folder.chmod(0o1777)
    settings = owner.home.parent / "softhsm2.conf"
    settings.write_text(f"directories.tokendir = {folder}")
    admin = Account(tmp_path)
    for account in owner, admin:
        account.env["SOFTHSM2_CONF"] = str(settings)
    owner.run(f"""
        softhsm2-util --init-token --free --label service --pin "$PIN" --so-pin "$SO_PIN"
        pkcs11-tool --module {LIBRARY} --login --pin "$PIN" --keypairgen --key-type EC:prime256v1
        head -c 32 /dev/zero > digest
    """)
    tool = f'pkcs11-tool --module {library} --login --pin "$PIN"'
    sign, generate = (
        f"{tool} --sign -m ECDSA -i digest -o sig",
        f"{tool} --keygen --key-type AES:16",
    )

    folder.chmod(0o555)
    owner.run(sign)
    assert "CKR_TOKEN_WRITE_PROTECTED" in owner.run(generate, succeeds=False)
    folder.chmod(0o1777)
    assert list(folder.glob("slot-*")) == []

    (header,) = folder.glob("*/token.object")
    header.chmod(0o640)
    admin.run(f"{tool} --list-objects")
    for path in folder.glob("slot-*"):
        assert (path.stat().st_uid, stat.S_IMODE(path.stat().st_mode)) == (
            header.stat().st_uid,
            0o640,
        )
    owner.run(f"{sign} && {generate}")

    # One that cannot be read is not listed, or a client might take it for the first.
    admin.run(f"{DROP_IN}/bin/softhsm2-util --init-token --free --label b --pin 1234 --so-pin 1234")
    max(folder.glob("*.db"), key=lambda path: path.stat().st_mtime_ns).chmod(0)
    assert owner.run(f"pkcs11-tool --module {library} --list-slots").count("SoftHSM slot ID") == 2
