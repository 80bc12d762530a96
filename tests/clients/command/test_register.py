"""`jeton register`, always in a throwaway home, and judged by the program that it is for."""

import shutil
from pathlib import Path

import pytest
from support import COMMAND, MODULE, PIN


def test_p11_kit(new_account):
    # p11-kit ignores root's home folder.
    account = new_account()
    account.env["JETON"] = shutil.copy(COMMAND, Path(account.env["MODULE"]).parent)
    account.env |= {"JETON_PIN": PIN, "JETON_SO_PIN": PIN}
    account.run('"$JETON" init --label registered --kdf-cost test')
    assert "Registered in" in account.run('"$JETON" register p11-kit')
    assert "token: registered" in account.run("p11-kit list-modules")
    assert "Already" in account.run('"$JETON" register p11-kit')
    assert "Removed" in account.run('"$JETON" register p11-kit --remove')
    assert account.env["MODULE"] not in account.run("p11-kit list-modules")
    assert "Not registered" in account.run('"$JETON" register p11-kit --remove')


def test_p11_kit_keeps_the_users_own_settings(bare, account):
    account.write("modules/jeton.module", "priority: 5\nmodule: /old/libjeton.so\n")
    bare("register p11-kit --dir modules")
    assert account.read("modules/jeton.module").decode() == f"module: {MODULE}\npriority: 5\n"


def test_a_system_wide_p11_kit_folder_is_made_for_all_to_read(bare, account):
    account.run('umask 022; "$JETON" register p11-kit --dir etc/pkcs11/modules')
    modes = account.run("stat -c %a etc/pkcs11 etc/pkcs11/modules etc/pkcs11/modules/jeton.module")
    assert modes.split() == ["755", "755", "644"]
    bare.fails(6, "register nss --dir missing")
    assert "directory" in bare.fails(6, "register openssh --module etc")


def test_nss_before_and_after_its_database_exists(jeton, account):
    modules = "modutil -dbdir sql:.pki/nssdb -list"
    jeton("register nss")
    account.run("certutil -N -d sql:.pki/nssdb --empty-password")
    assert "token: demo" in account.run(modules)
    jeton("register nss --remove")
    assert "Jeton" not in account.run(modules)
    assert "NSS Certificate DB" in account.run(modules)


def test_each_firefox_profile_is_changed_and_then_as_it_was(jeton, account):
    assert "no Firefox profile" in jeton.fails(4, "register firefox")
    profiles = [account.home / ".mozilla/firefox/a b.default", account.home / "elsewhere"]
    account.write(
        ".mozilla/firefox/profiles.ini",
        f"[Profile0]\r\nPath=a b.default\r\n\r\n[Profile1]\nIsRelative=0\nPath={profiles[1]}\n",
    )
    for profile in profiles:
        profile.mkdir()
        account.run(f"certutil -N -d 'sql:{profile}' --empty-password")
    before = [(profile / "pkcs11.txt").read_bytes() for profile in profiles]
    module = account.write("my modules/libjeton.so", MODULE.read_bytes())
    jeton("register firefox")
    jeton("register firefox --module", module)
    for profile in profiles:
        listed = account.run(f"modutil -dbdir 'sql:{profile}' -list")
        assert listed.count("token: demo") == 1
        assert str(module) in listed
    jeton("register firefox --remove")
    assert [(profile / "pkcs11.txt").read_bytes() for profile in profiles] == before


def test_an_entry_from_modutil_is_recognised(bare, account):
    account.run("""
        certutil -N -d sql:. --empty-password
        modutil -dbdir sql:. -add Mine -libfile "$MODULE" -force
    """)
    assert "Already" in bare("register nss --dir sql:.")
    bare("register nss --dir . --remove")
    assert "Mine" not in account.run("modutil -dbdir sql:. -list")


@pytest.mark.parametrize("name", ['a"b', "a\nname=b", "a$HOME"])
def test_a_path_that_would_be_misread_is_refused(bare, account, name):
    bare.fails(5, "register nss --module", account.write(name, ""))
    assert not (account.home / ".pki").exists()


def test_the_printed_lines_work(jeton, account):
    jeton("keygen --label LABEL p256")
    jeton("keygen --label secret aes")
    for program in ["openssh", "openssl", "java"]:
        account.write(program, jeton(f"register {program}"))
    assert f"pkcs11provider {MODULE}" in account.run("ssh -G -F openssh localhost")
    account.run("""
        OPENSSL_CONF=openssl openssl dgst -engine pkcs11 -keyform engine -passin env:PIN \
            -sign pkcs11:object=LABEL -out signature message
    """)
    jeton("verify --label LABEL --signature signature message")
    keytool = "keytool -list -storetype PKCS11 -addprovider SunPKCS11 -providerarg java"
    assert "secret, SecretKeyEntry" in account.run(f"{keytool} -storepass:env PIN")
