"""Servers on the loopback address."""

import socket
import time

LOOPBACK = "127.0.0.1"


def free_port():
    with socket.create_server((LOOPBACK, 0)) as listener:
        return listener.getsockname()[1]


def wait_for(condition, seconds=60):
    """Returns the first true result of `condition`."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {condition}"
        time.sleep(0.05)
    return result


def connect(port, server):
    """A connection to the process `server`, as soon as it listens."""

    def attempt():
        assert server.poll() is None, f"the server ended with status {server.returncode}"
        try:
            return socket.create_connection((LOOPBACK, port), timeout=60)
        except ConnectionRefusedError:
            return None

    return wait_for(attempt)
