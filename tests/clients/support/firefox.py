"""Headless Firefox, driven over its Marionette protocol and confined to the loopback address."""

import json
import socket
from contextlib import contextmanager

from .loopback import LOOPBACK, connect, free_port, wait_for

# Runs in the browser's own context, and answers each PIN dialog as a user would.
ANSWER_DIALOGS = """
    const [pin] = arguments;
    const prompts = (window.pinPrompts = []);
    Services.obs.addObserver(dialog => {
        prompts.push(dialog.args.text);
        dialog.document.getElementById("password1Textbox").value = pin;
        dialog.setTimeout(() => dialog.document.querySelector("dialog").acceptDialog());
    }, "common-dialog-loaded");
"""
READ_PAGE = """
    const loaded = document.URL == arguments[0] && document.readyState == "complete";
    return loaded ? document.body.textContent : null;
"""


class DialogOpenError(Exception):
    pass


class Firefox:
    def __init__(self, connection):
        self.stream = connection.makefile("rwb")
        self._receive()
        capabilities = {"unhandledPromptBehavior": "ignore"}
        self._call("WebDriver:NewSession", **capabilities)

    def answer_dialogs(self, pin):
        self._script("chrome", ANSWER_DIALOGS, pin)

    def prompts(self):
        """The text of each dialog answered so far."""
        return self._script("chrome", "return window.pinPrompts")

    def visit(self, url):
        """Returns the text of the page."""
        self._call("Marionette:SetContext", value="content")
        self._call("WebDriver:Navigate", url=url)
        return wait_for(lambda: self._text_once_loaded(url))

    def _text_once_loaded(self, url):
        # A dialog makes the navigation return early, and blocks scripts while it is open.
        try:
            return self._script("content", READ_PAGE, url)
        except DialogOpenError:
            return None

    def _script(self, context, script, *arguments):
        self._call("Marionette:SetContext", value=context)
        return self._call("WebDriver:ExecuteScript", script=script, args=arguments)["value"]

    def _call(self, command, **parameters):
        packet = json.dumps([0, 1, command, parameters]).encode()
        self.stream.write(b"%d:%s" % (len(packet), packet))
        self.stream.flush()
        _, _, error, result = self._receive()
        if error and error["error"] == "unexpected alert open":
            raise DialogOpenError
        assert error is None, f"{command}: {error['message']}"
        return result

    def _receive(self):
        length = b""
        while (digit := self.stream.read(1)) != b":":
            assert digit, "Firefox closed the connection"
            length += digit
        return json.loads(self.stream.read(int(length)))


@contextmanager
def firefox(account, profile):
    port = free_port()
    # Bound but not listening, so the proxy stays a closed port.
    with socket.socket() as proxy:
        proxy.bind((LOOPBACK, 0))
        preferences = {
            "marionette.port": port,
            "security.default_personal_cert": "Select Automatically",
            "network.proxy.type": 1,
            "network.proxy.http": LOOPBACK,
            "network.proxy.http_port": proxy.getsockname()[1],
            "network.proxy.ssl": LOOPBACK,
            "network.proxy.ssl_port": proxy.getsockname()[1],
            "network.proxy.allow_bypass": False,
            "network.proxy.failover_direct": False,
            "network.dns.disabled": True,
            "network.trr.mode": 5,
            "network.captive-portal-service.enabled": False,
            "network.connectivity-service.enabled": False,
        }
        lines = [f"user_pref({json.dumps(k)}, {json.dumps(v)});\n" for k, v in preferences.items()]
        account.write(f"{profile}/user.js", "".join(lines))
        command = "firefox-esr --headless --no-remote --marionette --remote-allow-system-access"
        with (
            account.background(f"{command} --profile {profile}") as process,
            connect(port, process) as connection,
        ):
            yield Firefox(connection)
