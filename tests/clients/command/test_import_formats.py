"""Files that other programs write: each part is imported, refused or named as left out."""

import base64
import hashlib
import hmac
import json
import textwrap

import pytest
from asn1crypto import algos, core, parser, pkcs12
from Cryptodome.Cipher import AES, ARC2, DES
from Cryptodome.Hash import MD2
from Cryptodome.Protocol.KDF import PBKDF1
from Cryptodome.Util.Padding import pad
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, padding, rsa
from cryptography.hazmat.primitives.serialization.pkcs12 import load_pkcs12
from jwcrypto import jwk
from support.keys import MESSAGE, make_identity

PASSWORD = "pässword🔑"
PASSOUT = f"-passout pass:{PASSWORD}"
LEGACY = "-provider legacy -provider default"
PAIR = ["private key", "public key"]


def assert_signs_for(jeton, account, file, public):
    """Imports a private key, and has another library check its signature. The token ends empty."""
    jeton(f"import --label k {file}", JETON_PASSWORD=PASSWORD)
    jeton("sign --overwrite --output signature message")
    jeton("delete --yes --label k")
    if isinstance(public, rsa.RSAPublicKey):
        scheme = [padding.PKCS1v15(), hashes.SHA256()]
    elif isinstance(public, ec.EllipticCurvePublicKey):
        scheme = [ec.ECDSA(hashes.SHA256())]
    else:
        scheme = []
    public.verify(account.read("signature"), MESSAGE, *scheme)


def classes(made):
    return [found["class"] for found in made]


@pytest.fixture
def public(account):
    """Of the key in `a.key`, whose certificate is `a.pem`."""
    make_identity(account, "a", "ec")
    return x509.load_pem_x509_certificate(account.read("a.pem")).public_key()


def putty_key(account, options, password=""):
    """Writes `ppk`, and returns its public key."""
    account.write("password", password)
    line = account.run(
        f"puttygen -q {options} --new-passphrase password -o ppk; puttygen -L ppk | cut -d' ' -f-2"
    ).splitlines()[-1]
    if line.startswith("ssh-ed448"):
        return ed448.Ed448PublicKey.from_public_bytes(base64.b64decode(line.split()[1])[-57:])
    return serialization.load_ssh_public_key(line.encode())


@pytest.mark.parametrize("password", ["", PASSWORD])
@pytest.mark.parametrize(
    "options",
    [
        "-t rsa -b 1024 --ppk-param version=2",
        "-t ecdsa -b 256 --ppk-param kdf=argon2d,passes=2",
        "-t ecdsa -b 521 --ppk-param kdf=argon2i,passes=1,parallelism=2",
        "-t ed25519 -C ' Zoë: a key ' --ppk-param passes=1",
        "-t ed448 -C '' --ppk-param passes=1",
    ],
)
def test_putty_keys(jeton, account, options, password):
    public = putty_key(account, options, password)
    account.write("windows", account.read("ppk").replace(b"\n", b"\r\n"))
    for file in ["ppk", "windows"]:
        assert_signs_for(jeton, account, file, public)
    if password:
        assert "password is wrong" in jeton.fails(3, "import ppk", JETON_PASSWORD="wrong")


def test_a_putty_comment_in_a_code_page(jeton, account):
    public = putty_key(account, r"""-t ed25519 -C "$(printf 'Zo\353')" """)
    assert b"Zo\xeb" in account.read("ppk")
    assert_signs_for(jeton, account, "ppk", public)


