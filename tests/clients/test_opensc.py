"""OpenSC's pkcs11-tool."""

import os
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import ck
from support.keys import MESSAGE, TOOL, import_identity, make_identity

ANONYMOUS = 'pkcs11-tool --module "$MODULE"'
IV = "000102030405060708090a0b0c0d0e0f"


def test_self_test_finds_no_errors(user):
    user.run(f"{TOOL} --keypairgen --key-type rsa:2048 --id 01 --label generated")
    import_identity(user, "imported", "rsa", key_id="02")
    report = user.run(f"{TOOL} --test --allow-sw")
    assert "No errors" in report
    assert "ERR" not in report
    for part in ["SHA256-RSA-PKCS: OK", "RSA-X-509: OK", "RSA-PKCS-OAEP"]:
        assert part in report


def test_child_initialises_after_fork(user):
    assert "Calling C_Initialize in forked child" in user.run(f"{TOOL} --test-fork")


@pytest.mark.parametrize("initialize", ["IN", "IL"])
def test_threads_race_to_initialise(user, initialize):
    threads = f"--test-threads {initialize}GISLT0 " * 8
    # The tool sleeps for 30 seconds if it ends before its threads do, so it waits for input.
    report = user.run(f"sleep 1 | {ANONYMOUS} --use-locking {threads} --hash -m SHA256 -o hash")
    assert len(re.findall(r"C_GetInfo returned CKR_OK", report)) == 8
    assert "all threads have ended with CKR_OK" in report


@pytest.mark.parametrize(
    ("key_type", "mechanism", "options"),
    [
        ("rsa:2048", "SHA256-RSA-PKCS", "-sha256"),
        ("rsa:2048", "SHA384-RSA-PKCS-PSS", "-sha384 -sigopt rsa_padding_mode:pss"),
        ("EC:prime256v1", "ECDSA-SHA256", "-sha256"),
        ("EC:secp384r1", "ECDSA-SHA384", "-sha384"),
        ("EC:secp521r1", "ECDSA-SHA512", "-sha512"),
    ],
)
def test_generated_key_signs(user, session, key_type, mechanism, options):
    user.run(f"{TOOL} --keypairgen --key-type {key_type} --id 01")
    # OpenSC 0.23's own export of EC keys reads freed memory.
    [key] = session.find(CLASS=ck.CKO_PUBLIC_KEY)
    user.write("public", session.get(key, "PUBLIC_KEY_INFO"))
    # Past 1,024 bytes the tool signs in parts.
    user.write("long", MESSAGE * 200)
    for file in ["message", "long"]:
        signing = f"--id 01 -m {mechanism} --signature-format openssl -i {file}"
        user.run(f"{TOOL} --sign {signing} -o signature")
        assert "is valid" in user.run(f"{ANONYMOUS} --verify {signing} --signature-file signature")
        user.run(f"openssl dgst {options} -verify public -signature signature {file}")


def test_ed25519_signs(user):
    user.run(f"""
        {TOOL} --keypairgen --key-type EC:edwards25519 --id 01
        {TOOL} --sign --id 01 -m EDDSA -i message -o signature
        {ANONYMOUS} --read-object --type pubkey --id 01 -o public
        openssl pkeyutl -verify -pubin -inkey public -rawin -in message -sigfile signature
    """)


@pytest.mark.parametrize("kind", ["rsa", "ec"])
def test_import_list_read_delete(user, kind):
    import_identity(user, "alice", kind)
    user.run(f"{TOOL} --write-object message --type data --label note")

    public = user.run(f"{ANONYMOUS} --list-objects")
    assert "Public Key Object" in public
    assert "Certificate Object" in public
    assert "Private Key Object" not in public
    everything = user.run(f"{TOOL} --list-objects")
    assert "Private Key Object" in everything
    assert "warning" not in everything

    user.run(f"""
        {ANONYMOUS} --read-object --type cert --id 01 -o certificate
        openssl x509 -in alice.pem -outform DER | cmp - certificate
        {TOOL} --read-object --type data --label note -o note
        cmp note message
        {TOOL} --sign --id 01 -m {"SHA256-RSA-PKCS" if kind == "rsa" else "ECDSA-SHA256"} \\
            --signature-format openssl -i message -o signature
        openssl dgst -sha256 -verify alice.pub -signature signature message
    """)

    for object_type in ["privkey", "pubkey", "cert"]:
        user.run(f"{TOOL} --delete-object --type {object_type} --id 01")
    assert "alice" not in user.run(f"{TOOL} --list-objects")


@pytest.mark.parametrize(
    ("mechanism", "padding"),
    [
        ("RSA-PKCS", "pkcs1"),
        ("RSA-PKCS-OAEP --hash-algorithm SHA-1", "oaep"),
        ("RSA-PKCS-OAEP --hash-algorithm SHA256", "oaep -pkeyopt rsa_oaep_md:sha256"),
    ],
)
def test_rsa_decrypts(user, mechanism, padding):
    import_identity(user, "alice", "rsa")
    user.run(f"""
        openssl pkeyutl -encrypt -pubin -inkey alice.pub -in message -out sealed \\
            -pkeyopt rsa_padding_mode:{padding}
        {TOOL} --decrypt --id 01 -m {mechanism} -i sealed -o opened
    """)
    assert user.read("opened") == MESSAGE


