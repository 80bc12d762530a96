"""A throwaway home folder, and programs run in it as its owner would run them."""

import os
import shlex
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

from .header import ROOT

MODULE = Path(os.environ.get("JETON_MODULE", ROOT / "target/release/libjeton.so")).resolve()
COMMAND = Path(os.environ.get("JETON_COMMAND", ROOT / "target/release/jeton")).resolve()
DROP_IN = Path(os.environ.get("JETON_DROP_IN", ROOT / "target/softhsm")).resolve()
LABEL, PIN, SO_PIN = "demo", "user-pin-1", "so-pin-123"
TIMEOUT_SECONDS = 120


class Account:
    """Commands are shell lines, as in the docs, with `$MODULE`, `$JETON` and `$PIN` set."""

    def __init__(self, home, uid=None, groups=()):
        self.home, self.uid, self.server = home, uid, None
        self.identity = {} if uid is None else {"user": uid, "group": uid, "extra_groups": groups}
        self.env = {
            "HOME": str(home),
            "PATH": "/usr/sbin:/usr/bin:/sbin:/bin",
            "LC_ALL": "C.UTF-8",
            "MODULE": str(MODULE),
            "JETON": str(COMMAND),
            "PIN": PIN,
            "SO_PIN": SO_PIN,
        }

    def configure(self, settings=""):
        """Writes the configuration: a cheap PIN hash, and `settings` in TOML."""
        self.env |= {
            "JETON_CONF": str(self.write("jeton.toml", f'kdf_cost = "test"\n{settings}')),
            "JETON_DIR": str(self.home / "tokens"),
            "JETON_LOG": "error",
            "JETON_LOG_FILE": str(self.home / "jeton.log"),
        }
        if self.server:
            self.server.serve(self)

    def write(self, name, content):
        path = self.home / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def read(self, name):
        return (self.home / name).read_bytes()

    def run(self, line, *, succeeds=True):
        """Returns what the command printed, on either stream."""
        with self._process(line, subprocess.PIPE) as process:
            printed = process.communicate(timeout=TIMEOUT_SECONDS)[0].decode(errors="replace")
        status = process.returncode
        # From 126 on, the program was missing or died, which no test expects.
        as_expected = status == 0 if succeeds else status in [*range(1, 126), 255]
        assert as_expected, f"status {status} from: {line}\n{printed}"
        return printed

    @contextmanager
    def background(self, line):
        """Runs a server until the block ends."""
        log = self.home / f"{Path(shlex.split(line)[0]).name}.out"
        with log.open("wb") as output, self._process(f"exec {line}", output) as process:
            try:
                yield process
            finally:
                print(log.read_text(errors="replace"))

    @contextmanager
    def _process(self, line, output):
        with subprocess.Popen(
            ["bash", "-euo", "pipefail", "-c", line],
            cwd=self.home,
            env=self.env,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            **self.identity,
        ) as process:
            try:
                yield process
            finally:
                if process.returncode is None:
                    with suppress(ProcessLookupError):
                        os.killpg(process.pid, signal.SIGKILL)