@pytest.mark.parametrize(
    ("password", "edit", "cause"),
    [
        ("", "s/^Comment: /&x/", "was changed"),
        ("", "$d", "Private-MAC"),
        ("", "1s/-3/-1/", "versions 2 and 3"),
        ("x", "s/aes256-cbc/twofish/", "'twofish'"),
        ("x", "s/Memory: .*/Memory: 4000000000/", "limit on cost"),
        ("x", "s/Passes: .*/Passes: 4000000000/", "limit on cost"),
        ("x", "s/Parallelism: .*/Parallelism: 0/", "Argon2"),
    ],
)
def test_a_damaged_putty_key_beside_a_certificate(jeton, account, password, edit, cause):
    make_identity(account, "a", "ec")
    putty_key(account, "-t ed25519 --ppk-param passes=1", password)
    account.run(f"sed '{edit}' ppk | cat a.pem - > file")
    message = jeton.fails(6, "import file", JETON_PASSWORD=password)
    assert "PuTTY" in message
    assert cause in message
    assert jeton.objects() == []


def test_an_openssh_key_under_chacha20(jeton, account):
    account.run(f"ssh-keygen -q -t ecdsa -a 1 -N {PASSWORD} -Z chacha20-poly1305@openssh.com -f id")
    public = serialization.load_ssh_public_key(account.read("id.pub"))
    assert_signs_for(jeton, account, "id", public)


@pytest.mark.parametrize("kind", ["rsa -b 1024", "ecdsa", "ed25519"])
def test_rfc_4716_keys(jeton, account, kind):
    account.run(f"ssh-keygen -q -t {kind} -N '' -C k -f id; ssh-keygen -e -f id > ours")
    account.run("puttygen id -O public -o putty")
    begin, rest = account.read("ours").decode().split("\n", 1)
    account.write("continued", f"{begin}\rx-note: one \\\rtwo \\\rthree\r{rest}")
    for file in ["ours", "putty", "continued"]:
        assert classes(jeton.json(f"import --label k {file}")) == ["public key"]
        assert jeton("export --format openssh") == account.read("id.pub").decode()
        jeton("delete --yes --label k")


@pytest.mark.parametrize(
    "algorithm", ["RSASHA256 -b 1024", "ECDSAP256SHA256", "ECDSAP384SHA384", "ED25519", "ED448"]
)
def test_bind_keys(jeton, account, algorithm):
    name = account.run(f"dnssec-keygen -q -a {algorithm} example.org").strip()
    record = account.read(f"{name}.key").decode().split("DNSKEY")[1].split()
    raw, point = base64.b64decode("".join(record[3:])), ec.EllipticCurvePublicKey.from_encoded_point
    public = {
        "8": lambda: rsa.RSAPublicNumbers(*map(int.from_bytes, [raw[1:4], raw[4:]])).public_key(),
        "13": lambda: point(ec.SECP256R1(), b"\4" + raw),
        "14": lambda: point(ec.SECP384R1(), b"\4" + raw),
        "15": lambda: ed25519.Ed25519PublicKey.from_public_bytes(raw),
        "16": lambda: ed448.Ed448PublicKey.from_public_bytes(raw),
    }[record[2]]()
    assert_signs_for(jeton, account, f"{name}.private", public)
    account.run(f"cat {name}.private {name}.key > both")
    assert classes(jeton.json("import both")) == PAIR
    assert "Left out: a DNSKEY record" in jeton.stderr


@pytest.mark.parametrize(
    "options",
    [
        {"kty": "RSA", "size": 2048},
        *[{"kty": "EC", "crv": curve} for curve in ["P-256", "P-384", "P-521", "secp256k1"]],
        *[{"kty": "OKP", "crv": curve} for curve in ["Ed25519", "Ed448"]],
    ],
)
def test_jwks_that_sign(jeton, account, options):
    key = jwk.JWK.generate(**options)
    members = key.export_private(as_dict=True)
    least = {name: members[name] for name in members.keys() - {"p", "q", "dp", "dq", "qi"}}
    for form in [key.export_private(), json.dumps(least, indent=2).encode("utf-16")]:
        account.write("file", form)
        assert_signs_for(jeton, account, "file", key.get_op_key("verify"))
    account.write("file", key.export_public())
    assert classes(jeton.json("import file")) == ["public key"]
    assert jeton("export").encode() == key.export_to_pem()


