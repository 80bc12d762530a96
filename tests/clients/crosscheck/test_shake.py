"""The SHAKE derivations, against `hashlib`."""

import hashlib

import pytest
from support import ck


@pytest.mark.parametrize(("bits", "rate"), [(128, 168), (256, 136)])
def test_keys_and_outputs_of_any_length(session, bits, rate):
    how = getattr(ck, f"CKM_SHAKE_{bits}_KEY_DERIVATION")
    for length in range(1, 2 * rate + 2):
        key = bytes(at % 251 for at in range(length))
        base = session.secret_key(ck.CKK_GENERIC_SECRET, key, DERIVE=True)
        derived = session.derive(how, base, VALUE_LEN=length)
        assert session.get(derived) == hashlib.new(f"shake_{bits}", key).digest(length)
