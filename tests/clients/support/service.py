"""`jeton serve` in the background, and a client that writes the frames itself."""

import re
import socket
from contextlib import contextmanager, suppress
from signal import SIGHUP

from .header import ROOT
from .loopback import wait_for

_WIRE = (ROOT / "src/service/wire/mod.rs").read_text()
VERSION = int(re.search(r"VERSION: u32 = (\d+)", _WIRE)[1])
ALL_RIGHTS = 'tokens = "*"\nrights = ["sign", "create"]\n'


class Server:
    def __init__(self, process, output):
        self.process, self.output = process, output

    def printed(self):
        return self.output.read_text()

    def wait_for(self, text, times=1):
        """Returns the rest of each line that has the text."""
        wait_for(lambda: self.printed().count(text) >= times or self.process.poll() is not None)
        assert self.printed().count(text) >= times, self.printed()
        return re.findall(re.escape(text) + "(.*)", self.printed())

    def reload(self, outcome="Reloaded"):
        before = self.printed().count(outcome)
        self.process.send_signal(SIGHUP)
        self.wait_for(outcome, before + 1)


@contextmanager
def serving(account, options="--listen unix:socket", *, prefix="", ready="Listening on"):
    """A server that logs as it does by default. `prefix` is a command that starts it."""
    output = account.home / f"server-{len(list(account.home.glob('server-*')))}.out"
    output.touch()
    output.chmod(0o666)
    line = f'env -u JETON_LOG -u JETON_LOG_FILE {prefix} "$JETON" serve {options} 2>{output}'
    with account.background(line) as process:
        server = Server(process, output)
        try:
            server.wait_for(ready)
            yield server
        finally:
            print(server.printed())


def connect(account):
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(60)
    connection.connect(str(account.home / "socket"))
    return connection


def greet(connection, application=None):
    """Returns the application's key, or else `None`."""
    hello = bytes([VERSION]) + (b"\1" + application if application else b"\0") + b"\0"
    connection.sendall(len(hello).to_bytes(4, "big") + hello)
    welcome = connection.recv(4096)[4:]
    return welcome[1:17] if welcome[0] == 0 else None


def has_ended(connection):
    with suppress(ConnectionError):
        return connection.recv(1) == b""
    return True