def test_a_set_of_jwks(jeton, account, public):
    keys, curves = jwk.JWKSet(), ["X25519", "X448"]
    for curve in curves:
        keys.add(jwk.JWK.generate(kty="OKP", crv=curve, kid=curve, use="enc"))
    keys.add(jwk.JWK.generate(kty="oct", size=256))
    members = keys.export(as_dict=True)
    chain = ["".join(account.read("a.pem").decode().splitlines()[1:-1])]
    certified = jwk.JWK.from_pyca(public).export_public(as_dict=True)
    members["keys"].append(certified | {"kid": "web", "x5c": chain})
    account.write("file", json.dumps(members))
    jeton("import file")
    assert "Left out: a secret key" in jeton.stderr
    assert jeton.stderr.count("'use'") == 1
    expected = [(curve, half) for curve in curves for half in PAIR]
    assert set(jeton.objects()) == {*expected, ("web", "public key"), ("web", "certificate")}
    for curve in curves:
        assert jeton(f"export --label {curve}").encode() == keys.get_key(curve).export_to_pem()


def test_a_bad_jwk_is_named_and_not_shown(jeton, account, public):
    key, other = (jwk.JWK.generate(kty="EC", crv="P-256").export(as_dict=True) for _ in range(2))
    chain = ["".join(account.read("a.pem").decode().splitlines()[1:-1])]
    for text, cause in [
        (json.dumps(key | {"d": other["d"]}), "does not belong"),
        (json.dumps(key | {"d": key["d"] + "!"}), "the 'd' of a JWK"),
        (json.dumps(key | {"crv": "BP-256\x1b"}), r"'BP-256\x1b'"),
        (json.dumps(key | {"kty": "AKP"}), "'AKP'"),
        (json.dumps(key | {"x5c": chain}), "for another key"),
        (json.dumps(key)[:-1], "not valid JSON"),
    ]:
        account.write("file", account.read("a.pem").decode() + text)
        assert cause in jeton.fails(6, "import file")
        assert key["d"] not in jeton.stderr
    assert jeton.objects() == []


def test_base64_of_pem(jeton, account, public):
    key, certificate = (base64.b64encode(account.read(it)).decode() for it in ["a.key", "a.pem"])
    folded = textwrap.indent(textwrap.fill(key, 76), "    ")
    for form in [key, textwrap.fill(key, 76), f"KEY={key}\nOTHER=1"]:
        account.write("file", form)
        assert_signs_for(jeton, account, "file", public)
    for form in [
        f"apiVersion: v1\ndata:\n  tls.crt: {certificate}\n  tls.key: {key}\nkind: Secret\n",
        f"data:\n  tls.key: |\n{folded}\n  tls.crt: {certificate}\n",
        json.dumps({"data": {"tls.crt": certificate, "tls.key": key}}),
    ]:
        account.write("file", form)
        assert classes(jeton.json("import --label k file")) == [*PAIR, "certificate"]
        assert_signs_for(jeton, account, "file", public)


@pytest.mark.parametrize(
    "command",
    [
        "openssl pkcs8 -topk8 -nocrypt -in a.key -outform DER",
        "openssl ec -in a.key -outform DER",
        f"openssl pkcs8 -topk8 -in a.key {PASSOUT} -outform DER",
        f"openssl pkcs12 -export -in a.pem -inkey a.key {PASSOUT}",
    ],
)
def test_base64_of_der_within_text(jeton, account, public, command):
    account.run(f"{command} -out der")
    der = base64.b64encode(account.read("der")).decode()
    folded = textwrap.indent(textwrap.fill(der, 64), "    ")
    for form in [
        f"NAME=web\nKEY={der}\nEMPTY=\n",
        f"data:\n  key: |\n{folded}\nkind: Secret\n",
        json.dumps({"data": {"key": der}}),
    ]:
        account.write("file", form)
        assert_signs_for(jeton, account, "file", public)


