"""The conditions of each OASIS profile (PKCS #11 Profiles 3.2) that the token publishes."""

import ctypes

import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand
from support import LABEL, MODULE, PIN, ck, mechanism, refused
from support.keys import MESSAGE, import_identity

PROFILES = {
    ck.CKP_BASELINE_PROVIDER,
    ck.CKP_EXTENDED_PROVIDER,
    ck.CKP_AUTHENTICATION_TOKEN,
    ck.CKP_PUBLIC_CERTIFICATES_TOKEN,
    ck.CKP_HKDF_TLS_TOKEN,
}


@pytest.fixture
def public(session):
    """A session that is not logged in."""
    session.C_Logout()
    return session


def state(session):
    info = ck.CK_SESSION_INFO()
    session.C_GetSessionInfo(info)
    return info.state


def test_exactly_the_checked_profiles_are_published(public):
    found = public.find(CLASS=ck.CKO_PROFILE, TOKEN=True)
    assert sorted(public.number(profile, "PROFILE_ID") for profile in found) == sorted(PROFILES)
    assert len({public.get(profile, "UNIQUE_ID") for profile in found}) == len(PROFILES)


def test_baseline_provider_functions(module, public):
    library = ctypes.CDLL(str(MODULE))
    table, count = ctypes.POINTER(ck.CK_FUNCTION_LIST)(), ctypes.c_ulong()
    assert library.C_GetFunctionList(ctypes.byref(table)) == ck.CKR_OK
    assert table.contents.version.major == 2
    assert library.C_GetInterfaceList(None, ctypes.byref(count)) == ck.CKR_OK
    assert count.value > 0

    info, slot, token = ck.CK_INFO(), ck.CK_SLOT_INFO(), ck.CK_TOKEN_INFO()
    module.C_GetInfo(info)
    assert (info.cryptokiVersion.major, info.cryptokiVersion.minor, info.flags) == (3, 2, 0)
    module.C_GetSlotInfo(public.slot, slot)
    assert slot.flags & ck.CKF_TOKEN_PRESENT
    module.C_GetTokenInfo(public.slot, token)
    assert bytes(token.label) == LABEL.encode().ljust(32)
    ready = ck.CKF_RNG | ck.CKF_LOGIN_REQUIRED | ck.CKF_USER_PIN_INITIALIZED
    assert token.flags & ready == ready

    assert state(public) == ck.CKS_RW_PUBLIC_SESSION
    public.C_CloseSession()
    with refused(ck.CKR_SESSION_HANDLE_INVALID):
        state(public)


def test_baseline_provider_attributes(public):
    numbers = {"CLASS": ck.CKO_SECRET_KEY, "TOKEN": True, "PRIVATE": False, "MODIFIABLE": False}
    strings = {"ID": b"\x01", "LABEL": b"key"}
    key = public.secret_key(ck.CKK_AES, bytes(16), **numbers, **strings)
    assert {name: public.number(key, name) for name in numbers} == numbers
    assert {name: public.get(key, name) for name in strings} == strings
    assert public.get(key, "VALUE") == bytes(16)
    assert public.find(UNIQUE_ID=public.get(key, "UNIQUE_ID")) == [key]


def test_extended_provider(module, public):
    ciphers = ck.CKF_ENCRYPT | ck.CKF_DECRYPT | ck.CKF_WRAP | ck.CKF_UNWRAP
    expected = {
        ck.CKM_SHA512: ck.CKF_DIGEST,
        ck.CKM_RSA_PKCS_KEY_PAIR_GEN: ck.CKF_GENERATE_KEY_PAIR,
        ck.CKM_RSA_PKCS: ciphers | ck.CKF_SIGN | ck.CKF_VERIFY,
    }
    assert set(expected) <= set(module.mechanisms(public.slot))
    for kind, flags in expected.items():
        info = ck.CK_MECHANISM_INFO()
        module.C_GetMechanismInfo(public.slot, kind, info)
        assert info.flags & flags == flags

    for function, *name in [["C_Login"], ["C_LoginUser", b""]]:
        getattr(public, function)(ck.CKU_USER, PIN, *name)
        assert state(public) == ck.CKS_RW_USER_FUNCTIONS
        public.C_Logout()
        assert state(public) == ck.CKS_RW_PUBLIC_SESSION


def test_authentication_token(user, public):
    import_identity(user, "alice", "rsa")
    theirs = serialization.load_pem_public_key(user.read("alice.pub"))
    public.C_Login(ck.CKU_USER, PIN)
    [public_key] = public.find(TOKEN=True, LABEL="alice", CLASS=ck.CKO_PUBLIC_KEY)
    assert int.from_bytes(public.get(public_key, "MODULUS")) == theirs.public_numbers().n
    [key] = public.find(TOKEN=True, LABEL="alice", CLASS=ck.CKO_PRIVATE_KEY)
    for data in [MESSAGE, [MESSAGE[:3], MESSAGE[3:]]]:
        signature = public.sign(ck.CKM_SHA256_RSA_PKCS, key, data)
        theirs.verify(signature, MESSAGE, padding.PKCS1v15(), hashes.SHA256())


def test_public_certificates_token(user, session):
    """Clients that leave out `CKA_PRIVATE`, as NSS does, get the visibility that it requires."""
    import_identity(user, "alice", "ec")
    [imported] = session.find(CLASS=ck.CKO_CERTIFICATE)
    fields = {name: session.get(imported, name) for name in ["SUBJECT", "VALUE"]}
    [imported] = session.find(CLASS=ck.CKO_PUBLIC_KEY)
    stored = {"TOKEN": True, "ID": b"\x02"}
    curve = {"EC_PARAMS": session.get(imported, "EC_PARAMS")}
    session.generate_pair(ck.CKM_EC_KEY_PAIR_GEN, stored | curve, stored)
    session.create(CLASS=ck.CKO_CERTIFICATE, CERTIFICATE_TYPE=ck.CKC_X_509, **stored, **fields)

    session.C_Logout()
    for key_id in [b"\x01", b"\x02"]:
        classes = {session.number(found, "CLASS") for found in session.find(ID=key_id)}
        assert classes == {ck.CKO_CERTIFICATE, ck.CKO_PUBLIC_KEY}
        [certificate] = session.find(CLASS=ck.CKO_CERTIFICATE, ID=key_id)
        assert session.get(certificate) == fields["VALUE"]


@pytest.mark.parametrize("label", [b"tls iv", b"tls quic iv"])
def test_hkdf_tls_token(session, label):
    secret, length = bytes(range(32)), 12
    info = length.to_bytes(2) + label + b"\0"
    key = session.secret_key(ck.CKK_HKDF, secret, DERIVE=True, SENSITIVE=True)
    expand = ck.CK_HKDF_PARAMS(
        bExpand=True, prfHashMechanism=ck.CKM_SHA256, ulSaltType=ck.CKF_HKDF_SALT_NULL, pInfo=info
    )
    template = {"CLASS": ck.CKO_DATA, "VALUE_LEN": length}
    data = session.new_object("C_DeriveKey", mechanism(ck.CKM_HKDF_DATA, expand), key, template)
    assert session.number(data, "CLASS") == ck.CKO_DATA
    assert session.get(data) == HKDFExpand(hashes.SHA256(), length, info).derive(secret)
