"""One table of scripts, which must print and end alike on Debian's SoftHSM and on the drop-in.

Each line's standard output and exit status are compared. A line that starts with `!` must fail on
both, and any other must succeed, so no script agrees merely by failing early.
"""

import re
from concurrent.futures import ThreadPoolExecutor
from difflib import unified_diff

import pytest
from support import Account
from support.sides import on_debian, on_drop_in

KEYS = """
    openssl genpkey -quiet -algorithm RSA -out rsa.pem
    openssl genpkey -quiet -algorithm RSA -pkeyopt rsa_keygen_bits:1024 -out rsa1024.pem
    for size in 256 384 521; do
        openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-$size -out p$size.pem
    done
    for name in ed25519 ed448 x25519; do openssl genpkey -algorithm $name -out $name.pem; done
    openssl dsaparam -out group 2048 && openssl genpkey -paramfile group -out dsa.pem
    openssl pkcs8 -topk8 -in p256.pem -passout pass:secret -out encrypted.pem
    openssl pkey -in rsa.pem -pubout -out public.pem
    openssl req -x509 -key rsa.pem -subj /CN=test -out cert.pem
    openssl x509 -in cert.pem -outform DER -out cert.der
    # Debian's tool reads a key only up to its first line end.
    printf %s $(openssl rand -hex 16) > aes.key
    openssl rand -out digest 32
"""