def test_base64_of_public_der_within_text(jeton, account, public):
    account.run("""
        echo "<cert>$(openssl x509 -in a.pem -outform DER | base64 -w0)</cert>" > file
        openssl genpkey -algorithm ed25519 | openssl pkey -pubout -outform DER > other
        echo "key: $(base64 other)" >> file
    """)
    assert classes(jeton.json("import file")) == ["public key", "certificate"]


def test_a_wrong_password_names_the_line(jeton, account, public):
    account.run(f"""
        openssl pkcs12 -export -nocerts -in a.key {PASSOUT} -out der
        printf 'data:\\n  store: %s\\n' $(base64 -w0 der) > file
    """)
    assert "line 2" in jeton.fails(3, "import file", JETON_PASSWORD="wrong")


def test_every_format_in_one_file(jeton, account, public):
    account.write("jwk", jwk.JWK.generate(kty="OKP", crv="Ed25519").export() + "\n")
    account.run("""
        openssl ec -in a.key -out sec1; puttygen sec1 -o ppk
        for id in one two; do ssh-keygen -q -t ed25519 -N '' -f $id; done
        ssh-keygen -e -f two > rfc4716
        dnssec-keygen -q -a ED25519 example.org
        cat ppk a.pem one.pub rfc4716 K*.private jwk > forward
        cat jwk K*.private rfc4716 one.pub a.pem ppk > backward
    """)
    made = jeton.json("import forward")
    assert classes(made) == [*PAIR, "certificate", "public key", "public key", *PAIR, *PAIR]
    assert len(jeton.json("import backward")) == len(jeton.objects()) == len(made)


@pytest.mark.parametrize(
    "quote",
    [
        lambda text: json.dumps(text).replace("/", "\\/").replace("+", "\\u002B"),
        lambda text: '"' + "".join(f"\\u{ord(it):04x}" for it in text) + '"',
        lambda text: '"' + "\\\n  ".join(f"\\x{ord(it):02x}" for it in text) + '"',
        lambda text: json.dumps(json.dumps({"inner": text})),
    ],
)
def test_escapes_in_a_quoted_string(jeton, account, public, quote):
    account.write("jwk", jwk.JWK.generate(kty="OKP", crv="Ed25519").export())
    account.run("dnssec-keygen -q -a ED25519 example.org; cat K*.private > bind")
    account.run("openssl genpkey -algorithm ED448 -outform DER | base64 > der")
    names = ["a.key", "jwk", "bind", "der"]
    lines = [f'"{name}": {quote(account.read(name).decode())}\n' for name in names]
    account.write("file", "".join(lines))
    assert classes(jeton.json("import file")) == 4 * PAIR
    assert jeton.stderr == ""


def test_explanatory_text_draws_no_note(jeton, account, public):
    account.run(f"""
        openssl x509 -in a.pem -text -fingerprint -sha256 > file
        openssl pkey -in a.key -text >> file
        openssl pkcs12 -export -in a.pem -inkey a.key -name Zoë {PASSOUT} |
            openssl pkcs12 -nodes -passin pass:{PASSWORD} >> file
        ssh-keygen -q -t ed25519 -N '' -f id; sed 's/^/# /' id.pub >> file
        sha256sum a.pem >> file
    """)
    assert classes(jeton.json("import file")) == [*PAIR, "certificate"]
    assert jeton.stderr == ""


