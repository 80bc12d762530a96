"""Starting, reloading and stopping a server, and the limits that it sets for each client."""

import os
import re
import resource
import select
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from support import COMMAND, PIN, SO_PIN, Error, ck, mechanism, refused
from support.header import ROOT
from support.loopback import wait_for
from support.service import ALL_RIGHTS, connect, greet, has_ended, serving

WRONG = "not-the-pin"


@pytest.fixture
def client(user, module, monkeypatch):
    """The module in this process, pointed at the socket."""
    monkeypatch.setenv("JETON_SERVER", f"unix:{user.home}/socket")
    with module.initialized():
        yield module


@pytest.fixture
def many(user):
    """Opens connections that last as long as the test."""
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    with ExitStack() as stack:
        yield lambda count: [stack.enter_context(connect(user)) for _ in range(count)]


def works(client):
    return len(client.open(client.slots()[0]).digest(ck.CKM_SHA256, b"text")) == 32


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_it_though_clients_are_connected(user, client, stop):
    with serving(user) as server:
        assert works(client)
        server.process.send_signal(stop)
        assert server.process.wait(60) == 0
        assert "error" not in server.printed()
    assert not (user.home / "socket").exists()


def test_a_call_under_way_is_answered_before_it_stops(user, client):
    script = f"cd {user.home}; touch asked; while [ -e socket ]; do sleep 0.05; done; echo {PIN}"
    rule = f'[[rule]]\nuser = {os.geteuid()}\nlogin = "automatic"\n{ALL_RIGHTS}'
    user.configure(f'pin_command = ["sh", "-c", "{script}"]\n{rule}')
    with serving(user) as server, ThreadPoolExecutor() as pool:
        opening = pool.submit(client.open, client.slots()[0])
        wait_for((user.home / "asked").exists)
        server.process.terminate()
        assert opening.result().handle
        assert server.process.wait(60) == 0


def test_the_audit_trail_is_signed_while_idle_and_at_the_end(user, client):
    user.configure('audit = "trail"\naudit_checkpoint = 0.2\nclient_pin_tries = 1')

    def lines():
        return "".join(it.read_text() for it in (user.home / "trail").glob("*.jsonl")).splitlines()

    with serving(user) as server:
        session = client.open(client.slots()[0])
        assert [guess(session), guess(session)] == [ck.CKR_PIN_INCORRECT, ck.CKR_PIN_LOCKED]
        assert any("CKR_PIN_LOCKED" in line for line in lines())
        wait_for(lambda: '"periodic"' in lines()[-1])
        server.process.terminate()
        assert server.process.wait(60) == 0
    assert '"close"' in lines()[-1]
    user.run('"$JETON" audit verify')


def test_it_leaves_the_socket_of_its_successor(user, client):
    with serving(user) as first:
        (user.home / "socket").unlink()
        with serving(user):
            first.process.terminate()
            assert first.process.wait(60) == 0
            assert works(client)


def test_a_reload_changes_the_rules_unless_the_file_is_bad(user, client):
    with serving(user) as server:
        assert works(client)
        user.configure("[[rule]]\nnonsense = 1")
        server.reload("the configuration stays as it was")
        assert "jeton.toml, line" in server.printed()
        assert works(client)

        user.configure(f"[[rule]]\nuser = {os.geteuid() + 1}\n{ALL_RIGHTS}")
        server.reload()
        with connect(user) as connection:
            assert greet(connection) is None
        server.wait_for("no rule admits")


def test_it_takes_the_socket_of_systemd_and_leaves_it(user, client):
    assert "--listen is needed" in user.run('"$JETON" serve', succeeds=False)
    start = f"systemd-socket-activate -E JETON_CONF -E JETON_DIR -l {user.home}/socket"
    with serving(user, "", prefix=start) as server:
        assert works(client)
        server.wait_for(f"Listening on unix:{user.home}/socket")
        server.process.terminate()
        assert server.process.wait(60) == 0
    assert (user.home / "socket").is_socket()


