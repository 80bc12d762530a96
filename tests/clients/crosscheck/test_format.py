"""A reader that follows `docs/format*.md` and shares no code with Jeton opens the fixture."""

import hashlib
import hmac
import io
import shutil
import sqlite3
import struct
from contextlib import closing

import pytest
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from support import ck
from support.header import ROOT

FIXTURE = ROOT / "tests/fixtures/format-1/slot-0.db"
PINS = {"so": b"officer's PIN", "user": b"user's PIN", "user:alice": b"user's PIN"}


class Stream(io.BytesIO):
    def number(self, size=4):
        return int.from_bytes(self.read(size), "big")

    def bytes(self):
        return self.read(self.number())

    def attributes(self):
        kinds = {
            1: lambda: self.number(1) == 1,
            2: lambda: self.number(8),
            3: self.bytes,
            4: lambda: [self.number(8) for _ in range(self.number())],
            5: self.attributes,
        }
        return {self.number(): kinds[self.number(1)]() for _ in range(self.number())}


def checked(context, value):
    content, checksum = value[:-16], value[-16:]
    digest = hashlib.sha256(struct.pack(">Q", len(context)) + context + content).digest()
    assert digest[:16] == checksum
    return content


def unseal(key, context, sealed):
    return AESGCM(key).decrypt(sealed[:12], sealed[12:], context)


class Reader:
    def __init__(self, path):
        with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
            assert database.execute("PRAGMA application_id").fetchone() == (0x4A65746E,)
            assert database.execute("PRAGMA user_version").fetchone() == (1,)
            records = database.execute("SELECT name, value FROM records").fetchall()
            self.rows = database.execute("SELECT * FROM objects").fetchall()
            self.index = set(database.execute("SELECT term, id FROM terms"))
        self.records = {name: checked(name.encode(), value) for name, value in records}
        version, self.id, self.label, *_ = struct.unpack(
            ">B16s32s16s32s16s32s", self.records["token"]
        )
        assert version == 1

    def master_key(self, name, pin):
        record = Stream(self.records[name])
        memory, passes, salt, wrapped = (
            record.number(),
            record.number(),
            record.read(16),
            record.bytes(),
        )
        assert (record.number(), record.read()) == (0, b"")
        stretch = Argon2id(salt=salt, length=32, iterations=passes, lanes=1, memory_cost=memory)
        return unseal(stretch.derive(pin), self.id + name.encode(), wrapped)

    def key(self, info):
        master = self.master_key("user", PINS["user"])
        return HKDF(hashes.SHA256(), 32, self.id, info).derive(master)

    def objects(self):
        """Each row's ID, packed terms and attributes."""
        key = self.key(b"jeton rows")
        for row, private, unique_id, terms, body in self.rows:
            context = self.id + struct.pack(">QB", row, private) + unique_id
            content = Stream(unseal(key, context, body) if private else checked(context, body))
            yield row, terms, content.attributes()
            assert content.read() == b""

    def by_label(self):
        return {found[ck.CKA_LABEL].decode(): found for _, _, found in self.objects()}


def terms_of(attributes, index_key):
    values = attributes | {ck.CKA_CLASS: struct.pack(">I", attributes[ck.CKA_CLASS])}
    singles = [ck.CKA_UNIQUE_ID, ck.CKA_ID, ck.CKA_LABEL, ck.CKA_SUBJECT, ck.CKA_CLASS]
    for types in [[single] for single in singles] + [[ck.CKA_ISSUER, ck.CKA_SERIAL_NUMBER]]:
        if all(values.get(kind) for kind in types):
            parts = (struct.pack(">II", kind, len(values[kind])) + values[kind] for kind in types)
            digest = hashlib.sha256(b"".join(parts)).digest()
            if attributes[ck.CKA_PRIVATE]:
                digest = hmac.digest(index_key, digest, "sha256")
            yield int.from_bytes(digest[:8], "big", signed=True)


def test_each_pin_opens_the_one_master_key():
    reader = Reader(FIXTURE)
    assert reader.label == b"test".ljust(32)
    assert len({reader.master_key(name, pin) for name, pin in PINS.items()}) == 1
    with pytest.raises(InvalidTag):
        reader.master_key("user", PINS["so"])


def test_every_kind_of_value_is_as_it_was_given():
    objects = Reader(FIXTURE).by_label()
    assert objects["HMAC"][ck.CKA_VALUE] == b"Jefe"
    assert objects["HMAC"][ck.CKA_SENSITIVE] is True
    assert objects["private data"][ck.CKA_VALUE] == b"\x07" * 5000
    aes = objects["AES"]
    assert aes[ck.CKA_KEY_GEN_MECHANISM] == 2**64 - 1
    assert set(aes[ck.CKA_ALLOWED_MECHANISMS]) == {ck.CKM_AES_GCM, ck.CKM_AES_KEY_WRAP}
    assert aes[ck.CKA_WRAP_TEMPLATE] == {ck.CKA_KEY_TYPE: ck.CKK_AES, ck.CKA_SENSITIVE: True}


def test_the_index_holds_exactly_the_documented_terms():
    reader, expected = Reader(FIXTURE), set()
    for row, packed, attributes in reader.objects():
        terms = set(terms_of(attributes, reader.key(b"jeton index")))
        assert {term for (term,) in struct.iter_unpack(">q", packed)} == terms
        expected |= {(term, row) for term in terms}
    assert reader.index == expected


def test_a_recovered_key_is_the_one_that_the_token_signs_with(account, module):
    objects = Reader(FIXTURE).by_label()
    scalar = int.from_bytes(objects["private key 0x3"][ck.CKA_VALUE], "big")
    public = ec.derive_private_key(scalar, ec.SECP256R1()).public_key()
    info = objects["public key 0x3"][ck.CKA_PUBLIC_KEY_INFO]
    assert public == serialization.load_der_public_key(info)

    (account.home / "tokens").mkdir()
    shutil.copyfile(FIXTURE, account.home / "tokens/slot-0.db")
    with module.initialized():
        session = module.open(0, PINS["user"])
        [key] = session.find(LABEL="private key 0x3")
        raw = session.sign(ck.CKM_ECDSA_SHA256, key, b"data")
    r, s = int.from_bytes(raw[:32], "big"), int.from_bytes(raw[32:], "big")
    public.verify(utils.encode_dss_signature(r, s), b"data", ec.ECDSA(hashes.SHA256()))