SSH_KEY = "ssh-keygen -q -t ed25519 -N '' -f id;"
HEX_KEY = "openssl pkey -in a.key -outform DER | basenc --base16"


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"{SSH_KEY} cat id.pub; sed 's/^/@revoked * /' id.pub", "@revoked"),
        (f"{SSH_KEY} sed 's/.*/- \"@revoked * & \"/' id.pub", "@revoked"),
        ('echo "tls.key: $(base64 -w0 a.key | head -c 101)"', "cut short"),
        ("printf 'key:\\n  kty: OKP\\n'", "JWK"),
        ("echo \"{'kty': 'OKP'}\"", "JWK"),
        ("""echo '{"a": {"kty": "oct"}, "a": {"kty": "oct"}}' """, "hides a JWK"),
        ("""echo '{"kty": "oct", "pem": "-----BEGIN PRIVATE KEY-----"}' """, "PRIVATE KEY"),
        (f"{SSH_KEY} ssh-keygen -q -s id -I x id.pub; cat id-cert.pub", "cert-v01"),
        (f"{SSH_KEY} ssh-keygen -e -f id | head -n -1", "RFC 4716"),
        (f"{SSH_KEY} sed 3,4d id", "OpenSSH key"),
        (
            "puttygen -q -t rsa -b 1024 --new-passphrase /dev/null -O private-sshcom -o k; cat k",
            "ssh.com",
        ),
        ("puttygen -q -t rsa1 -b 1024 --new-passphrase /dev/null -o k; cat k", "SSH-1"),
        ("openssl pkey -in a.key -outform DER", "DER, beside text"),
        ('echo "k: $(openssl genpkey -algorithm SM2 -outform DER | base64)"', "SM2 keys"),
        ("openssl genpkey -algorithm SM2", "SM2 keys"),
        ("openssl ecparam -genkey -noout -name sect283k1", "sect283k1 keys"),
        ("openssl ecparam -genkey -noout -name c2pnb163v1", "X9.62 binary-curve keys"),
        ("openssl genpkey -algorithm DHX -pkeyopt dh_rfc5114:2", "X9.42"),
        ("openssl ec -in a.key -aria128 -passout pass:x1234", "'ARIA-128-CBC', is not supported"),
        ("openssl ec -in a.key -des3 -passout pass:x1234 | sed 's/CBC,./CBC,x/'", "the IV in"),
        ("printf 'Private-key-format: v1.2\\nAlgorithm: 2 (DH)\\n'", "'2 (DH)'"),
        ("printf -- '-----BEGIN PGP PRIVATE KEY BLOCK-----\\n'", "OpenPGP"),
    ],
)
def test_a_key_that_is_not_read_refuses_its_file(jeton, account, public, command, cause):
    account.run(f"({command}) | cat a.pem - > file")
    assert cause in jeton.fails(6, "import file", JETON_PASSWORD="x1234")
    assert "line " in jeton.stderr
    assert jeton.objects() == []


@pytest.mark.parametrize(
    ("command", "note"),
    [
        (f"{SSH_KEY} sed 's/^/@cert-authority * /' id.pub", "'@cert-authority'"),
        (f"{SSH_KEY} tr -d '\\n' < id.pub; cat id.pub", "Base64 of unknown content"),
        ("echo ssh-ed25519 lost", "'ssh-ed25519' but no key"),
        ("puttygen -q -t rsa1 -b 1024 --new-passphrase /dev/null -o k; puttygen -L k", "SSH-1"),
        ("openssl rand -base64 100", "Base64 of unknown content in line"),
        ("openssl dgst -sign a.key message | base64", "Base64 of unknown content"),
        ("openssl req -new -key a.key -subj /CN=x -outform DER | base64", "Base64 of unknown"),
        (
            "keytool -genkeypair -keyalg EC -dname CN=x -keystore s -storetype jks"
            ' -storepass 123456 -keypass 123456; echo "store: $(base64 -w0 s)"',
            "a Java key store in line",
        ),
        (f"echo key=$({HEX_KEY} | tr -d '\\n')", "in hex in line"),
        (HEX_KEY, "in hex in line"),
        ("echo eyJhbGciOiJkaXIiLCJlbmMiOiJBMTI4R0NNIn0..AAAA.AAAA.AAAA", "a JWE"),
        ("openssl x509 -in a.pem -addreject serverAuth", "trust settings"),
        ("openssl smime -sign -in message -signer a.pem -inkey a.key -outform PEM", "signature"),
        (
            "touch index; printf '[c]\\ndatabase=index\\n' > conf;"
            "openssl ca -config conf -name c -gencrl -crldays 1 -md sha256 -keyfile a.key"
            " -cert a.pem | openssl crl2pkcs7 -certfile a.pem",
            "a revocation list",
        ),
        ("dnssec-keygen -q -a ED25519 -f KSK -R +1d x >/dev/null; cat K*.private", "revocation"),
    ],
)
def test_what_is_left_out_is_named(jeton, account, public, command, note):
    account.run(f"({command}) | cat a.pem - > file")
    assert "certificate" in classes(jeton.json("import file"))
    assert note in jeton.stderr


