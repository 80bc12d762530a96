"""The last release beside this build. `make test-released` builds it and runs this."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import MODULE
from support.header import ROOT

RELEASED = Path(os.environ["JETON_RELEASED"])
KEYS_EACH = 300
WRITER = """
import os, sys
from support import PIN, Module, ck

module, name, count, ending = Module(sys.argv[1]), sys.argv[2], int(sys.argv[3]), sys.argv[4]
for number in range(count):
    if number % 50 == 0:
        module.C_Initialize(None)
        session = module.open(0, PIN)
    label = f"{name} {number}".encode()
    session.secret_key(ck.CKK_GENERIC_SECRET, label, LABEL=label, TOKEN=True)
    (key,) = session.find(LABEL=label)
    assert session.get(key) == label
    if number % 50 == 49 and number + 1 < count:
        module.C_Finalize(None)
if ending == "finalize":
    module.C_Finalize(None)
elif ending != "exit":
    os.kill(os.getpid(), int(ending))
"""


@pytest.mark.parametrize("maker", [RELEASED / "jeton", "$JETON"], ids=["released", "this"])
def test_both_write_to_one_token_and_nothing_is_lost(on_either_store, account, maker):
    account.run(f'"{maker}" init --label demo')
    account.write("writer.py", WRITER)
    # The binding asks Cargo for the standard's header.
    account.env = dict(os.environ) | account.env | {"PYTHONPATH": str(ROOT / "tests/clients")}
    account.env |= {name: os.environ[name] for name in ["HOME", "PATH"]}
    account.env.pop("JETON_DIR" if "JETON_STORE" in account.env else "JETON_STORE", None)
    modules = [RELEASED / "libjeton.so", MODULE]
    endings = ["finalize", "exit", signal.SIGKILL.value]
    writers = list(enumerate((module, ending) for module in modules for ending in endings))

    def write(name, module, ending):
        line = f'"{sys.executable}" writer.py "{module}" {name} {KEYS_EACH} {ending}'
        account.run(f"{line} || [ $? = {128 + signal.SIGKILL} ]")

    with ThreadPoolExecutor(len(writers)) as pool:
        list(pool.map(lambda writer: write(writer[0], *writer[1]), writers))
    expected = [f"{name} {number}" for name, _ in writers for number in range(KEYS_EACH)]
    assert sorted(label for label, _ in on_either_store.objects()) == sorted(expected)
    for command in RELEASED / "jeton", "$JETON":
        verdict = account.run(f'"{command}" check').replace(",", "")
        assert f"{len(expected)} objects sound" in verdict
