"""Authenticode signatures by osslsigncode."""

import pytest
from support.keys import import_identity
from support.recipes import recipe


@pytest.mark.parametrize("kind", ["rsa", "ec"])
def test_recipe(user, kind):
    import_identity(user, "publisher", kind)
    user.write("setup.ps1", 'Write-Output "hello"\r\n')
    assert "Signature verification: ok" in user.run(recipe("osslsigncode"))
