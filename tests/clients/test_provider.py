"""The calls that pkcs11-provider 1.2 makes in a TLS handshake, since Debian 12 does not have it."""

import ctypes
import hashlib

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.serialization import load_der_public_key
from support import PIN, ck, mechanism, refused
from support.binding import Session
from support.keys import MESSAGE

P256 = bytes.fromhex("06082a8648ce3d030107")


def open_read_only(module, slot):
    handle = ctypes.c_ulong()
    module.C_OpenSession(slot, ck.CKF_SERIAL_SESSION, None, None, handle)
    return Session(module, slot, handle.value)


def duplicate(session, into, key=0):
    """OpenSSL copies a context to finish it. The provider takes any free session for the copy."""
    state = session.output("C_GetOperationState")
    into.C_SetOperationState(state, key, key)


def test_a_handshake_needs_the_setting_that_the_log_names(user, session, module):
    read_only = open_read_only(module, session.slot)
    read_only.C_DigestInit(mechanism(ck.CKM_SHA256))
    read_only.C_DigestUpdate(MESSAGE)
    with refused(ck.CKR_SAVED_STATE_INVALID):
        duplicate(read_only, session)
    assert b"bind_state_to_login" in user.read("jeton.log")


def test_the_transcript_and_the_signature_move_between_sessions(user, module):
    user.configure("bind_state_to_login = true")
    with module.initialized():
        read_write = module.open(module.slots()[0], PIN)
        read_only = open_read_only(module, read_write.slot)
        public, key = read_write.generate_pair(ck.CKM_EC_KEY_PAIR_GEN, {"EC_PARAMS": P256})

        read_write.C_SignInit(mechanism(ck.CKM_ECDSA_SHA256), key)
        read_write.C_SignUpdate(MESSAGE)
        duplicate(read_write, read_only, key)
        signature = read_only.output("C_SignFinal")
        halves = (int.from_bytes(half) for half in (signature[:32], signature[32:]))
        load_der_public_key(read_write.get(public, "PUBLIC_KEY_INFO")).verify(
            utils.encode_dss_signature(*halves), MESSAGE, ec.ECDSA(hashes.SHA256())
        )

        read_only.C_DigestInit(mechanism(ck.CKM_SHA256))
        for count in (1, 2):
            read_only.C_DigestUpdate(MESSAGE)
            duplicate(read_only, read_write)
            assert read_write.output("C_DigestFinal") == hashlib.sha256(count * MESSAGE).digest()
