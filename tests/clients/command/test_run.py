"""`jeton run`: throwaway tokens, the command's streams, signals and status, and the manifest."""

import json
import os
import pty
import shlex
import signal
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import COMMAND, MODULE
from support.account import TIMEOUT_SECONDS
from support.header import ROOT
from support.recipes import recipe

PAGE = "testing-with-jeton.md"
TOKEN = '[[token]]\nlabel = "a"\n'
KEY = TOKEN + '[[token.key]]\nlabel = "k"\n'
TOOL = 'pkcs11-tool --module "$JETON_MODULE"'
SIGN = f'{TOOL} --login --pin "$JETON_PIN" --sign -m ECDSA-SHA256 -f openssl -i message -o sig'

# Takes one signal at a time, so that a second SIGINT would show before the SIGTERM that ends it.
LISTENER = """
import signal
wanted = {signal.SIGHUP, signal.SIGINT, signal.SIGUSR1, signal.SIGTERM}
signal.pthread_sigmask(signal.SIG_BLOCK, wanted)
print("ready", flush=True)
while (got := signal.sigwait(wanted)) != signal.SIGTERM:
    print(got.name, flush=True)
raise SystemExit(42)
"""


@pytest.fixture(autouse=True)
def scratch(bare, account):
    """The place for the folders, where no test may leave one."""
    folder = account.home / "scratch"
    folder.mkdir()
    account.env |= {"TMPDIR": str(folder), "PATH": f"{COMMAND.parent}:{account.env['PATH']}"}
    yield folder
    assert not list(folder.iterdir())


