"""Accounts that are alike but for whose `softhsm2-util` and `$MODULE` they have."""

from . import DROP_IN, Account
from .softhsm import LIBRARY

DEBIAN_TOOL = "/usr/bin/softhsm2-util"
DROP_IN_LIBRARY = DROP_IN / "lib/softhsm/libsofthsm2.so"

# `init LABEL` makes a token, `on LABEL` and `p11` log a client in, and `put FILE` imports.
FUNCTIONS = """
init() { softhsm2-util --init-token --free --label "$1" --pin 1234 --so-pin 5678; }
on() { pkcs11-tool --module "$MODULE" --token-label "$1" --login --pin 1234 "${@:2}"; }
p11() { GNUTLS_PIN=1234 p11tool --provider "$MODULE" --login "$@"; }
put() { softhsm2-util --token a --pin 1234 --label key --id 01 --import "$@"; }
field() { softhsm2-util --show-slots | sed -n "s/^ *$1: *//p" | head -1; }
"""


def on_debian(home):
    (home / "tokens").mkdir(parents=True)
    account = Account(home)
    account.env |= {
        "SOFTHSM2_CONF": str(account.write("conf", f"directories.tokendir = {home}/tokens\n")),
        "BASH_ENV": str(account.write("functions", FUNCTIONS)),
        "MODULE": LIBRARY,
    }
    return account


def on_drop_in(home):
    assert (DROP_IN / "bin/softhsm2-util").exists(), "run `make softhsm`"
    account = on_debian(home)
    account.env |= {"PATH": f"{DROP_IN}/bin:{account.env['PATH']}", "MODULE": str(DROP_IN_LIBRARY)}
    return account
