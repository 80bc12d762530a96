"""The drop-in's module. Where it must answer as Debian's SoftHSM does, a test runs on both."""

import ctypes
import os
import stat

import pytest
from cryptography.hazmat.primitives.keywrap import aes_key_wrap_with_padding
from support import LABEL, PIN, SO_PIN, Error, ck, mechanism, refused
from support.header import in_memory, names

P256 = bytes.fromhex("06082a8648ce3d030107")
X25519 = bytes.fromhex("06032b656e")
FLAGS = [
    *["PRIVATE", "SENSITIVE", "EXTRACTABLE", "DERIVE", "ENCRYPT", "DECRYPT", "SIGN", "VERIFY"],
    *["SIGN_RECOVER", "VERIFY_RECOVER", "WRAP", "UNWRAP", "LOCAL", "MODIFIABLE", "COPYABLE"],
    *["DESTROYABLE", "TOKEN", "WRAP_WITH_TRUSTED", "ALWAYS_AUTHENTICATE", "ALLOWED_MECHANISMS"],
]


@pytest.fixture(params=["Debian's", "drop-in"])
def either(request, softhsm, drop_in):
    return softhsm if request.param == "Debian's" else drop_in


@pytest.fixture
def session(either):
    with either.initialized():
        either.init_token(LABEL, SO_PIN, PIN)
        yield either.open(0, PIN)


def configure(account, *lines):
    account.write(
        "softhsm2.conf", "\n".join([f"directories.tokendir = {account.home}/softhsm", *lines])
    )


def text(field):
    return bytes(field).decode().rstrip()


def token_info(module, slot):
    info = ck.CK_TOKEN_INFO()
    module.C_GetTokenInfo(slot, info)
    return info


def slot_info(module, slot):
    info = ck.CK_SLOT_INFO()
    module.C_GetSlotInfo(slot, info)
    return info


def test_a_token_keeps_the_blank_slots_number_until_the_next_initialisation(either):
    with either.initialized():
        assert either.slots() == [0]
        with refused(ck.CKR_TOKEN_NOT_RECOGNIZED):
            either.open(0)
        for label in ["one", "two"]:
            either.init_token(label, SO_PIN, PIN)
        assert either.slots() == [0, 1, 2]
        info = ck.CK_SESSION_INFO()
        either.open(1, PIN).C_GetSessionInfo(info)
        assert info.slotID == 1
        serials = [text(token_info(either, slot).serialNumber) for slot in [0, 1]]
    with either.initialized():
        expected = sorted(int(serial[8:], 16) & 0x7FFFFFFF for serial in serials)
        assert either.slots() == [*expected, 2]
        with refused(ck.CKR_SLOT_ID_INVALID):
            either.C_InitToken(0, SO_PIN, in_memory("again".ljust(32)))
        slot, token = slot_info(either, expected[0]), token_info(either, expected[0])
        assert text(slot.slotDescription) == f"SoftHSM slot ID {expected[0]:#x}"
        assert (text(slot.manufacturerID), slot.flags) == ("SoftHSM project", ck.CKF_TOKEN_PRESENT)
        assert (text(token.manufacturerID), text(token.model)) == ("SoftHSM project", "SoftHSM v2")


