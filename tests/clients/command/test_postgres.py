"""Every command on a PostgreSQL store, and tokens moving between the two stores."""

from support import PIN, SO_PIN
from support.keys import make_identity


def test_every_command(bare, account, store):
    jeton, sign = bare, "sign --token shared --label k message"
    account.env |= {"JETON_STORE": store, "SOFTHSM2_CONF": "softhsm2.conf", "JETON_NEW_PIN": PIN}
    make_identity(account, "web", "ec")
    account.run(f"""
        mkdir softhsm && echo "directories.tokendir = $HOME/softhsm" > softhsm2.conf
        softhsm2-util --init-token --free --label old --pin {PIN} --so-pin {SO_PIN}
        softhsm2-util --import web.key --token old --label web --id 01 --pin {PIN}
    """)
    assert jeton.json("list") == []
    jeton("init --label shared")
    jeton("keygen --label k ed25519")
    signature = jeton(sign)
    for line in [
        "import web.pem",
        "sign --label k --output signature message",
        "verify --label k --signature signature message",
        "user add ann",
        "pin change --user ann",
        "user remove ann",
        "pin reset",
        "rekey",
        "delete --yes --label web",
        "migrate softhsm softhsm",
    ]:
        jeton(line)
    assert jeton("export --token old").encode() == account.read("web.pub")
    assert jeton.json("check --token shared")["sound"] == 2
    assert "tries left: 9" in jeton.fails(3, sign, JETON_PIN="wrong")
    diagnosis = jeton("doctor")
    assert "postgresql://" in diagnosis and "hunter2" not in diagnosis
    assert not (account.home / "tokens").exists()

    jeton("backup --token shared file")
    jeton("restore file", JETON_STORE=None)
    assert jeton(sign, JETON_STORE=None) == signature
    jeton("keygen --label local aes", JETON_STORE=None)
    jeton("backup --overwrite file", JETON_STORE=None)
    jeton("restore --replace file")
    assert len(jeton.objects("--token shared")) == 3
    jeton("delete --yes --token shared")
    assert [token["label"] for token in jeton.json("list")] == ["old"]
    jeton("restore file")
    assert jeton(sign) == signature


def test_a_server_that_is_away(bare, account):
    account.env["JETON_STORE"] = f"postgresql://jeton:hunter2@/db?host={account.home}"
    for printed in [bare.fails(7, "list"), bare("doctor", status=1)]:
        assert "cannot reach" in printed and "hunter2" not in printed
