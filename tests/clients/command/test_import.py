"""Files as people have them: each gives the clean form's result, or a message with the cause."""

import base64
import json
import random
import textwrap

import pytest
from asn1crypto.keys import EncryptedPrivateKeyInfo
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import mldsa, mlkem
from support.keys import P12_PASSWORD, TOOL, make_identity

RSA = "RSA -pkeyopt rsa_keygen_bits:1024"
EC = "EC -pkeyopt ec_paramgen_curve:"
PASSWORD = "pässword"
PASSOUT = f"-passout pass:{PASSWORD}"


def generate(account, algorithm):
    """Writes `key`, and returns its public key."""
    return account.run(f"""
        openssl genpkey -quiet -algorithm {algorithm} -out key
        openssl pkey -in key -pubout
    """)


def imported(jeton, file, **options):
    """Imports a file, and returns the classes made and the public key. The token ends empty."""
    made = jeton.json(f"import --label k {file}", JETON_PASSWORD=PASSWORD, **options)
    public = jeton("export --label k")
    jeton("delete --yes --label k")
    return [found["class"] for found in made], public


PAIR = ["private key", "public key"]


@pytest.mark.parametrize(
    "algorithm",
    [
        RSA,
        f"{RSA} -pkeyopt rsa_keygen_primes:3",
        f"{RSA} -pkeyopt rsa_keygen_pubexp:3",
        *[EC + curve for curve in ["P-224", "P-256", "P-521", "secp256k1", "brainpoolP384r1"]],
        "ED25519",
        "ED448",
        "X25519",
        "X448",
        "DH -pkeyopt group:ffdhe2048",
    ],
)
def test_whatever_genpkey_writes(jeton, account, algorithm):
    public = generate(account, algorithm)
    account.run(f"""
        openssl pkey -in key -aes256 {PASSOUT} -out sealed
        openssl pkey -in key -outform DER -out der
        openssl pkcs12 -export -nocerts -in key {PASSOUT} -out p12
        openssl pkey -in key -pubout -outform DER -out public
    """)
    for file in ["key", "sealed", "der", "p12"]:
        assert imported(jeton, file) == (PAIR, public)
    assert imported(jeton, "public") == (["public key"], public)


@pytest.mark.parametrize("kind", [mldsa.MLDSA65PrivateKey, mlkem.MLKEM768PrivateKey])
def test_post_quantum_keys(jeton, account, kind):
    key, pem = kind.generate(), serialization.Encoding.PEM
    encryption = serialization.BestAvailableEncryption(PASSWORD.encode())
    account.write("key", key.private_bytes(pem, serialization.PrivateFormat.PKCS8, encryption))
    public = key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo)
    assert imported(jeton, "key") == (PAIR, public.decode())


@pytest.mark.parametrize(
    ("algorithm", "conversions"),
    [
        (
            RSA,
            [
                "rsa -traditional",
                "rsa -traditional -outform DER",
                f"rsa -traditional -des3 {PASSOUT}",
                f"rsa -traditional -aes128 {PASSOUT}",
                "pkey -text",
                f"pkey -des3 {PASSOUT}",
                f"pkcs8 -topk8 -outform DER {PASSOUT}",
                f"pkcs8 -topk8 -scrypt {PASSOUT}",
                f"pkcs8 -topk8 -v2 aes192 -v2prf hmacWithSHA512 {PASSOUT}",
                f"pkcs8 -topk8 -v2 aes128 -v2prf hmacWithSHA1 {PASSOUT}",
                f"pkcs8 -topk8 -v1 PBE-SHA1-3DES {PASSOUT}",
                f"pkcs12 -export -nocerts {PASSOUT}",
            ],
        ),
        (
            EC + "P-256",
            [
                "ec",
                "ec -outform DER",
                "ec -no_public",
                "ec -conv_form compressed",
                "ec -param_enc explicit",
                "pkey -ec_param_enc explicit",
                f"ec -aes256 {PASSOUT}",
            ],
        ),
    ],
)
def test_every_encoding_of_a_private_key(jeton, account, algorithm, conversions):
    public = generate(account, algorithm)
    for conversion in conversions:
        account.run(f"openssl {conversion} -in key -out file")
        assert imported(jeton, "file") == (PAIR, public), conversion
        if PASSOUT in conversion:
            assert "password is wrong" in jeton.fails(3, "import file", JETON_PASSWORD="wrong")
            assert "--password-file" in jeton.fails(3, "import file")


