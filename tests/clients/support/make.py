"""The Makefile's targets, on the files under test and with no new build."""

import os
import subprocess

from . import COMMAND, DROP_IN, MODULE
from .header import ROOT


def make(*arguments):
    built = ["BUILD=target/include/pkcs11.h notices", f"COMMAND={COMMAND}", f"MODULE={MODULE}"]
    built.append(f"DROP_IN={DROP_IN}")
    environment = {k: v for k, v in os.environ.items() if k not in ("MAKEFLAGS", "DESTDIR")}
    subprocess.run(["make", "-s", "-C", ROOT, *built, *arguments], check=True, env=environment)


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())