@pytest.mark.parametrize(
    "options",
    [
        *[f"-v2 aes128 -v2prf hmacWith{it}" for it in ["MD5", "SHA224", "SHA384"]],
        *[f"-v2 aes256 -v2prf {it}" for it in ["hmacWithSHA512-224", "hmacWithSHA512-256"]],
        *[f"-v2 des3 -v2prf {it}" for it in ["HMAC-MD5", "HMAC-SHA1"]],
        "-v2 des",
        *[f"-v1 PBE-{it}-{cipher}" for it in ["MD5", "SHA1"] for cipher in ["DES", "RC2-64"]],
        *[f"-v1 PBE-SHA1-{it}" for it in ["RC4-40", "RC4-128", "RC2-40", "RC2-128", "2DES"]],
    ],
)
def test_each_scheme_of_pkcs8(jeton, account, public, options):
    account.run(f"openssl pkcs8 -topk8 {LEGACY} {options} {PASSOUT} -in a.key -out file")
    assert_signs_for(jeton, account, "file", public)
    assert "password is wrong" in jeton.fails(3, "import file", JETON_PASSWORD="wrong")


@pytest.mark.parametrize(
    "mac",
    [
        *["sha512-224", "sha512-256", "sha3-224", "sha3-256", "sha3-384", "sha3-512"],
        *["md4", "ripemd160", "sm3", "blake2b512", "blake2s256", "whirlpool"],
    ],
)
def test_each_mac_of_pkcs12(jeton, account, public, mac):
    options = f"{LEGACY} -keypbe NONE -macalg {mac} {PASSOUT}"
    account.run(f"openssl pkcs12 -export -nocerts -in a.key {options} -out file")
    assert_signs_for(jeton, account, "file", public)
    assert "password is wrong" in jeton.fails(3, "import file", JETON_PASSWORD="wrong")


@pytest.mark.parametrize(("oid", "name"), [("2.5.8.3.101", "MDC-2"), ("1.2.643.2.2.9", "GOST")])
def test_another_mac_is_named(jeton, account, public, oid, name):
    account.run(f"openssl pkcs12 -export -nocerts -in a.key {PASSOUT} -out file")
    file = pkcs12.Pfx.load(account.read("file"))
    file["mac_data"]["mac"]["digest_algorithm"] = {"algorithm": oid}
    account.write("file", file.dump())
    assert name in jeton.fails(6, "import file", JETON_PASSWORD=PASSWORD)


def sequence(*parts):
    return parser.emit(0, 1, 16, b"".join(parts))


def algorithm(oid, *parameters):
    return sequence(core.ObjectIdentifier(oid).dump(), *parameters)


def encrypted_pkcs8(account, scheme, cipher):
    account.run("openssl pkcs8 -topk8 -nocrypt -in a.key -outform DER -out plain")
    ciphertext = cipher.encrypt(pad(account.read("plain"), cipher.block_size))
    return sequence(scheme, core.OctetString(ciphertext).dump())


SALT = b"saltsalt"
SALT_AND_ROUNDS = core.OctetString(SALT).dump() + core.Integer(9).dump()


