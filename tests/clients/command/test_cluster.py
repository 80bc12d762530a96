"""Two servers on one PostgreSQL database."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from threading import Event

from support import LABEL, PIN, SO_PIN, Error, ck
from support.loopback import wait_for
from support.service import serving


def test_a_client_goes_on_when_its_server_is_killed_under_load(account, module, store, monkeypatch):
    account.env["JETON_STORE"] = store
    monkeypatch.setenv("JETON_SERVER", f"unix:{account.home}/one,unix:{account.home}/two")
    signatures, written, failures, done = [], [], [], Event()

    def repeat(work):
        session = module.open(slot)
        for number in itertools.takewhile(lambda _: not done.is_set(), itertools.count()):
            try:
                work(session, number)
            except Error as error:
                failures.append(error.code)

    def sign(session, _):
        signatures.append(session.sign(ck.CKM_SHA256_HMAC, key, b"text"))

    def write(session, number):
        session.create(CLASS=ck.CKO_DATA, TOKEN=True, LABEL=str(number))
        written.append(number)

    def wait_for_more():
        signed, wrote = len(signatures), len(written)
        wait_for(lambda: len(signatures) > signed + 200 and len(written) > wrote + 20)

    with (
        serving(account, "--listen unix:one") as first,
        serving(account, "--listen unix:two"),
        module.initialized(),
        ThreadPoolExecutor(4) as pool,
    ):
        module.init_token(LABEL, SO_PIN, PIN)
        slot = module.slots()[0]
        session = module.open(slot, PIN)
        key = session.generate(ck.CKM_GENERIC_SECRET_KEY_GEN, VALUE_LEN=32, TOKEN=True, SIGN=True)
        threads = [pool.submit(repeat, work) for work in (sign, sign, sign, write)]
        try:
            wait_for_more()
            first.process.kill()
            first.process.wait()
            wait_for_more()
        finally:
            done.set()
        for thread in threads:
            thread.result()
        stored = [int(session.get(it, "LABEL")) for it in session.find(CLASS=ck.CKO_DATA)]

    assert len(set(signatures)) == 1
    # Each thread can lose the call or the operation that it had under way.
    assert len(failures) <= len(threads)
    assert set(failures) <= {ck.CKR_DEVICE_ERROR, ck.CKR_OPERATION_NOT_INITIALIZED}
    assert len(stored) == len(set(stored)), "no write is applied twice"
    assert set(written) <= set(stored)
