"""Debian's Firefox, driven over WebDriver BiDi. Playwright needs a build of its own."""

import itertools
import json
import subprocess
from contextlib import contextmanager

from websockets.sync.client import connect

from tests.daemon import wait_for
from tests.support import program

KEYS = {"Enter": "\ue007", "F8": "\ue038", "Control": "\ue009", "Space": " "}
PREFERENCES = {
    "browser.download.folderList": 2,
    "browser.download.alwaysOpenPanel": False,
    "media.cubeb.force_mock_context": True,  # A test machine has no sound card.
    "media.navigator.streams.fake": True,
    "media.navigator.permission.disabled": True,
    "network.proxy.type": 0,
}


@contextmanager
def firefox(folder):
    """Its profile and its downloads go in `folder`."""
    (profile := folder / "profile").mkdir()
    settings = PREFERENCES | {"browser.download.dir": str(folder)}
    lines = (f"user_pref({json.dumps(name)}, {json.dumps(v)});\n" for name, v in settings.items())
    (profile / "user.js").write_text("".join(lines))
    command = [program("firefox-esr"), "--headless", "--remote-debugging-port=0", "--profile"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*command, profile], **quiet) as process:
        try:
            found = profile / "WebDriverBiDiServer.json"
            port = json.loads(wait_for(lambda: found.exists() and found.read_text()))["ws_port"]
            address = f"ws://127.0.0.1:{port}/session"
            with connect(address, max_size=None, open_timeout=120, proxy=None) as socket:
                yield Window(socket)
        finally:
            process.kill()


class Window:
    def __init__(self, socket):
        self._socket, self._ids = socket, itertools.count()
        self.call("session.new", capabilities={})
        self.context = self.call("browsingContext.create", type="tab")["context"]

    def call(self, method, **params):
        self._socket.send(json.dumps({"id": next(self._ids), "method": method, "params": params}))
        answer = json.loads(self._socket.recv(120))
        assert answer["type"] == "success", answer
        return answer["result"]

    def goto(self, url):
        self.call("browsingContext.navigate", context=self.context, url=url, wait="complete")

    def evaluate(self, code, argument=None):
        """As in Playwright: an expression, or a function to call with `argument`."""
        called = f"({code})" if argument is None else f"({code})({json.dumps(argument)})"
        return self._run(called).get("value")

    def text(self, selector):
        return self.evaluate(f"document.querySelector({json.dumps(selector)})?.textContent") or ""

    def click(self, selector):
        origin = {"type": "element", "element": self._element(selector)}
        move = {"type": "pointerMove", "x": 0, "y": 0, "origin": origin}
        self._act("pointer", [move, *({"type": f"pointer{w}", "button": 0} for w in _WAYS)])

    def press(self, *keys):
        """All are held down together."""
        actions = [{"type": f"key{w}", "value": KEYS.get(key, key)} for w in _WAYS for key in keys]
        self._act("key", actions)

    def type(self, text):
        for letter in text:
            self.press(letter)

    def open_file(self, path):
        element = self._element("#file")
        self.call("input.setFiles", context=self.context, element=element, files=[str(path)])

    def _run(self, expression):
        target = {"context": self.context}
        outcome = self.call(
            "script.evaluate", expression=expression, target=target, awaitPromise=True
        )
        assert outcome["type"] == "success", outcome
        return outcome["result"]

    def _element(self, selector):
        found = f"document.querySelector({json.dumps(selector)})"
        return {"sharedId": wait_for(lambda: self._run(found).get("sharedId"))}

    def _act(self, kind, actions):
        source = {"type": kind, "id": kind, "actions": actions}
        self.call("input.performActions", context=self.context, actions=[source])


_WAYS = "Down", "Up"
