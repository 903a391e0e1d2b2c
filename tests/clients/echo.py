"""A stand-in daemon whose words are checksums of its input, and which fails where it is told to.

Any byte that a client loses, repeats or shifts while resuming changes a word or its time.
"""

import json
import random
import socket
import threading
import zlib
from contextlib import suppress
from http import HTTPStatus

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

FRAME_BYTES = 160
FRAME_SECONDS = 0.01
REFUSED = ["refused"]
INPUTS = {
    "audio": {"kind": "audio", "rate": 4000, "channels": 2},
    "scores": {"kind": "scores"},
    "phones": {"kind": "phones"},
}


class Echo:
    """Each connection takes the next of `faults`: a way to fail, and after how many frames."""

    def __init__(self, faults=(), **settings):
        self.faults = list(faults)
        self.starts = []
        self.requests = []
        self.keep_alives = 0
        self.closing = threading.Event()
        self._server = serve(
            self._handle,
            "127.0.0.1",
            0,
            process_request=self._admit,
            select_subprotocol=lambda _, offered: offered[0] if offered else None,
            close_timeout=0.5,
            **settings,
        )
        self.port = self._server.socket.getsockname()[1]
        self.url = f"ws://127.0.0.1:{self.port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.closing.set()
        self._server.shutdown()

    def _admit(self, connection, request):
        self.requests.append(request)
        if self.faults and isinstance(self.faults[0][0], int):
            return connection.respond(HTTPStatus(self.faults.pop(0)[0]), "no\n")

    def _handle(self, connection):
        fault = self.faults.pop(0) if self.faults else (None, None)
        with suppress(ConnectionClosed, _Over):
            self.starts.append(json.loads(connection.recv()))
            recognition = _Recognition(connection, self.starts[-1], fault, self.closing)
            for message in connection:
                self.keep_alives += message == b""
                recognition.take(message)


class _Over(Exception):
    pass


class _Recognition:
    """A frame is a word; one of zeros, or the phone SIL, is a pause."""

    def __init__(self, connection, start, fault, closing):
        self.connection, self.closing = connection, closing
        self.fault, self.frames_left = fault
        self.offset = start.get("offset", 0)
        self.phrases = self.next_phrases = start.get("phrases")
        self.pending, self.words, self.time, self.segment = b"", [], 0, 0
        self.updates = 0
        self.say("ready", id="1", model="echo", frame_bytes=160, frame_seconds=FRAME_SECONDS)
        self.say("novelty", added="in a later version")

    def say(self, kind, **fields):
        self.connection.send(json.dumps({"type": kind, **fields, "novel": [1]}))

    def take(self, message):
        if isinstance(message, bytes):
            self.pending += message
            while len(self.pending) >= FRAME_BYTES:
                frame, self.pending = self.pending[:FRAME_BYTES], self.pending[FRAME_BYTES:]
                self.hear(any(frame) and f"{zlib.crc32(frame):x}", self.time + FRAME_SECONDS)
            return
        message = json.loads(message)
        if message["type"] == "phones":
            for segment in message["segments"]:
                self.time = segment.get("start", self.time)
                phone = segment["candidates"][0][0]
                self.hear(phone != "SIL" and phone, segment.get("end", self.time + 1))
        elif message["type"] == "update":
            if message["phrases"] == REFUSED:
                self.say("warning", code="update_refused", message="no", update=self.updates)
            else:
                self.next_phrases = message["phrases"]
            self.updates += 1
        else:
            self.finish(message["type"])
            if message["type"] == "end":
                self.fail("drop") if self.fault == "no done" else self.say("done")
                raise _Over

    def hear(self, word, end):
        if self.frames_left == 0:
            self.fail(self.fault)
        self.frames_left = self.frames_left and self.frames_left - 1
        start, self.time = self.clock(), end
        if not self.words:
            self.phrases = self.next_phrases
        if word:
            word = "+".join([word, *(self.phrases or [])])
            self.words.append({"word": word, "start": start, "end": self.clock(), "novel": 1})
            self.say("partial", **self.sentence(), stable=0, time=self.clock())
        elif self.words:
            self.finish("pause")
        else:
            self.say("checkpoint", settled=self.clock())

    def clock(self):
        return round(self.offset + self.time, 6)

    def sentence(self):
        text = " ".join(word["word"] for word in self.words)
        return {"segment": self.segment, "text": text, "words": self.words}

    def finish(self, reason, settled=None):
        end = self.clock() if settled is None else settled
        span = {"start": self.words[0]["start"] if self.words else end, "end": end}
        self.say("final", **self.sentence(), **span, alternatives=[], reason=reason, settled=end)
        self.words, self.segment = [], self.segment + 1

    def fail(self, fault):
        if fault == "hang":
            self.connection.protocol.send_frame = lambda frame: None  # Not even a pong.
            self.closing.wait()
        if fault in ("drop", "hang"):
            self.connection.socket.shutdown(socket.SHUT_RDWR)
            raise _Over
        stable = len(self.words) // 2
        settled = self.words[stable]["start"] if self.words else None
        self.words = self.words[:stable]
        self.finish("shutdown" if fault == "shutting_down" else "error", settled)
        self.say("error", code=fault, message=f"told to fail with {fault}")
        raise _Over


def script(kind, seed, updates=True):
    """Random calls of a stream, as (method, argument). Bytes are cut at any place."""
    rng, steps, time = random.Random(seed), [], 0.0
    for number in range(25):
        frames = [rng.random() < 0.75 for _ in range(rng.randint(1, 6))]
        if kind == "phones":
            segments = [{"candidates": [[f"P{number}" if on else "SIL", 0.1]]} for on in frames]
            for segment in segments if seed % 2 else ():
                segment["start"] = round(time + rng.choice([0, 0.05]), 3)
                segment["end"] = time = round(segment["start"] + rng.uniform(0.03, 0.2), 3)
            steps.append(("send", segments))
        else:
            data = b"".join(
                rng.randbytes(FRAME_BYTES) if on else bytes(FRAME_BYTES) for on in frames
            )
            cut = rng.randrange(len(data))
            steps += [("send", data[:cut]), ("send", data[cut:])]
        for _ in range(2):
            if rng.random() < 0.2:
                steps.append(("flush", None))
            if updates and rng.random() < 0.15:
                steps.append(("update", {"phrases": rng.choice([None, [f"u{number}"]])}))
    return [*steps, ("end", None)]
