"""`jeton serve` on an account's tokens."""

import subprocess

from .account import COMMAND


class Server:
    process = None

    def serve(self, account):
        """Starts anew, with the account's present configuration, and makes the account a client."""
        self.stop()
        address = f"unix:{account.home}/served"
        self.process = subprocess.Popen(
            [COMMAND, "serve", "--listen", address],
            env={name: value for name, value in account.env.items() if name != "JETON_SERVER"},
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        assert "Listening on" in (said := self.process.stderr.readline()), said
        account.env["JETON_SERVER"], account.server = address, self

    def stop(self):
        if self.process:
            self.process.kill()
            print(self.process.communicate()[1])
            self.process = None