def test_new_objects_have_the_same_defaults(softhsm, drop_in):
    def flags(session, handle):
        found = {}
        for name in FLAGS:
            try:
                found[name] = session.get(handle, name)
            except Error:
                found[name] = None
        return found

    def survey(module):
        with module.initialized():
            module.init_token(LABEL, SO_PIN, PIN)
            session = module.open(module.slots()[0], PIN)
            secret = {"CLASS": ck.CKO_SECRET_KEY, "KEY_TYPE": ck.CKK_AES}
            aes = session.new_object(
                "C_GenerateKey", mechanism(ck.CKM_AES_KEY_GEN), {"VALUE_LEN": 16}
            )
            inner = session.secret_key(ck.CKK_AES, bytes(16), DERIVE=True)
            wrapped = session.wrap(ck.CKM_AES_KEY_WRAP, aes, inner)
            data = ck.CK_KEY_DERIVATION_STRING_DATA(pData=bytes(16), ulLen=16)
            derive = mechanism(ck.CKM_AES_ECB_ENCRYPT_DATA, data)
            made = [
                aes,
                *session.generate_pair(ck.CKM_EC_KEY_PAIR_GEN, {"EC_PARAMS": P256}, {"ID": "a"}),
                *session.generate_pair(
                    ck.CKM_RSA_PKCS_KEY_PAIR_GEN, {"MODULUS_BITS": 512}, {"ID": "b"}
                ),
                session.create(CLASS=ck.CKO_DATA),
                session.create(**secret, VALUE=bytes(16), ALLOWED_MECHANISMS=[ck.CKM_AES_ECB]),
                session.new_object(
                    "C_UnwrapKey", mechanism(ck.CKM_AES_KEY_WRAP), aes, wrapped, secret
                ),
                session.new_object("C_DeriveKey", derive, inner, secret | {"VALUE_LEN": 16}),
            ]
            return [flags(session, handle) for handle in made]

    assert survey(drop_in) == survey(softhsm)


def test_an_empty_token_has_no_object(session):
    assert session.find() == []


def test_wrong_pins_never_lock_and_a_second_logout_succeeds(session):
    session.C_Logout()
    session.C_Logout()
    for _ in range(12):
        with refused(ck.CKR_PIN_INCORRECT):
            session.C_Login(ck.CKU_USER, "wrong")
    session.C_Login(ck.CKU_USER, PIN)


def test_loose_requests_pass(session):
    twice = [("CLASS", ck.CKO_DATA), ("LABEL", "first"), ("LABEL", "last")]
    template = [ck.CK_ATTRIBUTE(type=getattr(ck, f"CKA_{name}"), pValue=it) for name, it in twice]
    assert session.get(session.new_object("C_CreateObject", template), "LABEL") == b"last"
    key = session.secret_key(ck.CKK_DES3, bytes(range(24)))
    with_parameter = session.encrypt(mechanism(ck.CKM_DES3_ECB, bytes(8)), key, bytes(8))
    assert with_parameter == session.encrypt(ck.CKM_DES3_ECB, key, bytes(8))
    with refused(ck.CKR_OBJECT_HANDLE_INVALID):
        session.C_EncryptInit(mechanism(ck.CKM_DES3_ECB), 0)
    session.C_DigestInit(mechanism(ck.CKM_SHA256))
    with refused(ck.CKR_ARGUMENTS_BAD):
        session.C_DigestUpdate(None, 1)
    with refused(ck.CKR_KEY_HANDLE_INVALID):
        session.C_DigestKey(0)
    assert len(session.output("C_DigestFinal")) == 32


def test_x25519_is_an_edwards_key_and_the_padded_wrap_is_rfc_5649(session):
    public, _ = session.generate_pair(
        ck.CKM_EC_EDWARDS_KEY_PAIR_GEN, {"EC_PARAMS": X25519}, {"ID": "x"}
    )
    assert session.number(public, "KEY_TYPE") == ck.CKK_EC_EDWARDS
    values = bytes(range(16)), bytes(range(24))
    wrapped = session.wrap(
        ck.CKM_AES_KEY_WRAP_PAD, *(session.secret_key(ck.CKK_AES, it) for it in values)
    )
    assert wrapped == aes_key_wrap_with_padding(*values)


def test_a_private_object_has_no_public_copy(session):
    key = session.secret_key(ck.CKK_AES, bytes(16))
    with refused(ck.CKR_TEMPLATE_INCONSISTENT):
        session.new_object("C_CopyObject", key, {"PRIVATE": False})