SCRIPTS = {
    "version and usage": """
        softhsm2-util --version
        softhsm2-util -v --show-slots
        softhsm2-util --help | sed -n 2p | cut -d ' ' -f 1,2
        softhsm2-util -h >out && grep -c ^Usage out
        softhsm2-util --no-such-option >out && grep -c ^Usage out
        softhsm2-util -x >out && grep -c ^Usage out
        softhsm2-util --show-slots --label >out && grep -c ^Usage out
        softhsm2-util --show-slots --free=yes >out && grep -c ^Usage out
        softhsm2-util --show-slots --f >out && grep -c ^Usage out
        ! softhsm2-util >out
        grep -c ^Usage out
        ! softhsm2-util --show-slots --init-token >out
        ! softhsm2-util --show-slots --show-slots >out
    """,
    "forms of options": """
        softhsm2-util --so=5678 --pi 1234 stray --lab old --label=--free --fr --init --id zz
        softhsm2-util --show -- --init-token
        softhsm2-util --imp $KEYS/p256.pem --tok --free --pin=1234 --label '' --id aB
    """,
    "show slots": """
        softhsm2-util --show-slots
        init 'é and spaces'
        softhsm2-util --show-slots
    """,
    "slot 0 twice": """
        softhsm2-util --init-token --slot 0 --label a --pin 1234 --so-pin 5678
        put $KEYS/p256.pem
        ! softhsm2-util --init-token --slot 0 --label b --pin 1234 --so-pin 5678 2>&1
        on a --list-objects | grep -c Object
        softhsm2-util --init-token --slot 1 --free --label b --pin 1234 --so-pin 5678
        softhsm2-util --init-token --slot 2nd --label c --pin 1234 --so-pin 5678
    """,
    "the slot from the output": """
        init a | sed -n 's/.*reassigned to slot //p' >slot
        softhsm2-util --import $KEYS/p256.pem --slot $(<slot) --pin 1234 --label key --id 01
        pkcs11-tool --module $MODULE --slot $(<slot) --list-objects | grep label
        test $(<slot) = $((0x$(field 'Serial number' | cut -c 9-) & 0x7fffffff))
    """,
    "initialising again": """
        init a && put $KEYS/p256.pem && field 'Serial number' >serial
        ! softhsm2-util --init-token --token a --label b --pin 1234 --so-pin 0000 2>err
        cut -d ' ' -f 1 err
        softhsm2-util --init-token --token a --label b --pin 1234 --so-pin 5678
        on b --list-objects
        softhsm2-util --init-token --serial $(<serial) --label c --pin 1234 --so-pin 5678
        softhsm2-util --init-token --free --token c --label d --pin 1234 --so-pin 5678
    """,
    "refused initialisations": """
        ! softhsm2-util --init-token --label a --pin 1234 --so-pin 5678
        ! softhsm2-util --init-token --free --pin 1234 --so-pin 5678
        ! init 123456789012345678901234567890123
        ! softhsm2-util --init-token --slot -1 --label a --pin 1234 --so-pin 5678
        ! softhsm2-util --init-token --slot 7 --label a --pin 1234 --so-pin 5678 2>&1
        ! softhsm2-util --init-token --token none --label a --pin 1234 --so-pin 5678
        ! softhsm2-util --init-token --free --label a --pin 123 --so-pin 5678
        ! softhsm2-util --init-token --free --label a --pin 1234 --so-pin $(printf %0256d 0)
        ! yes 1234 | softhsm2-util --init-token --free --label a
        ls -A tokens
        init 12345678901234567890123456789012
    """,
    "tokens that share a label": """
        init a && init a && field 'Serial number' >serial
        ! put $KEYS/p256.pem
        put $KEYS/p256.pem --serial $(<serial)
        ! put $KEYS/p256.pem --serial $(<serial) --token b
        ! softhsm2-util --delete-token --token a
        softhsm2-util --delete-token --serial $(<serial) --token a
        put $KEYS/p256.pem
    """,
    "deleting": """
        init a && init b && echo mine >tokens/notes
        ! softhsm2-util --delete-token
        ! softhsm2-util --delete-token --slot 0
        ! softhsm2-util --delete-token --token c
        ! softhsm2-util --delete-token --token ''
        ! softhsm2-util --delete-token --serial 12345678901234567
        softhsm2-util --delete-token --token a --module none
        softhsm2-util --delete-token --serial $(field 'Serial number')
        softhsm2-util --show-slots
        ls -A tokens
    """,
    "configurations": """
        ! SOFTHSM2_CONF=none softhsm2-util --show-slots
        ! SOFTHSM2_CONF=none softhsm2-util --show-slots --module $MODULE
        ! SOFTHSM2_CONF=none softhsm2-util --delete-token --token a
        SOFTHSM2_CONF=none softhsm2-util --version
        printf 'log.level = INFO\\nno such line\\ndirectories.tokendir=./here # comment' >conf
        ! init a
        mkdir here && init a && ls -A tokens
        mkdir -p .config/softhsm2 && cp conf .config/softhsm2/softhsm2.conf
        unset SOFTHSM2_CONF; field Label
    """,
    "--module": """
        softhsm2-util --module $MODULE --init-token --slot 0 --label a --pin 1234 --so-pin 5678
        put $KEYS/rsa.pem --module $MODULE
        softhsm2-util --module $MODULE --show-slots
        ! softhsm2-util --module ./none.so --show-slots
        ! softhsm2-util --module libm.so.6 --show-slots
    """,
    "importing RSA": """
        init a && put $KEYS/rsa.pem
        on a --list-objects --type privkey
        on a --list-objects --type pubkey
        on a --sign --id 01 -m SHA256-RSA-PKCS -i $KEYS/digest | sha256sum
        put $KEYS/rsa1024.pem --id 02
        on a --sign --id 02 -m SHA256-RSA-PKCS -i $KEYS/digest | sha256sum
    """,
    **{
        f"importing {name}": f"""
            init a && put $KEYS/{name}.pem
            on a --list-objects --type privkey
            on a --list-objects --type pubkey
            on a --sign --id 01 -m ECDSA -f openssl -i $KEYS/digest -o signature
            openssl pkeyutl -verify -inkey $KEYS/{name}.pem -in $KEYS/digest -sigfile signature
        """
        for name in ["p256", "p384", "p521"]
    },
    "importing other keys": """
        init a && put $KEYS/ed25519.pem
        on a --sign --id 01 -m EDDSA -i $KEYS/digest | sha256sum
        put $KEYS/ed448.pem --id 02 && put $KEYS/x25519.pem --id 03 && put $KEYS/dsa.pem --id 04
        on a --list-objects | grep -E '^  (ID|Usage|Access):' | sort
    """,
    "importing AES": """
        init a && put $KEYS/aes.key --aes
        on a --encrypt --id 01 -m AES-ECB -i $KEYS/digest | sha256sum
        pkcs11-tool --module $MODULE --token-label a --list-objects
        ! on a --read-object --type secrkey --id 01
        put $KEYS/aes.key --aes
        ! put /dev/null --aes
    """,
    "options of an import": """
        init a
        ! put $KEYS/encrypted.pem
        ! put $KEYS/encrypted.pem --file-pin wrong
        put $KEYS/encrypted.pem --file-pin secret --no-public-key
        on a --list-objects
        ! put $KEYS/rsa.pem
        put $KEYS/rsa.pem --force
        on a --list-objects | grep Object | sort
    """,
    "refused imports": """
        init a
        ! put none.pem
        ! put $KEYS/cert.pem
        ! put $KEYS/public.pem
        ! put $KEYS/aes.key
        ! put $KEYS/rsa.pem --id 1
        ! put $KEYS/rsa.pem --id ''
        ! put $KEYS/rsa.pem --id 0x01
        ! put $KEYS/rsa.pem --pin 0000
        ! put $KEYS/rsa.pem --slot 1
        ! put $KEYS/rsa.pem --slot 9
        ! softhsm2-util --import $KEYS/rsa.pem --free --pin 1234 --label key --id 01
        ! softhsm2-util --import $KEYS/rsa.pem --token a --label key --id 01
        ! softhsm2-util --import $KEYS/rsa.pem --token a --pin 1234 --id 01
        ! softhsm2-util --import $KEYS/rsa.pem --token a --pin 1234 --label key
        on a --list-objects
    """,
    "pkcs11-tool sets up a token": """
        pkcs11-tool --module $MODULE --init-token --slot 0 --label a --so-pin 5678
        field 'User PIN init.'
        pkcs11-tool --module $MODULE --token-label a --login --so-pin 5678 --init-pin --pin 0000
        pkcs11-tool --module $MODULE --token-label a --change-pin --pin 0000 --new-pin 1234
        pkcs11-tool --module $MODULE --list-slots
        on a --keypairgen --key-type rsa:2048 --label rsa --id 01
        on a --keypairgen --key-type EC:prime256v1 --label ec --id 02 | grep -v EC_POINT:
        on a --keygen --key-type AES:32 --label aes --id 03
        on a --delete-object --type privkey --id 01
        on a --list-objects | grep label: | sort
    """,
    "pkcs11-tool writes objects": """
        init a
        on a --write-object $KEYS/rsa.pem --type privkey --id 01 --label key
        on a --write-object $KEYS/public.pem --type pubkey --id 01 --label key
        on a --write-object $KEYS/cert.der --type cert --id 01 --label key
        on a --read-object --type cert --id 01 | cmp - $KEYS/cert.der
        on a --sign --id 01 -m RSA-PKCS -i $KEYS/digest | sha256sum
    """,
    "p11tool": """
        init a
        p11tool --provider $MODULE --list-token-urls
        p11 --write --load-privkey $KEYS/rsa.pem --label key --id 01 pkcs11:token=a
        p11 --write --load-certificate $KEYS/cert.pem --label key --id 01 pkcs11:token=a
        p11 --list-privkeys pkcs11:token=a
        p11 --list-all-certs pkcs11:token=a
        p11 --generate-privkey ecdsa --label ec --id 02 --outfile ec.pub pkcs11:token=a
        p11 --test-sign 'pkcs11:token=a;object=ec' 2>&1
        p11 --batch --delete 'pkcs11:token=a;object=ec'
        p11 --list-all --only-urls pkcs11:token=a | sort
    """,
}

