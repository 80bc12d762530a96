"""A token in an image's layer. `make test-overlay` runs this, since it needs user namespaces."""

import shlex

import pytest

CONTAINER = """
    mount -t overlay overlay -o lowerdir=tokens,upperdir=upper,workdir=work merged
    export JETON_DIR=$HOME/merged
    {first}
    "$JETON" keygen aes --label new
    "$JETON" check
"""


@pytest.mark.parametrize(
    "first",
    [
        '"$JETON" sign --label key --output signature message',
        'pkcs11-tool --module "$MODULE" --slot 0 --login --pin "$PIN" -O | grep Private',
    ],
)
def test_the_first_process_in_a_container_finds_the_token(jeton, account, first):
    jeton("keygen ed25519 --label key")
    script = shlex.quote(CONTAINER.format(first=first))
    printed = account.run(f"mkdir upper work merged; unshare -Urm bash -euo pipefail -c {script}")
    assert "3 objects sound" in printed
    assert len(jeton.objects()) == 2
