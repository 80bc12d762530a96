"""Objects that other programs leave under one ID."""

from support import PIN
from support.keys import TOOL


def test_delete_names_the_key_that_keytool_left_unlabelled(jeton, account):
    account.run(f"""
        printf 'name = Jeton\\nlibrary = %s\\nslotListIndex = 0\\n' "$MODULE" > jeton.cfg
        keytool -keystore NONE -storetype PKCS11 -addprovider SunPKCS11 -providerArg jeton.cfg \\
            -storepass {PIN} -genkeypair -alias release -keyalg EC -dname CN=release
    """)
    jeton("keygen --label other aes")
    assert "Deleted 1 object" in jeton("delete --yes --label release")
    note, command = jeton.stderr.splitlines()
    assert "private key without a label" in note
    jeton(command.strip().removeprefix("jeton"), "--yes")
    assert jeton.stderr == ""
    assert jeton.objects() == [("other", "secret key")]


def test_copies_of_a_public_key_count_as_one(jeton, account):
    jeton("keygen --label k --id 01 ed25519")
    jeton("keygen --label r --id 02 rsa:1024")
    jeton("export --label r --format der --output der")
    jeton("sign --label r --output signature message")
    account.run(f"{TOOL} --write-object der --type pubkey --id 02")
    assert jeton("export --id 02 --format openssh").endswith(" r\n")
    jeton("verify --id 02 --signature signature message")
    assert "3 public keys to choose from" in jeton.fails(2, "export")
