"""A reader of the audit trail, written from docs/audit.md alone."""

import hashlib
import json
from itertools import groupby

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey


def link(previous, line):
    return hashlib.sha256(previous + line[: line.rindex(b',"hash":"')]).digest()


def chains(folder, public_key):
    """Each writer's lines, once its numbers, hashes and signatures have been checked."""
    key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(public_key))
    files = sorted(folder.glob("*.jsonl"))
    return [_chain(own, key) for _, own in groupby(files, lambda file: file.name.split(".")[0])]


def _chain(files, key):
    previous, lines = bytes(32), []
    for file in files:
        for place, text in enumerate(file.read_bytes().splitlines()):
            line = json.loads(text)
            if place == 0:
                assert (line["checkpoint"], line["file"]) == ("open", file.name)
                assert line["previous"] == previous.hex()
            previous = link(previous, text)
            assert (line["seq"], line["hash"]) == (len(lines) + 1, previous.hex())
            if "checkpoint" in line:
                assert line["public_key"] == key.public_bytes_raw().hex()
                key.verify(bytes.fromhex(line["signature"]), b"jeton audit 1\n" + previous)
            lines.append(line)
    return lines