def test_parameters_and_public_keys_in_traditional_form(jeton, account):
    public = account.run("openssl ecparam -genkey -name secp384r1 | tee key | openssl pkey -pubout")
    assert imported(jeton, "key") == (PAIR, public)
    public = generate(account, RSA)
    account.run("openssl rsa -in key -RSAPublicKey_out -out public")
    assert imported(jeton, "public") == (["public key"], public)


def test_text_as_people_save_and_paste_it(jeton, account):
    public = generate(account, EC + "P-256")
    account.run(f"openssl ec -in key -aes128 {PASSOUT} -out sealed")
    plain = account.read("key").decode()
    begin, *body, end = plain.splitlines()
    forms = [
        "\n".join([begin, *textwrap.wrap("".join(body), 76), end]),
        plain.replace("\n", " "),
        "".join(body),
    ]
    for text in [plain, account.read("sealed").decode()]:
        forms += [
            f"Dear Zoë,\nthe key:\n\n{text}\n-- \nRegards".encode("cp1252"),
            textwrap.indent(text, "\t  "),
            text.replace("\n", " \r\n"),
            text.replace("\n", "\r"),
            text.replace("\n", "\n\n"),
            text.rstrip().encode("utf-8-sig"),
            text.replace("\n", "\r\n").encode("utf-16"),
            text.encode("utf-16-be"),
            json.dumps({"private_key": text}),
            text + text + public,
        ]
    for form in forms:
        account.write("file", form)
        assert imported(jeton, "file") == (PAIR, public), form
    assert imported(jeton, "-", stdin=plain.encode()) == (PAIR, public)


@pytest.mark.parametrize(
    "options",
    [
        "-t rsa -b 1024 -N ''",
        "-t ecdsa -b 521 -N ''",
        "-t ecdsa -b 256 -N '' -m PEM",
        f"-t ed25519 -N {PASSWORD}",
        f"-t ecdsa -b 384 -N {PASSWORD} -Z aes128-cbc",
        f"-t ed25519 -N {PASSWORD} -Z aes256-gcm@openssh.com",
        f"-t ed25519 -N {PASSWORD} -Z chacha20-poly1305@openssh.com",
    ],
)
def test_openssh_keys(jeton, account, options):
    account.run(f"ssh-keygen -q -a 1 -C id -f id {options}")
    if PASSWORD in options:
        assert "password is wrong" in jeton.fails(3, "import id", JETON_PASSWORD="wrong")
    account.write("password", f"{PASSWORD}\r\n".encode("utf-16"))
    jeton("import --password-file password id")
    line = account.read("id.pub").decode()
    assert jeton("export --format openssh") == line
    account.write("authorized_keys", f'# Mine\ncommand="echo a b",no-pty {line}')
    assert imported(jeton, "authorized_keys") == (["public key"], jeton("export --label id"))


@pytest.mark.parametrize(
    "export",
    [
        f"openssl pkcs12 -export {PASSOUT}",
        f"openssl pkcs12 -export -legacy {PASSOUT}",
        f"openssl pkcs12 -export -macalg sha512 -nomaciter {PASSOUT}",
        f"openssl pkcs12 -export -nomac -certpbe AES-128-CBC {PASSOUT}",
        "openssl pkcs12 -export -passout pass:",
        "openssl pkcs12 -export -passout pass: -keypbe NONE -certpbe NONE",
    ],
)
def test_pkcs12_with_a_chain(jeton, account, export):
    make_identity(account, "root", "ec")
    make_identity(account, "leaf", "ec", issuer="root")
    account.run(f"{export} -inkey leaf.key -in leaf.pem -certfile root.pem -name Zoë -out file")
    made = jeton.json("import file", JETON_PASSWORD=PASSWORD if PASSOUT in export else None)
    assert [(found["label"], found["class"]) for found in made] == [
        ("Zoë", "private key"),
        ("Zoë", "public key"),
        ("Zoë", "certificate"),
        ("root", "certificate"),
    ]
    assert made[0]["id"] == made[1]["id"] == made[2]["id"] != made[3]["id"]
    assert jeton("export --certificate --label Zoë").encode() == account.read("leaf.pem")