@contextmanager
def started(account, *words, before=(), **options):
    options = {"stdin": subprocess.PIPE, "start_new_session": not before} | options
    line = [*before, COMMAND, "run", *words]
    with subprocess.Popen(
        line, cwd=account.home, env=account.env, stdout=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_the_first_recipe_makes_a_key_on_the_one_empty_token(bare, account):
    page = (ROOT / "docs" / PAGE).read_text()
    assert "signer" in account.run(page.split("```sh\n")[1].split("```")[0])
    assert [token["label"] for token in json.loads(bare("run -- jeton list --json"))] == ["test"]
    assert json.loads(bare("run jeton list --objects --json")) == []
    assert "Jeton test" in bare("run -- sh -c", f"{TOOL} -L")
    shown = bare("run -- sh -c", "echo $JETON_MODULE $JETON_PIN $JETON_SO_PIN")
    assert shown.split() == [str(MODULE), "123456", "12345678"]
    assert bare("run -- sh -c", 'stat -c %a "$JETON_DIR/.."') == "700\n"


def test_nothing_of_the_users_own_is_read_or_changed(jeton, account):
    def own_files():
        return {path: path.read_bytes() for path in (account.home / "tokens").iterdir()}

    before = own_files()
    broken = str(account.write(".config/jeton/config.toml", "not TOML"))
    store = f"postgresql:///none?host={account.home}"
    script = "jeton init --label more && jeton keygen --token test --label k aes && jeton list"
    for conf in [broken, None]:
        listed = jeton("run -- sh -c", script, JETON_CONF=conf, JETON_STORE=store)
        assert "more" in listed
        assert "demo" not in listed
    assert "demo" not in jeton("run -- env -u JETON_DIR jeton list")
    assert own_files() == before
    assert "--softhsm" in jeton.fails(2, "run --softhsm -- true")


def test_a_run_within_a_run_has_its_own_tokens(bare):
    script = "jeton keygen -l outer aes >&2; jeton run jeton keygen -l outer p256 >&2"
    found = json.loads(bare("run -- sh -ec", f"{script}; jeton list --objects --json"))
    assert [key["key_type"] for key in found] == ["aes:256"]


def test_200_runs_at_once_do_not_meet(account):
    script = 'jeton keygen --label k aes >/dev/null && echo "$JETON_DIR"'
    printed = account.run(f"seq 200 | xargs -P 200 -I % jeton run -- sh -c '{script}'")
    assert len(set(printed.splitlines())) == 200


def test_the_streams_and_arguments_are_the_commands(bare, account):
    assert bare("run -- cat", stdin=b"\xff\0in") == "\udcff\0in"
    assert bare.stderr == ""
    assert bare("run echo --softhsm --manifest -- x") == "--softhsm --manifest -- x\n"
    assert "standard input" in bare.fails(2, "run --manifest - -- cat", stdin=TOKEN.encode())
    probe = "sh -c 'ls /proc/self/fd; grep -E \"^Sig(Blk|Ign)\" /proc/self/status'"
    for start in ["env", "env --ignore-signal=HUP,CHLD --block-signal=USR1"]:
        assert account.run(f"{start} jeton run -- {probe}") == account.run(f"{start} {probe}")


@pytest.mark.parametrize(
    ("script", "status"),
    [("exit 0", 0), ("exit 3", 3), ("exit 255", 255)]
    + [(f"kill -{number} $$", -number) for number in [2, 9, 11, 13, 15]],
)
def test_it_ends_as_the_command_does(bare, script, status):
    bare("run -- sh -c", f"ulimit -c 0; {script}", status=status)


def test_a_command_that_cannot_start(bare):
    assert "no-such-program: command not found" in bare.fails(127, "run -- no-such-program")
    assert "Permission denied" in bare.fails(126, "run -- ./message")
    bare.fails(2, "run")
    assert "/missing" in bare.fails(7, "run true", TMPDIR=f"{bare.account.home}/missing")


def test_signals_are_passed_on(account):
    with started(account, sys.executable, "-c", LISTENER) as run:
        assert run.stdout.readline() == "ready\n"
        for number in [signal.SIGINT, signal.SIGHUP, signal.SIGUSR1]:
            run.send_signal(number)
            assert run.stdout.readline() == f"{number.name}\n"
        run.terminate()
        assert run.wait(TIMEOUT_SECONDS) == 42


def test_a_terminals_signals_arrive_once(account):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-c", LISTENER]
    with started(account, *command, before=["setsid", "--ctty"], stdin=theirs) as run:
        os.close(theirs)
        assert run.stdout.readline() == "ready\n"
        # Held back, so that a second signal could not merge with the first.
        run.send_signal(signal.SIGSTOP)
        os.waitpid(run.pid, os.WUNTRACED)
        os.write(ours, b"\x03")
        assert run.stdout.readline() == "SIGINT\n"
        run.send_signal(signal.SIGCONT)
        run.send_signal(signal.SIGUSR1)
        assert run.stdout.readline() == "SIGUSR1\n"
        os.close(ours)
        assert run.stdout.readline() == "SIGHUP\n"
        run.terminate()
        assert run.wait(TIMEOUT_SECONDS) == 42


def test_a_signal_ends_the_set_up(account, scratch):
    slow = (f'[[token.key]]\nlabel = "{n}"\ntype = "rsa:16384"\n' for n in range(9))
    account.write("m.toml", TOKEN + "".join(slow))
    with started(account, "--manifest", "m.toml", "echo", "started") as run:
        wait_until(lambda: list(scratch.glob("*/tokens/*")))
        run.terminate()
        assert run.wait(TIMEOUT_SECONDS) == -signal.SIGTERM
        assert run.stdout.read() == ""


@pytest.mark.parametrize("kill", [os.kill, os.killpg])
def test_sigkill_takes_the_command_and_the_folder(account, scratch, kill):
    with started(account, "sh", "-c", "echo ready; exec sleep 600") as run:
        assert run.stdout.readline() == "ready\n"
        kill(run.pid, signal.SIGKILL)
        assert run.stdout.read() == ""
    wait_until(lambda: not list(scratch.iterdir()))


def test_a_folder_that_was_made_unwritable_goes_too(new_account):
    user = new_account()
    user.run("""
        mkdir tmp kept; touch kept/file; chmod 500 kept
        TMPDIR=tmp $JETON run -- sh -ec 'cd $JETON_DIR; mkdir -p a/b; ln -s ~/kept a/b/link
            chmod 0 a/b a .. .'
    """)
    assert user.run("ls -A tmp kept; stat -c %a kept").split() == ["kept:", "file", "tmp:", "500"]


def test_without_tmpdir_the_folder_is_the_runtime_one(bare, scratch):
    shown = bare("run printenv JETON_DIR", TMPDIR=None, XDG_RUNTIME_DIR=str(scratch))
    assert Path(shown).parents[1] == scratch
    shown = bare("run printenv JETON_DIR", TMPDIR=None, XDG_RUNTIME_DIR=f"{scratch}/missing")
    assert not Path(shown).parent.exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_manifest_of_the_docs(bare, account, encoding):
    text = recipe("The manifest", PAGE).replace("\n", "\r\n")
    account.write("in/tokens.toml", text.encode(encoding))
    account.write("in/alice.pin", "alice-pin\n")
    account.run("""
        openssl req -x509 -newkey ec -pkeyopt group:P-256 -noenc -subj /CN=w -keyout key -out cert
        openssl pkcs12 -export -inkey key -in cert -passout pass:changeit -out in/web.p12
    """)
    script = f"""
        test "$JETON_PIN $JETON_SO_PIN" = "user-pin officer-pin"
        grep -q "^legacy_mechanisms = true" "$JETON_CONF"
        {SIGN} --id 01
        JETON_PIN=alice-pin jeton verify --user alice --label signer --signature sig message
        JETON_PIN=alice-pin jeton sign --user alice --label web --output web.sig message
        openssl dgst -prverify key -signature web.sig message
    """
    printed = bare("run --manifest in/tokens.toml sh -ec", script, CI_SO_PIN="officer-pin")
    assert "Verified OK" in printed


def test_settings_bind_the_command_but_not_the_set_up(bare, account):
    account.write(
        "m.toml",
        KEY + 'type = "p256"\n[[token]]\nlabel = "b"\n[settings]\nfile_mode = 0o640\n'
        'mechanisms = ["CKM_ECDSA_SHA256"]\nmax_sessions = 1\n'
        "[settings.token.a]\nwrite_protected = true\n",
    )
    script = f"{SIGN} --token-label a; stat -c %a $JETON_DIR/*; {TOOL} -M"
    printed = bare("run -m m.toml sh -ec", script)
    assert "640" in printed
    assert "RSA" not in printed
    assert "protected" in bare.fails(5, "run -m m.toml jeton delete -t a -l k --yes")
    account.write("m.toml", "[settings]\nlegacy_mechanisms = true\n")
    assert "token=test" in bare("run -m m.toml jeton keygen --label k des3")


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("tokens = 1", 1, "`tokens`: there is no such key"),
        ('[token]\nlabel = "a"', 1, "[[token]]"),
        ('\n[[token]]\npin = "s3cret"', 2, "`label` is missing"),
        (f'[[token]]\nlabel = "{"x" * 33}"', 2, "32 bytes"),
        (TOKEN + TOKEN.replace('"a"', '"a "'), 3, "declared already (m.toml, line 1)"),
        (TOKEN + "pin = s3cret", 3, "quoted"),
        (TOKEN + 'pin = "s3cret', 3, "string"),
        (TOKEN + "pin = 773377", 3, "in quotes"),
        (TOKEN + 'pin = "s3c"', 3, "4 to 1024 bytes"),
        (TOKEN + 'pn = "s3cret"', 3, "`pn`"),
        (TOKEN + 'pin = { env = "UNSET" }', 3, "UNSET is not set"),
        (TOKEN + 'so_pin = { file = "none" }', 3, "cannot read none"),
        (TOKEN + '[[token.user]]\nname = "u"\n' * 2, 5, "declared already"),
        (KEY, 3, "`type` or `file`"),
        (KEY + 'type = "p257"', 5, "no type of key"),
        (KEY + 'type = "rsa:100"', 3, "not 100"),
        (KEY + 'type = "aes:64"', 3, "not 8"),
        (KEY + 'type = "des3"', 3, "legacy_mechanisms"),
        (KEY + 'type = "p192"', 3, "legacy_mechanisms"),
        (KEY + 'type = "aes"\nid = "xy"', 6, "hex"),
        (KEY + 'type = "aes"\nusage = ["sing"]', 6, "one of sign, encrypt"),
        (KEY + 'type = "aes"\nfile = "message"', 5, "`secret`"),
        (KEY + 'type = "aes"\n[[token.key]]\nlabel = "k"\ntype = "p256"', 6, "that label"),
        (KEY + 'file = "message"', 5, "no complete key"),
        ("[settings]\nstrict = true\n\nstrikt = true", 4, "`strikt`: there is no such setting"),
        ('[settings.token.a]\nmax_sessions = "s3cret"', 2, "whole number"),
        ('[settings]\nmechanisms = ["CKM_NONE"]', 2, "CKM_NONE"),
        ('[settings]\ndir = "tokens"', 2, "where the tokens are"),
        ("fail = [\n1]", 2, "fail"),
    ],
)
def test_a_mistake_is_named_by_its_line(bare, account, scratch, text, line, cause):
    account.write("m.toml", text)
    assert bare("run --manifest m.toml echo started", status=6) == ""
    assert bare.stderr.startswith(f"jeton: m.toml, line {line}: ")
    assert cause in bare.stderr
    assert not any(word in bare.stderr for word in ["s3c", "773377", str(scratch)])


