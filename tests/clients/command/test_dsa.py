"""DSA keys in the command, from the programs that write them."""

from base64 import b64encode

import pytest
from cryptography.hazmat.primitives import serialization as ser
from support import PIN, ck, mechanism
from support.keys import MESSAGE

pytestmark = pytest.mark.filterwarnings("ignore:DSA is deprecated")

LEGACY = "legacy_mechanisms = true"
MIGRATE = "migrate softhsm softhsm"
PASSWORD = "x1234"
PUTTY = "puttygen -q key.pem --new-passphrase password -o file"
PRIVATE_FILES = {
    "PKCS #8": "openssl pkey -in key.pem -out file",
    "encrypted PKCS #8": f"openssl pkey -in key.pem -aes128 -passout pass:{PASSWORD} -out file",
    "traditional": "cp key.pem file",
    "traditional DER": "sed /-/d key.pem | base64 -d > file",
    "encrypted traditional": f"cp key.pem file; ssh-keygen -q -p -m PEM -N {PASSWORD} -f file",
    "PKCS #12": "openssl req -x509 -key key.pem -subj /CN=dsa -out certificate.pem\n"
    f"openssl pkcs12 -export -inkey key.pem -in certificate.pem -passout pass:{PASSWORD} -out file",
    "OpenSSH": f"cp key.pem file; ssh-keygen -q -p -a 1 -N {PASSWORD} -f file",
    "PuTTY 2": f"echo {PASSWORD} > password; {PUTTY} --ppk-param version=2",
    "PuTTY 3": f"echo {PASSWORD} > password; {PUTTY}",
}
PUBLIC_FILES = {
    "SPKI": "openssl pkey -in key.pem -pubout -out file",
    "OpenSSH line": "cp key.pem.pub file",
    "RFC 4716": "ssh-keygen -e -f key.pem > file",
}


@pytest.fixture
def key(account):
    account.run("""
        ssh-keygen -q -t dsa -N '' -C dsa -m PEM -f key.pem
        openssl pkey -in key.pem -pubout -out public.pem
        openssl dgst -sha256 -sign key.pem -out theirs.sig message
    """)
    return ser.load_pem_private_key(account.read("key.pem"), None)


def check_import(jeton, account, *, is_private):
    message = jeton.fails(6, "import file", JETON_PASSWORD=PASSWORD)
    assert "DSA keys are not supported" in message and "legacy_mechanisms" in message
    assert jeton.objects() == []

    account.configure(LEGACY)
    jeton("import file --label dsa", JETON_PASSWORD=PASSWORD)
    assert jeton("list --objects").count("dsa:1024") == 1 + is_private
    assert jeton("export --label dsa").encode() == account.read("public.pem")
    jeton("verify --label dsa --signature theirs.sig message")
    jeton.fails(1, "verify --label dsa --signature theirs.sig public.pem")
    if is_private:
        jeton("sign --label dsa --output ours.sig message")
        account.run("openssl dgst -sha256 -verify public.pem -signature ours.sig message")


@pytest.mark.parametrize("form", PRIVATE_FILES | PUBLIC_FILES)
def test_import_needs_the_setting(jeton, account, key, form):
    account.run((PRIVATE_FILES | PUBLIC_FILES)[form])
    check_import(jeton, account, is_private=form in PRIVATE_FILES)


def bind_file(key, algorithm, offset=0):
    """As ldns and Net::DNS::SEC have it. Debian's BIND no longer makes such keys."""
    private = key.private_numbers()
    group = private.public_numbers.parameter_numbers
    fields = {
        "Prime(p)": group.p,
        "Subprime(q)": group.q,
        "Base(g)": group.g,
        "Private_value(x)": private.x + offset,
        "Public_value(y)": private.public_numbers.y,
    }
    lines = [f"{name}: {b64encode(n.to_bytes(128, 'big')).decode()}" for name, n in fields.items()]
    return "\n".join(["Private-key-format: v1.2", f"Algorithm: {algorithm}", *lines, ""])


@pytest.mark.parametrize("algorithm", ["3 (DSA)", "6 (NSEC3DSA)"])
def test_bind(jeton, account, key, algorithm):
    account.write("file", bind_file(key, algorithm))
    check_import(jeton, account, is_private=True)
    account.write("file", bind_file(key, algorithm, offset=1))
    assert "does not belong to its public key" in jeton.fails(6, "import file")


def test_hashes_and_openssh_export(jeton, account, key):
    account.configure(LEGACY)
    jeton("import key.pem --label dsa")
    assert jeton("export --label dsa --format openssh").encode() == account.read("key.pem.pub")
    for name in ["sha1", "sha224", "sha384", "sha512"]:
        jeton(f"sign --label dsa --hash {name} --output {name}.sig message")
        account.run(f"openssl dgst -{name} -verify public.pem -signature {name}.sig message")
    assert "SHA-3" in jeton.fails(2, "sign --label dsa --hash sha3-256 --output no.sig message")

    account.configure()
    jeton("check")
    assert "legacy_mechanisms" in jeton.fails(5, "sign --label dsa --output no.sig message")


@pytest.mark.parametrize("bits", [1024, 2048])
def test_migration_needs_the_setting(bare, account, softhsm, module, bits):
    slot = softhsm.make_token("old")
    with softhsm.session(slot) as session:
        stored = {"TOKEN": True, "LABEL": "dsa"}
        how = mechanism(ck.CKM_DSA_PARAMETER_GEN)
        made = session.new_object("C_GenerateKey", how, {"PRIME_BITS": bits} | stored)
        group = {name: session.get(made, name) for name in ["PRIME", "SUBPRIME", "BASE"]}
        _, private = session.generate_pair(ck.CKM_DSA_KEY_PAIR_GEN, group | stored, stored)
        theirs = session.sign(ck.CKM_DSA_SHA256, private, MESSAGE)

    assert bare(MIGRATE, status=5).count("legacy_mechanisms") == 3
    assert bare.json("list") == []

    account.configure(LEGACY)
    (outcome,) = bare.json(MIGRATE)
    assert outcome["objects"] == 3
    # SoftHSM gives domain parameters this attribute of keys.
    assert [change.split()[-1] for change in outcome["changed"]] == ["CKA_KEY_GEN_MECHANISM"]
    with module.initialized():
        session = module.open(slot, PIN)
        assert len(session.find(CLASS=ck.CKO_DOMAIN_PARAMETERS, PRIME_BITS=bits, **group)) == 1
        (public,) = session.find(CLASS=ck.CKO_PUBLIC_KEY)
        (private,) = session.find(CLASS=ck.CKO_PRIVATE_KEY)
        session.verify(ck.CKM_DSA_SHA256, public, MESSAGE, theirs)
        ours = session.sign(ck.CKM_DSA_SHA256, private, MESSAGE)
    with softhsm.session(slot) as session:
        (public,) = session.find(CLASS=ck.CKO_PUBLIC_KEY)
        session.verify(ck.CKM_DSA_SHA256, public, MESSAGE, ours)


def test_openssh_s_limit_on_the_subprime_is_named(jeton, account):
    account.configure("legacy_mechanisms = true")
    account.run("""
        openssl genpkey -genparam -algorithm DSA -pkeyopt pbits:2048 -pkeyopt qbits:256 -out group
        openssl genpkey -paramfile group -out long.pem
    """)
    jeton("import long.pem")
    assert "160 bits, and this one has 256" in jeton.fails(5, "export --label long -f openssh")