MASKS = [
    (r"token \(.*\)", "token (PATH)"),
    (r"\b[0-9a-f]{16}\b", "SERIAL"),
    (r"(?<=lot )(ID 0x|\d+ \(0x)[0-9a-f]{4,8} *", r"\1SLOT"),
    (r"(?<=lot )\d{5,}", "SLOT"),
    # Each token has flags that are not true of the other.
    (r"other flags=0x\w+", "other flags"),
]


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    Account(folder).run(KEYS)
    return folder


def transcript(account, script, keys):
    account.env["KEYS"] = str(keys)
    printed = ""
    for line in script.strip().splitlines():
        command = line.strip().removeprefix("! ")
        output = account.run(f"set +e; ({command}) 2>stderr; echo status $?")
        has_failed = not output.endswith("status 0\n")
        assert has_failed == (command != line.strip()), (account.home, line, account.read("stderr"))
        for pattern, mask in MASKS:
            output = re.sub(pattern, mask, output)
        printed += f"$ {command}\n{output}"
    return printed


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_runs_alike(name, tmp_path, keys):
    sides = on_debian(tmp_path / "debian"), on_drop_in(tmp_path / "drop-in")
    with ThreadPoolExecutor() as pool:
        debian, drop_in = pool.map(lambda side: transcript(side, SCRIPTS[name], keys), sides)
    lines = debian.splitlines(), drop_in.splitlines()
    assert drop_in == debian, "\n".join(unified_diff(*lines, "Debian", "drop-in", lineterm=""))