def test_the_units_are_valid(account):
    for name in "jeton.service", "jeton.socket":
        unit = (ROOT / "packaging/systemd" / name).read_text()
        account.write(name, unit.replace("@JETON@", str(COMMAND)))
    assert account.run("systemd-analyze verify --man=no ./jeton.service ./jeton.socket") == ""


def test_it_cannot_be_dumped(new_account):
    service = new_account()
    with serving(service) as server:
        # The kernel gives the files of such a process to root.
        assert Path(f"/proc/{server.process.pid}/mem").stat().st_uid == 0


def test_a_thousand_processes_of_one_user_are_served(user, client, many):
    user.configure("server_timeout = 60")
    with serving(user, prefix="prlimit --nofile=256:"):
        assert len({greet(connection) for connection in many(1000)} - {None}) == 1000
        assert works(client)


def test_a_process_has_only_so_many_connections(user, client, many):
    user.configure("server_timeout = 60")
    with serving(user):
        first, *others, last = many(49)
        key = greet(first)
        assert all(greet(connection, key) for connection in others)
        assert greet(last, key) is None
        assert works(client)


def test_silent_connections_make_way_for_a_client(user, client, many):
    user.configure("server_timeout = 600")
    with serving(user):
        oldest, *_, newest = many(1024)
        assert works(client)
        assert has_ended(oldest)
        assert greet(newest)


def test_a_frame_that_trickles_is_cut_off_but_an_idle_client_is_not(user, many):
    user.configure("server_timeout = 1")
    with serving(user) as server:
        idle, slow = many(2)
        key = greet(idle)
        assert greet(slow)
        slow.sendall((1000).to_bytes(4, "big"))
        with suppress(ConnectionError):
            while not select.select([slow], [], [], 0.2)[0]:
                slow.sendall(b"\0")
        server.wait_for("a message takes too long")
        assert greet(many(1)[0], key) == key


def test_large_requests_wait_for_room_and_small_ones_pass(user, client, many):
    user.configure("server_timeout = 600")
    with serving(user):
        *holders, waiting = many(17)
        start = (64 << 20).to_bytes(4, "big") + bytes(1 << 20)
        for connection in holders:
            assert greet(connection)
            connection.sendall(start)
        assert greet(waiting)
        with ThreadPoolExecutor() as pool:
            sent = pool.submit(waiting.sendall, start)
            assert works(client)
            assert not sent.done()
            holders[0].shutdown(socket.SHUT_RDWR)
            sent.result()


def test_sessions_are_limited(user, client):
    with serving(user):
        slot = client.slots()[0]
        sessions = [client.open(slot) for _ in range(16384)]
        with refused(ck.CKR_SESSION_COUNT):
            client.open(slot)
        sessions[0].C_CloseSession()
        assert works(client)


def test_session_objects_are_limited(user, client):
    large = {"CLASS": ck.CKO_DATA, "PRIVATE": False, "VALUE": bytes(15 << 20)}
    user.configure("server_timeout = 60")
    with serving(user):
        session = client.open(client.slots()[0])
        first = session.create(**large)
        for _ in range(16):
            session.new_object("C_CopyObject", first, {"LABEL": "copy"})
        with refused(ck.CKR_DEVICE_MEMORY):
            session.create(**large)
        small = session.create(**large | {"VALUE": b"small"})
        with refused(ck.CKR_DEVICE_MEMORY):
            session.C_SetAttributeValue(small, {"LABEL": bytes(2 << 20)})
        session.C_DestroyObject(first)
        assert session.create(**large)


