"""`ck`: every constant and struct of the `pkcs11.h` that the module is built against.

    ck.CKM_AES_GCM
    ck.CK_GCM_PARAMS(pIv=iv, pAAD=aad, ulTagBits=128)

A pointer field takes bytes, a struct, a list of structs, any ctypes object or None. A field
`pName` also fills `ulNameLen`, unless that is given. Fields left out are zero.
"""

import ctypes
import json
import re
import subprocess
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).resolve().parents[3]


class Struct(ctypes.Structure):
    """A struct that keeps alive what it points to."""

    def __init__(self, **values):
        types = dict(self._fields_)
        self.targets = {}
        for name, value in values.items():
            if types[name] is ctypes.c_void_p and value is not None:
                target = self.targets[name] = in_memory(value)
                length = f"ul{name[1:]}Len"
                if length in types and length not in values:
                    setattr(self, length, ctypes.sizeof(target))
                value = ctypes.addressof(target)
            elif isinstance(value, bytes):
                value = types[name](*value)
            setattr(self, name, value)

    def read(self, name):
        """The bytes now behind a pointer field, which the module may have written."""
        return bytes(self.targets[name])


def in_memory(value):
    """A ctypes object holding `value` as C would."""
    if isinstance(value, str):
        value = value.encode()
    if isinstance(value, bytes | bytearray):
        # Slack behind the array, so that even an empty one has an address.
        return (ctypes.c_ubyte * len(value)).from_buffer(bytearray(value) + b"\0")
    if isinstance(value, bool):
        return ctypes.c_ubyte(value)
    if isinstance(value, int):
        return ctypes.c_ulong(value)
    if isinstance(value, dict):
        return in_memory(
            [
                ck.CK_ATTRIBUTE(type=attribute_type(name), pValue=item)
                for name, item in value.items()
            ]
        )
    if isinstance(value, list):
        items = [in_memory(item) for item in value]
        array = ((type(items[0]) if items else ctypes.c_ulong) * len(items))(*items)
        array.items = items
        return array
    return value


def attribute_type(name):
    """`CKA_LABEL` from "LABEL"; a number stands for itself."""
    return getattr(ck, f"CKA_{name}") if isinstance(name, str) else name


def names(prefix):
    """The names of the constants that begin with `prefix`, by value."""
    return {value: name for name, value in vars(ck).items() if name.startswith(prefix)}


def _header_text():
    command = ["cargo", "metadata", "--format-version=1", "--filter-platform=host-tuple"]
    packages = json.loads(subprocess.check_output(command, cwd=ROOT))["packages"]
    manifest = next(p["manifest_path"] for p in packages if p["name"] == "cryptoki-sys")
    return (Path(manifest).parent / "vendor/pkcs11.h").read_text()


def _parse(text):
    found = {"CK_UNAVAILABLE_INFORMATION": ctypes.c_ulong(-1).value}
    for name, number in re.findall(r"^#define (\w+) +(0x[0-9a-fA-F]+|\d+)U?L?$", text, re.M):
        found[name] = int(number, 0)

    types = dict.fromkeys(["CK_BBOOL", "CK_BYTE", "CK_CHAR", "CK_UTF8CHAR"], ctypes.c_ubyte)
    types |= dict.fromkeys(re.findall(r"\(\* (\w+)\)", text), ctypes.c_void_p)
    for name, body in re.findall(r"^struct (\w+)\s*\{(.*?)\};", text, re.M | re.S):
        fields = []
        for kind, star, field, count in re.findall(r"(\w+) (\**) ?(\w+)(?:\[(\d+)\])? ?;", body):
            is_pointer = star or kind.endswith("_PTR")
            ctype = ctypes.c_void_p if is_pointer else types.get(kind, ctypes.c_ulong)
            fields.append((field, ctype * int(count) if count else ctype))
        found[name] = types[name] = type(name, (Struct,), {"_fields_": fields})
    return SimpleNamespace(**found)


ck = _parse(_header_text())