def test_pkcs12_from_nss_and_the_id_that_nss_gives(jeton, account):
    make_identity(account, "leaf", "rsa")
    keys = account.run(f"""
        certutil -N -d sql:. --empty-password
        pk12util -d sql:. -i leaf.p12 -W {P12_PASSWORD}
        pk12util -d sql:. -o nss.p12 -n leaf -W {P12_PASSWORD}
        certutil -K -d sql:.
    """)
    made = jeton.json("import nss.p12", JETON_PASSWORD=P12_PASSWORD)
    assert len(made) == 3
    assert made[0]["id"] in keys


def test_a_java_key_store_with_several_entries(jeton, account):
    account.run("""
        store="-keystore store.p12 -storepass password"
        keytool -genkeypair $store -alias first -keyalg EC -dname CN=one
        keytool -genkeypair $store -alias second -keyalg Ed448 -dname CN=two
        keytool -genseckey $store -alias third -keyalg AES -keysize 128
    """)
    made = jeton.json("import store.p12", JETON_PASSWORD="password")
    assert "Left out: a secret key" in jeton.stderr
    assert [found["label"] for found in made] == ["first"] * 3 + ["second"] * 3


def test_a_key_and_its_chain_in_one_file_in_any_order(jeton, account):
    make_identity(account, "root", "ec")
    make_identity(account, "leaf", "ed25519", issuer="root")
    account.run("cat root.pem leaf.pem leaf.key > all.pem; cat root.pem leaf.pem > chain.pem")
    account.run("openssl crl2pkcs7 -nocrl -certfile chain.pem -outform DER -out chain.p7b")
    jeton("import --label web chain.p7b")
    assert jeton.objects() == [("root", "certificate"), ("web", "certificate")]
    made = jeton.json("import all.pem")
    assert len(jeton.objects()) == len(made) == 4
    assert len({found["id"] for found in made if found["label"] == "web"}) == 1
    assert len(jeton.json("import all.pem")) == 4
    assert "4 objects" in jeton.stderr
    assert len(jeton.objects()) == 4
    jeton("export --label pkcs11:object=web;type=cert --format der --output leaf.der")
    account.run("openssl x509 -in leaf.pem -outform DER | cmp - leaf.der")


def test_a_certificate_joins_a_key_made_by_another_program(jeton, account):
    account.run(f"{TOOL} --keypairgen --key-type EC:prime256v1 --label mine --id 77")
    jeton("export --output mine.pub")
    make_identity(account, "root", "ec")
    account.run("openssl x509 -new -subj /CN=x -force_pubkey mine.pub -key root.key -out mine.crt")
    assert [(found["label"], found["id"]) for found in jeton.json("import mine.crt")] == [
        ("mine", "77")
    ]
    assert "another key has that label" in jeton.fails(5, "import --label mine root.pem")
    jeton("sign --output signature message")
    jeton("delete --yes --label mine --type public")
    jeton("verify --signature signature message", JETON_PIN=None)


def test_keygen_points_out_a_certificate_that_would_pass_for_its_key_s(jeton, account):
    make_identity(account, "web", "ec")
    jeton("import --label web --id 42 web.pem")
    for name, same in [("web", ["label"]), ("b --id 42", ["ID"]), ("c", [])]:
        jeton(f"keygen --label {name} p256")
        assert [it for it in ["label", "ID"] if f"has the same {it}" in jeton.stderr] == same


def test_a_renewed_certificate_points_out_the_old_one(jeton, account):
    make_identity(account, "web", "ec")
    account.run("openssl req -x509 -key web.key -subj /CN=web -out renewed.pem")
    jeton("import --label web web.key")
    jeton("import web.pem")
    assert "another certificate" not in jeton.stderr
    jeton("import renewed.pem")
    assert "another certificate" in jeton.stderr
    jeton("delete --yes --label web --type cert")
    jeton("import renewed.pem")
    assert jeton("export --certificate") == account.read("renewed.pem").decode()


