"""A bare client, so that tests see exactly what is on the wire."""

import contextlib
import functools
import json
import re
import socket
import weakref

import soundfile
import soxr
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.support import CLIPS, DATA

AUDIO = {"kind": "audio", "encoding": "s16le", "rate": 16000}
PATIENCE_SECONDS = 120
SOCKETS = weakref.WeakSet()
"""Those of all the lines that have been opened."""


@functools.cache
def speech(name, rate=16000):
    samples, _ = soundfile.read(DATA / f"{name}.flac", dtype="int16")
    return (samples if rate == 16000 else soxr.resample(samples, 16000, rate)).tobytes()


def silence(seconds, rate=16000):
    return bytes(2 * round(seconds * rate))


def pieces(data, size):
    return [data[start : start + size] for start in range(0, len(data), size)]


def of_type(kind, messages):
    return [message for message in messages if message["type"] == kind]


def heard(messages):
    return " ".join(final["text"] for final in of_type("final", messages) if final["text"])


def plain(written):
    """Written text without its capitals and punctuation."""
    return " ".join(re.findall(r"[\w']+", written.lower()))


def says(written, *names):
    """Whether the text is of these clips. Before a pause, "today" may be heard as two words."""
    clips = (CLIPS[name].replace("today", r"to ?da\w+") for name in names)
    return bool(re.fullmatch(" ".join(clips), plain(written)))


class Line:
    def __init__(self, daemon, path="/v1/stream", **options):
        defaults = {"open_timeout": PATIENCE_SECONDS, "close_timeout": 1, "max_queue": None}
        defaults["ping_interval"] = None
        self.socket = connect(
            daemon.url + path, ssl=daemon.tls, proxy=None, max_size=None, **defaults | options
        ).__enter__()
        SOCKETS.add(self.socket)

    def send(self, *messages):
        """The server may close before it has had them all. What it said is still there to read."""
        with contextlib.suppress(ConnectionClosed):
            for message in messages:
                self.socket.send(json.dumps(message) if isinstance(message, dict) else message)
        return self

    def start(self, **fields):
        return self.send({"type": "start", "input": AUDIO} | fields)

    def receive(self):
        return json.loads(self.socket.recv(PATIENCE_SECONDS))

    def until(self, kind):
        """The messages up to the first of this type."""
        messages = [self.receive()]
        while messages[-1]["type"] != kind:
            messages.append(self.receive())
        return messages

    def rest(self):
        """The messages up to the server's close."""
        messages = []
        try:
            while True:
                messages.append(self.receive())
        except ConnectionClosed as closed:
            self.close_code = closed.rcvd and closed.rcvd.code
        return messages

    def finish(self, *messages):
        return self.send(*messages, {"type": "end"}).rest()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()


def bare_websocket(daemon, path, headers=""):
    """An upgraded socket, on which nothing is read or answered behind the test's back."""
    client = socket.create_connection(("127.0.0.1", daemon.port), PATIENCE_SECONDS)
    client.sendall(
        f"GET {path} HTTP/1.1\r\nHost: x\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n{headers}"
        "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n".encode()
    )
    response = b""
    while not response.endswith(b"\r\n\r\n") and (more := client.recv(1)):
        response += more
    assert response.startswith(b"HTTP/1.1 101")
    return client


def transcribe(daemon, name="forward", path="/v1/stream", **options):
    return heard(Line(daemon, path, **options).start().finish(speech(name)))


def refusal(daemon, path="/v1/stream", **options):
    """The HTTP response that turns a connection away, or None if it is upgraded."""
    try:
        with Line(daemon, path, **options):
            return None
    except InvalidStatus as error:
        return error.response
