"""The command's output arrives whole or not at all."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from support import COMMAND

WRITERS = ["backup", "sign message --output", "export --output"]
FULL_DISK = 0
ENDINGS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]
FILE_SYSTEMS = ["", "tmpfile", "tmpfile noreplace", "tmpfile noreplace link"]


@pytest.fixture(scope="module")
def shim(tmp_path_factory):
    library = tmp_path_factory.mktemp("shim") / "interrupt.so"
    source = Path(__file__).with_name("interrupt.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    return str(library)


@pytest.fixture
def out(jeton, account):
    """An empty folder, beside a token with a key."""
    jeton("keygen --label k ed25519")
    (account.home / "out").mkdir()
    return account.home / "out"


@pytest.fixture
def interruptible():
    """A shell starts its background jobs with SIGINT ignored, which children inherit."""
    before = {it: signal.signal(it, signal.default_int_handler) for it in ENDINGS}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("lacks", ["", "tmpfile"])
@pytest.mark.parametrize("writer", WRITERS)
def test_an_interrupted_write_leaves_the_folder_as_it_was(jeton, out, shim, writer, lacks):
    (out / "old").write_bytes(b"old")
    # Nothing can tidy up after SIGKILL, so there the file must have no name.
    for cause in [FULL_DISK, *ENDINGS, *([] if lacks else [signal.SIGKILL])]:
        for target in ["out/new", "out/old --overwrite"]:
            fault = {"LD_PRELOAD": shim, "LACKS": lacks, "SIGNAL": str(int(cause))}
            message = jeton.fails(-cause or 7, f"{writer} {target}", **fault)
            assert cause != FULL_DISK or "No space left" in message
            assert contents(out) == {"old": b"old"}


def test_a_full_disk_leaves_an_empty_file_empty(jeton, out, shim):
    (out / "empty").touch()
    jeton.fails(7, "export --output out/empty", LD_PRELOAD=shim, SIGNAL=str(FULL_DISK))
    assert contents(out) == {"empty": b""}


@pytest.mark.parametrize("lacks", FILE_SYSTEMS)
def test_any_file_system_takes_a_backup(jeton, out, shim, lacks):
    (out / "dangling").symlink_to("nowhere")
    assert "File exists" in jeton.fails(7, "backup out/dangling", LD_PRELOAD=shim, LACKS=lacks)
    (out / "dangling").unlink()
    for line in ["backup out/file", "backup --overwrite out/file"]:
        jeton(line, LD_PRELOAD=shim, LACKS=lacks)
        assert list(contents(out)) == ["file"]
        assert (out / "file").stat().st_mode & 0o777 == 0o600
    assert jeton.json("restore out/file", JETON_DIR="elsewhere")["objects"] == 2


@pytest.mark.usefixtures("out")
@pytest.mark.parametrize("writer", WRITERS)
def test_output_that_nothing_takes_is_a_failure(account, writer):
    for redirection in [">&-", "<&- >&-", "1</dev/null", ">/dev/full"]:
        assert "writ" in account.run(f'"$JETON" {writer} - {redirection}', succeeds=False)
    for redirection in [">/dev/null", "1<>/dev/null"]:
        account.run(f'"$JETON" {writer} - {redirection}')

    reader, pipe = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [COMMAND, *writer.split(), "-"],
        cwd=account.home,
        env=account.env,
        stdout=pipe,
        stderr=subprocess.PIPE,
        check=False,
    )
    os.close(pipe)
    assert done.returncode == 7 and b"Broken pipe" in done.stderr