@pytest.mark.parametrize(
    ("arc", "cipher", "options"), [(1, DES, {}), (4, ARC2, {"effective_keylen": 64})]
)
def test_pbes1_with_md2(jeton, account, public, arc, cipher, options):
    """Built by RFC 8018, since OpenSSL has MD2 only if it is compiled in."""
    derived = PBKDF1(PASSWORD.encode(), SALT, 16, 9, MD2)
    scheme = algorithm(f"1.2.840.113549.1.5.{arc}", sequence(SALT_AND_ROUNDS))
    cbc = cipher.new(derived[:8], cipher.MODE_CBC, derived[8:], **options)
    account.write("file", encrypted_pkcs8(account, scheme, cbc))
    assert_signs_for(jeton, account, "file", public)


def test_pbkdf2_with_sm3(jeton, account, public):
    """OpenSSL 3.0 does not write it, but the newer one in `cryptography` reads it."""
    key, iv = hashlib.pbkdf2_hmac("sm3", PASSWORD.encode(), SALT, 9, 16), bytes(range(16))
    prf = algorithm("1.2.156.10197.1.401.3.1", core.Null().dump())
    kdf = algorithm("1.2.840.113549.1.5.12", sequence(SALT_AND_ROUNDS, prf))
    aes = algorithm("2.16.840.1.101.3.4.1.2", core.OctetString(iv).dump())
    scheme = algorithm("1.2.840.113549.1.5.13", sequence(kdf, aes))
    encrypted = encrypted_pkcs8(account, scheme, AES.new(key, AES.MODE_CBC, iv))
    bag = algorithm("1.2.840.113549.1.12.10.1.2", parser.emit(2, 1, 0, encrypted))

    def data(content):
        wrapped = core.OctetString(sequence(content)).dump()
        return algorithm("1.2.840.113549.1.7.1", parser.emit(2, 1, 0, wrapped))

    file = sequence(core.Integer(3).dump(), data(data(bag)))
    assert load_pkcs12(file, PASSWORD.encode()).key.public_key() == public
    account.write("file", file)
    assert_signs_for(jeton, account, "file", public)


@pytest.mark.parametrize(
    ("name", "oid"),
    [
        ("sha256", "1.2.840.113549.2.9"),
        *[
            (f"sha3_{bits}", f"2.16.840.1.101.3.4.2.{13 + n}")
            for n, bits in enumerate([224, 256, 384, 512])
        ],
    ],
)
def test_pbmac1(jeton, account, public, name, oid):
    """Built by RFC 9579, since OpenSSL writes it only from version 3.4."""
    account.run("""
        openssl pkcs12 -export -nocerts -in a.key -nomac -keypbe NONE -passout pass: -out plain
    """)
    plain, salt = pkcs12.Pfx.load(account.read("plain")), b"saltsalt"
    key = hashlib.pbkdf2_hmac(name, PASSWORD.encode(), salt, 9, 32)
    mac = hmac.digest(key, plain["auth_safe"]["content"].native, name)
    prf = sequence(core.ObjectIdentifier(oid).dump(), core.Null().dump())
    numbers = core.OctetString(salt).dump(), core.Integer(9).dump(), core.Integer(32).dump()
    kdf = sequence(algos.KdfAlgorithmId("pbkdf2").dump(), sequence(*numbers, prf))
    scheme = sequence(core.ObjectIdentifier("1.2.840.113549.1.5.14").dump(), sequence(kdf, prf))
    mac_data = sequence(sequence(scheme, core.OctetString(mac).dump()), *numbers[:2])
    account.write("file", sequence(plain.contents, mac_data))
    assert_signs_for(jeton, account, "file", public)
    assert "password is wrong" in jeton.fails(3, "import file", JETON_PASSWORD="wrong")


def test_a_key_bag_s_own_name(jeton, account, public):
    account.run(f"openssl pkcs12 -export -nocerts -in a.key -name Zoë {PASSOUT} -out file")
    jeton("import file", JETON_PASSWORD=PASSWORD)
    assert set(jeton.objects()) == {("Zoë", half) for half in PAIR}