def test_the_input_that_operations_hold_is_limited(user, client):
    user.configure("server_timeout = 60")
    with serving(user):
        sessions = [client.open(client.slots()[0]) for _ in range(65)]
        sessions[0].C_Login(ck.CKU_USER, PIN)
        p256 = {"EC_PARAMS": bytes.fromhex("06082a8648ce3d030107")}
        _, key = sessions[0].generate_pair(ck.CKM_EC_KEY_PAIR_GEN, p256, {"SIGN": True})

        def hold(session):
            session.C_SignInit(mechanism(ck.CKM_ECDSA), key)
            # The second part doubles the buffer, to 16 MiB.
            session.C_SignUpdate(bytes(8 << 20))
            session.C_SignUpdate(b"1")

        for session in sessions[:63]:
            hold(session)
        with refused(ck.CKR_DEVICE_MEMORY):
            hold(sessions[63])
        sessions[1].C_CloseSession()
        hold(sessions[64])


def guess(session):
    with pytest.raises(Error) as caught:
        session.C_Login(ck.CKU_USER, WRONG)
    return caught.value.code


def test_wrong_pins_stop_the_client_before_they_lock_the_token(user, client):
    with serving(user) as server, ThreadPoolExecutor(12) as pool:
        sessions = [client.open(client.slots()[0]) for _ in range(12)]
        codes = list(pool.map(guess, sessions))
        assert codes.count(ck.CKR_PIN_INCORRECT) == 3
        assert codes.count(ck.CKR_PIN_LOCKED) == 9
        with refused(ck.CKR_PIN_LOCKED):
            sessions[0].C_SetPIN(WRONG, "another-pin")
        with refused(ck.CKR_PIN_LOCKED):
            sessions[0].C_Login(ck.CKU_USER, PIN)
        assert len(re.findall("wrong PIN . in a row", server.printed())) == 3
        assert WRONG not in server.printed()

        server.reload()
        sessions[0].C_Login(ck.CKU_USER, PIN)


def test_a_client_that_has_been_stopped_does_not_get_the_last_try(user, client):
    user.configure("user_pin_tries = 3\nclient_pin_tries = 2")
    with serving(user):
        session = client.open(client.slots()[0])
        codes = [guess(session) for _ in range(3)]
    assert codes == [ck.CKR_PIN_INCORRECT, ck.CKR_PIN_INCORRECT, ck.CKR_PIN_LOCKED]
    assert "does not get the last try" in user.read("jeton.log").decode()


def test_made_up_names_do_not_let_a_right_pin_clear_another_count(user, client):
    with serving(user):
        session = client.open(client.slots()[0])
        for number in range(259):
            with refused(ck.CKR_PIN_INCORRECT):
                session.C_LoginUser(ck.CKU_USER, WRONG, f"name {number}")
        codes = []
        for _ in range(4):
            codes.append(guess(session))
            session.C_Login(ck.CKU_SO, SO_PIN)
            session.C_Logout()
    assert codes == [ck.CKR_PIN_INCORRECT] * 3 + [ck.CKR_PIN_LOCKED]


def test_no_pin_is_counted_while_the_trail_is_failing(user, client):
    user.configure('audit = "trail"')
    user.write("trail", "no folder")
    with serving(user):
        session = client.open(client.slots()[0])
        assert {guess(session) for _ in range(12)} == {ck.CKR_DEVICE_ERROR}
        (user.home / "trail").unlink()
        session.C_Login(ck.CKU_USER, PIN)


def test_an_empty_store_is_warned_of(account):
    with serving(account) as server:
        assert server.wait_for("Warning: there is no token in ") == [account.env["JETON_DIR"]]


def test_rules_that_cannot_work_are_warned_of(user):
    rule = "[[rule]]\nuser = 0\nrights = 'sign'\n"
    user.configure(f"{rule}tokens = 'dmeo'\n{rule}tokens = 'demo'\nlogin = 'automatic'")
    with serving(user) as server:
        mistyped, without_pin = server.wait_for("Warning: ", times=2)
        server.reload()
        server.wait_for("Warning: ", times=4)
    assert mistyped.endswith("2: no token fits this rule")
    assert "has no `pin_file` or `pin_command`" in without_pin