def test_several_keys_in_one_file(jeton, account):
    account.run("for n in 1 2; do openssl genpkey -algorithm ED25519; done > keys.pem")
    assert "holds 2" in jeton.fails(2, "import --label k keys.pem")
    jeton("import keys.pem")
    assert {label for label, _ in jeton.objects()} == {"keys", "keys-2"}


def test_secret_keys_in_each_encoding(jeton, account):
    key = bytes(range(200, 216))
    macs = set()
    for label, content, option in [
        ("raw", key, ""),
        ("hex", f"{key.hex(':').upper()}\r\n".encode("utf-16"), "--encoding hex"),
        ("base64", base64.encodebytes(key), "--encoding base64"),
    ]:
        account.write(label, content)
        assert jeton.json(f"import --secret aes {option} {label}")[0]["key_type"] == "aes:128"
        macs.add(jeton(f"sign --label {label} message"))
    assert len(macs) == 1
    account.write("file", key.hex())
    assert "--encoding" in jeton.fails(6, "import --secret aes file")
    assert "16 bytes, not 32" in jeton.fails(6, "import --secret aes:256 --label new raw")
    assert "--secret" in jeton.fails(6, "import raw")
    assert "--label" in jeton.fails(2, "import --secret aes -", stdin=key)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (": > file", "is empty"),
        ("mkdir file", "directory"),
        ("ln -s /dev/zero file", "longer than the limit"),
        ("head -n -1 a.key | cat - a.pem > file", "PEM block"),
        ("head -n -1 a.pem | cat a.key - > file", "lacks its END line"),
        ("tail -n +2 a.key > file", "BEGIN line"),
        ("sed 3d a.pem | cat a.key - > file", "'CERTIFICATE' is malformed"),
        ("sed 's/^/> /' a.key > file", "PEM block is malformed"),
        ("openssl req -new -key a.key -subj /CN=x -out file", "'CERTIFICATE REQUEST'"),
        ("ssh-keygen -q -t dsa -N '' -f file", "'ssh-dss' are not supported"),
        ("ssh-keygen -q -t dsa -N '' -m PEM -f file", "DSA keys are not supported"),
        ("ssh-keygen -q -t ed25519 -a 1 -N x1234 -Z 3des-cbc -f file", "ssh-keygen -p"),
        (f"openssl genpkey -algorithm {EC}sect283k1 -out file", "sect283k1 keys"),
        ("openssl genrsa -out file 512", "not 512"),
        ("openssl pkey -in a.key -camellia128 -passout pass:x1234 -out file", "Camellia"),
        (f"openssl pkcs12 -export -nocerts -in a.key {PASSOUT} | head -c -9 > file", "no complete"),
    ],
)
def test_what_cannot_be_read_is_named(jeton, account, command, cause):
    make_identity(account, "a", "ec")
    account.run(command)
    message = jeton.fails(6, "import file", JETON_PASSWORD="x1234")
    assert cause in message
    assert "file" in message
    assert jeton.objects() == []


def test_a_costly_password_hash_is_refused_at_once(jeton, account):
    generate(account, "ED25519")
    account.run(f"openssl pkcs8 -topk8 -in key -outform DER {PASSOUT} -out file")
    info = EncryptedPrivateKeyInfo.load(account.read("file"))
    kdf = info["encryption_algorithm"]["parameters"]["key_derivation_func"]
    kdf["parameters"]["iteration_count"] = 2**31
    account.write("file", info.dump(force=True))
    assert "limit on cost" in jeton.fails(6, "import file", JETON_PASSWORD=PASSWORD)


def test_a_damaged_openssh_key_is_never_another_key(jeton, account):
    account.run("ssh-keygen -q -t ed25519 -N '' -C '' -f id")
    begin, *body, end = account.read("id").decode().splitlines()
    clean, generator = base64.b64decode("".join(body)), random.Random(7)
    seed_at = clean.rindex(b"\0\0\0\x40") + 4
    for _ in range(8):
        damaged = bytearray(clean)
        damaged[seed_at + generator.randrange(32)] ^= 1 << generator.randrange(8)
        account.write("file", f"{begin}\n{base64.b64encode(damaged).decode()}\n{end}\n")
        assert "does not belong" in jeton.fails(6, "import file")
