"""From nothing to a signature: no root, no configuration, no environment."""

import stat

from support.recipes import recipe


def test_the_recipes_make_a_token_and_sign(new_account):
    account = new_account()
    account.run(recipe("A token"))
    assert "Verified OK" in account.run(recipe("OpenSC"))

    folder = account.home / ".local/share/jeton"
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert {stat.S_IMODE(file.stat().st_mode) for file in folder.iterdir()} == {0o600}


def test_listing_slots_writes_nothing(new_account):
    account = new_account()
    assert "uninitialized" in account.run('pkcs11-tool --module "$MODULE" --list-slots')
    assert list(account.home.iterdir()) == []