def test_a_bad_rule_is_blamed_on_its_option(bare):
    assert bare.fails(2, "run --fail nonsense true").startswith("jeton: --fail 'nonsense': ")


@pytest.fixture
def project(account):
    """A user's repository, whose tests sign."""
    account.write("tests/tokens.toml", KEY + 'type = "p256"')
    account.write("Makefile", f"test:\n\t{SIGN.replace('$', '$$')}\n")
    return account


def test_the_step_for_github_actions(project):
    script = textwrap.dedent(recipe("GitHub Actions", PAGE).split("run: |\n")[1])
    project.run(script.split("\n", 1)[1])
    assert project.read("sig")


def test_the_dockerfiles_command(project):
    lines = dict(line.split(" ", 1) for line in recipe("Docker", PAGE).splitlines())
    project.run(shlex.join(json.loads(lines["ENTRYPOINT"]) + json.loads(lines["CMD"])))
    assert project.read("sig")


def test_the_pytest_fixture(project):
    project.write("tests/conftest.py", recipe("pytest", PAGE))
    test = """
        import os, subprocess, pytest

        @pytest.mark.parametrize("attempt", [1, 2])
        def test_it(hsm, attempt):
            assert os.path.isfile(hsm)
            subprocess.run("make test && jeton delete --label k --yes", shell=True, check=True)
    """
    project.write("tests/test_it.py", textwrap.dedent(test))
    assert "2 passed" in project.run(f"{sys.executable} -m pytest -q tests")


def test_rules_from_the_manifest_and_the_options_fail_calls_of_its_tokens_alone(bare, account):
    rule = '[[fail]]\nfunction = "C_GenerateRandom"\ncode = "CKR_RANDOM_NO_RNG"\n'
    account.write("tokens.toml", KEY + 'type = "p256"\n' + rule)
    run = '"$JETON" run --manifest tokens.toml --fail key=k,code=CKR_DEVICE_MEMORY -- sh -c'
    assert "CKR_DEVICE_MEMORY" in account.run(f"{run} '{SIGN}'", succeeds=False)
    account.run(f"{run} '{TOOL} --generate-random 8'", succeeds=False)
    assert "C_GenerateRandom: CKR_RANDOM_NO_RNG" in account.read("jeton.log").decode()

    bare("init --label lasting")
    bare("keygen --label k p256")
    account.run(f"{run} 'export JETON_DIR=tokens JETON_PIN=$PIN; {SIGN}'")


def test_rules_that_could_never_act_are_refused(bare, account):
    account.write("tokens.toml", "[settings]\nfor_testing = false\n")
    line = "run --manifest tokens.toml --fail C_Sign=CKR_DEVICE_ERROR -- true"
    assert "for_testing" in bare.fails(6, line)
