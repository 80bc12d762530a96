"""Debian's SoftHSM, with a token folder in an account."""

from contextlib import contextmanager

from . import DROP_IN, PIN, SO_PIN, OldModule

LIBRARY = "/usr/lib/softhsm/libsofthsm2.so"
DROP_IN_LIBRARY = DROP_IN / "lib/softhsm/libsofthsm2.so"


class SoftHsm(OldModule):
    def __init__(self, account):
        super().__init__(LIBRARY)
        self.account, self.folder = account, account.home / "softhsm"
        self.folder.mkdir()

    def make_token(self, label, pin=PIN):
        """Returns its slot."""
        printed = self.account.run(
            f"softhsm2-util --init-token --free --label '{label}' --pin {pin} --so-pin {SO_PIN}"
        )
        return int(printed.split()[-1])

    @contextmanager
    def session(self, slot):
        with self.initialized():
            yield self.open(slot, PIN)

    def files(self):
        files = [path for path in self.folder.rglob("*") if path.is_file()]
        return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}
