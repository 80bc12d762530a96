"""GnuTLS's p11tool and certtool, directly and through p11-kit."""

import sysconfig

import pytest
from support import PIN
from support.keys import make_identity
from support.recipes import recipe

P11TOOL = 'p11tool --provider "$MODULE"'
PROXY = f"/usr/lib/{sysconfig.get_config_var('MULTIARCH')}/p11-kit-proxy.so"


@pytest.fixture
def user(user):
    user.env["GNUTLS_PIN"] = PIN
    return user


def test_recipe(user):
    assert "Verifying against public key in the token... ok" in user.run(recipe("GnuTLS"))
    assert "ED25519" in user.run("openssl pkey -pubin -in edwards.pem -text -noout")


@pytest.mark.parametrize("key", ["rsa --bits 2048", "ecdsa --curve secp384r1", "ed25519"])
def test_generated_key_signs_a_certificate(user, key):
    user.write("template", "cn = alice\nca\ncert_signing_key\nexpiration_days = 1\n")
    user.run(f"""
        {P11TOOL} --login --generate-privkey {key} --label alice pkcs11:token=demo
        certtool --provider "$MODULE" --generate-self-signed --template template \\
            --load-privkey 'pkcs11:token=demo;object=alice;type=private' \\
            --load-pubkey 'pkcs11:token=demo;object=alice;type=public' --outfile alice.pem
        openssl verify -check_ss_sig -CAfile alice.pem alice.pem
    """)


@pytest.mark.parametrize("kind", ["rsa", "ec", "ed25519"])
def test_import_sign_export_delete(user, kind):
    make_identity(user, "alice", kind)
    write = f"{P11TOOL} --login --write --label alice --id 01"
    uri = "pkcs11:token=demo;object=alice"
    printed = user.run(f"""
        {write} --load-privkey alice.key pkcs11:token=demo
        {write} --load-pubkey alice.pub pkcs11:token=demo
        {write} --load-certificate alice.pem pkcs11:token=demo
        {P11TOOL} --login --hash sha512 --test-sign '{uri}'
        {P11TOOL} --export '{uri};type=cert' | openssl x509 | cmp - alice.pem
    """)
    assert "Verifying against public key in the token... ok" in printed
    user.run(f"{P11TOOL} --login --batch --delete '{uri}'")
    assert "No matching" in user.run(f"{P11TOOL} --login --list-all '{uri}'", succeeds=False)


def test_only_the_so_marks_a_certificate_trusted(user):
    make_identity(user, "root", "ec")
    write = f"{P11TOOL} --write --mark-trusted --mark-ca --label root --load-certificate root.pem"
    user.run(f"{write} --login pkcs11:token=demo", succeeds=False)
    user.run(f'GNUTLS_SO_PIN="$SO_PIN" {write} --so-login pkcs11:token=demo')
    assert "CKA_TRUSTED" in user.run(f"{P11TOOL} --list-all-trusted pkcs11:token=demo")


def test_registered_module_works_by_uri_and_through_the_proxy(new_account):
    account = new_account()
    account.run(recipe("A token"))
    # Leaves out the machine's other modules: the only token is this test's.
    account.run("""
        mkdir -p ~/.config/pkcs11
        echo 'user-config: only' > ~/.config/pkcs11/pkcs11.conf
    """)
    assert "token: demo" in account.run(recipe("p11-kit"))

    account.env["GNUTLS_PIN"] = PIN
    account.run("""
        p11tool --login --generate-privkey rsa --bits 2048 --label alice pkcs11:token=demo
        p11tool --login --test-sign 'pkcs11:token=demo;object=alice'
    """)
    account.env["MODULE"] = PROXY
    assert "Verified OK" in account.run(recipe("OpenSC"))
    assert "Verification successful" in account.run(recipe("OpenSSL"))