def test_the_configuration_is_read_at_each_initialisation(either, account, monkeypatch):
    with either.initialized():
        either.init_token(LABEL, SO_PIN, PIN)
    (account.home / "other").mkdir()
    account.write("other/notes.txt", "not a token")
    monkeypatch.chdir(account.home)
    lines = [
        "no setting",
        "unknown = 1",
        "  directories.tokendir=other=ignored # a comment",
        "slots.mechanisms = CKM_SHA256,CKM_NONE,CKM_RSA_PKCS",
        "slots.removable = TRUE",
    ]
    monkeypatch.setenv("SOFTHSM2_CONF", str(account.write("second.conf", "\r\n".join(lines))))
    with either.initialized():
        assert either.slots() == [0]
        assert either.mechanisms(0) == [ck.CKM_SHA256, ck.CKM_RSA_PKCS]
        assert slot_info(either, 0).flags & ck.CKF_REMOVABLE_DEVICE
    for broken in [
        account.home / "missing",
        account.write("third.conf", "directories.tokendir = no"),
    ]:
        monkeypatch.setenv("SOFTHSM2_CONF", str(broken))
        with refused(ck.CKR_GENERAL_ERROR):
            either.C_Initialize(None)


@pytest.mark.parametrize(
    ("setting", "code"), [("false", ck.CKR_CRYPTOKI_ALREADY_INITIALIZED), ("true", ck.CKR_OK)]
)
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_starts_afresh_only_if_so_configured(either, account, setting, code):
    configure(account, f"library.reset_on_fork = {setting}")
    initialize = ctypes.CFUNCTYPE(ctypes.c_ulong, ctypes.c_void_p)(either.table.C_Initialize)
    with either.initialized():
        if (child := os.fork()) == 0:
            os._exit(initialize(None) != code)
        assert os.waitpid(child, 0)[1] == 0, names("CKR_")[code]


def test_the_settings_of_later_releases(drop_in, softhsm, account, monkeypatch):
    for name in ["JETON_LOG", "JETON_LOG_FILE"]:
        monkeypatch.delenv(name)
    log = account.home / "softhsm.log"
    configure(
        account,
        "objectstore.umask = 0027",
        "slots.mechanisms = -CKM_MD5,CKM_SHA_1",
        f"log.file = {log}",
        "log.level = INFO",
        "colour = blue",
    )
    with drop_in.initialized():
        drop_in.init_token(LABEL, SO_PIN, PIN)
        assert {ck.CKM_MD5, ck.CKM_SHA_1, ck.CKM_DSA} & set(drop_in.mechanisms(0)) == {ck.CKM_DSA}
    assert {stat.S_IMODE(path.stat().st_mode) for path in softhsm.files()} == {0o640}
    assert "line 6 is skipped" in log.read_text()


def test_both_libraries_keep_apart_in_one_process(drop_in, module, softhsm, account):
    account.configure("strict = true")
    with drop_in.initialized(), module.initialized():
        for library, label in [(drop_in, "dropped in"), (module, "own")]:
            library.init_token(label, SO_PIN, PIN)
            library.open(0, PIN).create(CLASS=ck.CKO_DATA, TOKEN=True, LABEL=label)
        for library, label, maker in [(drop_in, "dropped in", "SoftHSM"), (module, "own", "Jeton")]:
            info, session = ck.CK_INFO(), library.open(0)
            library.C_GetInfo(info)
            assert text(info.manufacturerID) == maker and "Jeton" in text(info.libraryDescription)
            assert [
                session.get(it, "LABEL").decode() for it in session.find(CLASS=ck.CKO_DATA)
            ] == [label]
    assert [path.name for path in (account.home / "tokens").glob("*.db")] == ["slot-0.db"]
    assert len(list(softhsm.folder.glob("*.db"))) == 1


def test_the_command_works_on_the_same_tokens(bare, drop_in, softhsm):
    made = bare.json("--softhsm init --label numbered")
    # Without the option, the token is in slot 0 for Jeton, which must not pass for the blank slot.
    plain = bare.json("init --label plain", JETON_DIR=str(softhsm.folder))
    bare("keygen --softhsm --token plain --label key p256")
    with drop_in.initialized():
        slots = sorted(int(it["serial"][8:], 16) & 0x7FFFFFFF for it in [made, plain])
        assert drop_in.slots() == [*slots, 2] and made["slot"] in slots
        assert sorted(len(drop_in.open(slot, PIN).find(LABEL="key")) for slot in slots) == [0, 2]
