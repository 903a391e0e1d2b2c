"""Models of the read loops of Asterisk's and FreeSWITCH's Vosk modules, made from their sources.

Each opens one connection for a call, and touches it only while a prompt waits for an answer.
"""

import json
import select
import socket
import sys
from pathlib import Path

import pytest
from websockets.frames import Frame, Opcode

from tests.daemon import wait_for
from tests.server.line import PATIENCE_SECONDS, bare_websocket, pieces, silence, speech
from tests.support import CLIPS

FRAME_BYTES, BLOCK_BYTES = 320, 3200
QUIET_SECONDS = 7
"""Over two of the daemon's idle timeouts, which by default is two minutes."""


class Switch:
    """It gets a frame of audio every 20 ms, sends them in blocks, and polls once a frame."""

    def __init__(self, connection):
        self.socket, self._block, self._unanswered = connection, b"", 0

    def ask(self, name):
        """The first result for a caller who says this."""
        for frame in pieces(speech(name, 8000) + silence(4, 8000), FRAME_BYTES):
            self._block += frame
            if len(self._block) >= BLOCK_BYTES:
                self._send(Opcode.BINARY, self._block[:BLOCK_BYTES])
                self._block, self._unanswered = self._block[BLOCK_BYTES:], self._unanswered + 1
            # In place of real time, wait for a reply that is due.
            wait = PATIENCE_SECONDS if self._unanswered else 0
            if select.select([self.socket], [], [], wait)[0] and (reply := self._read()):
                self._unanswered -= 1
                if text := json.loads(reply).get("text"):
                    return text
        return None

    def _send(self, opcode, data):
        self.socket.sendall(Frame(opcode, data).serialize(mask=True))

    def _exactly(self, size):
        data = b""
        while len(data) < size:
            data += self.socket.recv(size - len(data)) or pytest.fail("the server hung up")
        return data


class Asterisk(Switch):
    def _read(self):
        """`ast_websocket_read_string` answers pings, and returns only with a message."""
        while True:
            first, length = self._exactly(2)
            payload = self._exactly(int.from_bytes(self._exactly(2)) if length == 126 else length)
            if first & 15 == Opcode.TEXT:
                return payload
            assert first & 15 == Opcode.PING, "the server closed"
            self._send(Opcode.PONG, payload)
            is_more = self._unanswered or select.select([self.socket], [], [], 0)[0]
            assert is_more, "it blocks for good, since it sends no audio while it waits"


class FreeSwitch(Switch):
    def _read(self):
        """`kws_read_frame` takes up to nine bytes, and all of them must belong to one frame."""
        head = self.socket.recv(9)
        start, length = (4, int.from_bytes(head[2:4])) if head[1] == 126 else (2, head[1])
        assert len(head) <= start + length, "it closes, having read past the frame"
        payload = head[start:] + self._exactly(start + length - len(head))
        if head[0] & 15 == Opcode.PING:
            return self._send(Opcode.PONG, payload)
        assert head[0] & 15 == Opcode.TEXT, "the server closed"
        return payload


def test_a_call_survives_long_quiet_before_and_between_its_prompts(impatient):
    with (
        bare_websocket(impatient, "/", "Sec-WebSocket-Protocol: ws\r\n") as first,
        bare_websocket(impatient, "/") as second,
    ):
        calls = Asterisk(first), FreeSwitch(second)
        for name in ("numbers", "meeting"):
            impatient.skip(QUIET_SECONDS)
            assert [call.ask(name) for call in calls] == [CLIPS[name]] * 2


@pytest.mark.parametrize(("switch", "fate"), [(Asterisk, "blocks"), (FreeSwitch, "closes")])
def test_the_models_fail_as_the_modules_do_when_pings_wait_for_them(switch, fate):
    ours, theirs = socket.socketpair()
    with ours, theirs, pytest.raises(AssertionError, match=fate):
        ours.sendall(Frame(Opcode.PING, b"").serialize(mask=False) * 2)
        switch(theirs).ask("numbers")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_tcp_probes_a_quiet_call_in_place_of_pings(daemon):
    with bare_websocket(daemon, "/") as call:
        ends = f"{daemon.port:04X} 0100007F:{call.getsockname()[1]:04X}"

        def seconds_to_probe():
            # A reading can miss a row while other sockets come and go.
            for row in Path("/proc/net/tcp").read_text().splitlines():
                if ends in row:
                    timer, ticks = row.split()[5].split(":")
                    return timer == "02" and 1 + int(ticks, 16) / 100

        assert wait_for(seconds_to_probe) <= 16
