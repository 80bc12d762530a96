"""Debian's PyKCS11, which passes NULL for a buffer that it has made empty."""

import os

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from support.keys import MESSAGE
from support.recipes import recipe

PYTHON = "/usr/bin/python3"
# What `decryptUpdate` does in later releases, through the layer that Debian's has too.
IN_PARTS = """
key = session.createObject([
    (p11.CKA_CLASS, p11.CKO_SECRET_KEY), (p11.CKA_KEY_TYPE, p11.CKK_AES),
    (p11.CKA_VALUE, open("key", "rb").read()),
])
def twice(function, *data):
    output = p11.ckbytelist()
    for _ in range(2):
        assert function(session.session, *data, output) == p11.CKR_OK
    return bytes(output)
gcm = p11.AES_GCM_Mechanism(bytes(12), b"", 128)
assert session.lib.C_DecryptInit(session.session, gcm.to_native(), key) == p11.CKR_OK
with open("sealed", "rb") as sealed, open("opened", "wb") as opened:
    while part := sealed.read(7):
        opened.write(twice(session.lib.C_DecryptUpdate, p11.ckbytelist(part)))
    opened.write(twice(session.lib.C_DecryptFinal))
"""


def test_recipe(user):
    user.write("recipe.py", recipe("PyKCS11"))
    assert user.run(f"{PYTHON} recipe.py") == "b'hello'\n"


def test_gcm_decrypts_in_parts(user):
    key = os.urandom(32)
    user.write("key", key)
    user.write("sealed", AESGCM(key).encrypt(bytes(12), MESSAGE, b""))
    user.write("parts.py", recipe("PyKCS11") + IN_PARTS)
    user.run(f"{PYTHON} parts.py")
    assert user.read("opened") == MESSAGE
