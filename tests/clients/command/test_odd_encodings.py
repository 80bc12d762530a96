"""Keys in encodings that strict parsers refuse, but that some program writes."""

import base64
import struct

import pytest
from asn1crypto import parser
from cryptography.hazmat.primitives.asymmetric import ed25519, rsa
from support.pkcs8 import public_key_info, to_pkcs8

PASSWORD = "pässword"
LEGACY = "-provider legacy -provider default"


def public_key_of(jeton, account, content):
    account.write("file", content)
    jeton("import --label k file", JETON_PASSWORD=PASSWORD)
    jeton("export --label k --format der --output exported")
    jeton("delete --yes --label k")
    exported = account.read("exported")
    account.run("rm exported")
    return exported


def sequence(contents):
    return parser.emit(0, 1, 16, contents)


@pytest.mark.parametrize("version", [0, 1])
@pytest.mark.parametrize("has_public_key", [False, True])
def test_pkcs8_of_either_version(jeton, account, version, has_public_key):
    key = ed25519.Ed25519PrivateKey.generate()
    fields = bytes([2, 1, version]) + to_pkcs8(key)[5:] + b"\xa0\x00"
    if has_public_key:
        fields += b"\x81\x21\x00" + key.public_key().public_bytes_raw()
    assert public_key_of(jeton, account, sequence(fields)) == public_key_info(key)


def as_ber(der, style):
    """Rewrites each element of `der` in one of the ways that only BER allows."""
    ber = b""
    while der:
        _, is_constructed, _, header, contents, _ = parser.parse(der)
        tag, der = header[0], der[len(header) + len(contents) :]
        if is_constructed:
            contents = as_ber(contents, style)
        elif tag == 4 and style != "padded":
            halves = contents[:5], contents[5:]
            tag, contents = 0x24, b"".join(parser.emit(0, 0, 4, half) for half in halves)
        if tag & 0x20 and style == "indefinite":
            ber += bytes([tag, 0x80]) + contents + b"\0\0"
        else:
            ber += bytes([tag, 0x84]) + struct.pack(">I", len(contents)) + contents
    return ber


@pytest.mark.parametrize("style", ["indefinite", "padded", "in pieces"])
def test_pkcs12_in_ber(jeton, account, style):
    key = ed25519.Ed25519PrivateKey.generate()
    account.write("key", to_pkcs8(key))
    account.run(f"""
        openssl pkey -inform DER -in key | openssl pkcs12 -export -nocerts -out p12 \
            -passout pass:{PASSWORD}
    """)
    version, rest = (fields := parser.parse(account.read("p12"))[4])[:3], fields[3:]
    ber = b"\x30\x80" + version + as_ber(rest, style) + b"\0\0"
    assert public_key_of(jeton, account, ber) == public_key_info(key)


@pytest.mark.parametrize(
    "options",
    [
        *[f"-macalg {name}" for name in ["md5", "sha1", "sha224", "sha384"]],
        *[f"{LEGACY} -keypbe PBE-SHA1-{name}" for name in ["RC4-128", "RC2-40", "3DES"]],
    ],
)
@pytest.mark.parametrize("password", [PASSWORD, ""])
def test_each_pkcs12_hash_and_cipher(jeton, account, options, password):
    key = ed25519.Ed25519PrivateKey.generate()
    account.write("key", to_pkcs8(key))
    account.run(f"""
        openssl pkey -inform DER -in key | openssl pkcs12 -export -nocerts -out p12 {options} \
            -passout pass:{password}
    """)
    assert public_key_of(jeton, account, account.read("p12")) == public_key_info(key)


def string(value):
    return struct.pack(">I", len(value)) + value


@pytest.mark.parametrize("zeros", [0, 3])
def test_openssh_numbers_with_any_count_of_leading_zeros(jeton, account, zeros):
    key = rsa.generate_private_key(65537, 1024)
    modulus = bytes(zeros) + key.public_key().public_numbers().n.to_bytes(128)
    blob = string(b"ssh-rsa") + string(b"\1\0\1") + string(modulus)
    line = b"ssh-rsa " + base64.b64encode(blob)
    assert public_key_of(jeton, account, line) == public_key_info(key)


@pytest.mark.parametrize(
    ("padding", "trailer"),
    [(b"", b""), (bytes(range(1, 30)), b""), (bytes(5), b""), (b"\1\2\3\4\5", b"\0")],
)
def test_openssh_private_keys_with_any_ending(jeton, account, padding, trailer):
    key = ed25519.Ed25519PrivateKey.generate()
    point = key.public_key().public_bytes_raw()
    public = string(b"ssh-ed25519") + string(point)
    section = bytes(8) + public + string(key.private_bytes_raw() + point) + string(b"") + padding
    body = b"openssh-key-v1\0" + string(b"none") * 2 + string(b"") + struct.pack(">I", 1)
    body += string(public) + string(section) + trailer
    tag = "OPENSSH PRIVATE KEY"
    pem = f"-----BEGIN {tag}-----\n{base64.encodebytes(body).decode()}-----END {tag}-----\n"
    assert public_key_of(jeton, account, pem) == public_key_info(key)