def test_aes_encrypts_and_decrypts(user):
    user.write("key", bytes(range(32)))
    cipher = f"--id 01 -m AES-CBC-PAD --iv {IV}"
    user.run(f"""
        {TOOL} --write-object key --type secrkey --key-type AES:32 --id 01 --usage-decrypt
        {TOOL} --encrypt {cipher} -i message -o sealed
        openssl enc -aes-256-cbc -K {user.read("key").hex()} -iv {IV} -in message | cmp - sealed
        {TOOL} --decrypt {cipher} -i sealed -o opened
    """)
    assert user.read("opened") == MESSAGE


@pytest.mark.parametrize("point_form", ["", "--derive-pass-der"])
def test_ecdh_derives(user, point_form):
    import_identity(user, "alice", "ec")
    make_identity(user, "bob", "ec")
    user.run(f"""
        openssl pkey -pubin -in bob.pub -outform DER -out bob.der
        {TOOL} --derive {point_form} --id 01 -m ECDH1-DERIVE -i bob.der -o ours
        openssl pkeyutl -derive -inkey bob.key -peerkey alice.pub -out theirs
    """)
    assert user.read("ours") == user.read("theirs")


@pytest.mark.parametrize(
    ("wrapping_key", "mechanism"),
    [
        ("--keygen --key-type AES:32", "AES-KEY-WRAP"),
        ("--keygen --key-type AES:32", f"AES-CBC-PAD --iv {IV}"),
        ("--keypairgen --key-type rsa:2048", "RSA-PKCS"),
    ],
)
def test_wraps_and_unwraps(user, wrapping_key, mechanism):
    user.write("key", bytes(range(16)))
    user.run(f"""
        {TOOL} {wrapping_key} --id 01 --usage-wrap
        {TOOL} --write-object key --type secrkey --key-type AES:16 --id 02 --extractable
        {TOOL} --wrap --id 01 --application-id 02 -m {mechanism} -o wrapped
        {TOOL} --unwrap --id 01 --application-id 03 -m {mechanism} -i wrapped \\
            --key-type AES: --extractable
        {TOOL} --read-object --type secrkey --id 03 -o unwrapped
    """)
    assert user.read("key") not in user.read("wrapped")
    assert user.read("unwrapped") == user.read("key")


def test_key_that_always_authenticates_signs(user):
    user.run(f"""
        {TOOL} --keypairgen --key-type rsa:2048 --id 01 --always-auth
        {TOOL} --sign --id 01 -m SHA256-RSA-PKCS -i message -o signature
        {ANONYMOUS} --read-object --type pubkey --id 01 -o public
        openssl dgst -sha256 -verify public -signature signature message
    """)


def test_allowed_mechanisms_bind_the_key(user):
    user.run(f"{TOOL} --keypairgen --key-type rsa:2048 --id 01 --allowed-mechanisms RSA-PKCS")
    sign = f"{TOOL} --sign --id 01 -i message -o signature -m"
    user.run(f"{sign} RSA-PKCS")
    assert "CKR_MECHANISM_INVALID" in user.run(f"{sign} SHA256-RSA-PKCS", succeeds=False)


def test_pin_is_changed_and_reset(user):
    user.run(f"{TOOL} --keypairgen --key-type EC:prime256v1 --id 01")
    user.run(f"{TOOL} --change-pin --new-pin another-pin")
    assert "CKR_PIN_INCORRECT" in user.run(f"{TOOL} --list-objects", succeeds=False)
    assert "user PIN count low" in user.run(f"{ANONYMOUS} --list-slots")
    user.run(f'{ANONYMOUS} --login --login-type so --so-pin "$SO_PIN" --init-pin --new-pin "$PIN"')
    assert "Private Key Object" in user.run(f"{TOOL} --list-objects")


def test_parallel_jobs_all_sign(user):
    import_identity(user, "alice", "rsa")
    user.run("openssl dgst -sha256 -sign alice.key -out expected message")
    jobs = [
        f"""for round in $(seq {50 if "JETON_TEST_SOAK" in os.environ else 3}); do
                {TOOL} --sign --id 01 -m SHA256-RSA-PKCS -i message -o signature{job}
                cmp signature{job} expected
            done"""
        for job in range(64)
    ]
    with ThreadPoolExecutor(len(jobs)) as pool:
        list(pool.map(user.run, jobs))


def test_running_application_sees_a_new_token(user, module, session):
    blank = module.slots()[-1]
    user.run(f'{ANONYMOUS} --slot {blank} --init-token --label second --so-pin "$SO_PIN"')
    assert module.slots() == [session.slot, blank, blank + 1]
    info = ck.CK_TOKEN_INFO()
    module.C_GetTokenInfo(blank, info)
    assert bytes(info.label).rstrip() == b"second"
    assert session.find(CLASS=ck.CKO_PROFILE)
