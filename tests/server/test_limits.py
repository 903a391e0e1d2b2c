import json
import select
import socket
import struct
import threading

import pytest
from websockets.frames import Frame, Opcode

from streamdp.server.settings import MAX_BINARY_BYTES, MAX_QUEUED_BYTES, MAX_TEXT_BYTES
from tests.daemon import wait_for
from tests.server.line import (
    AUDIO,
    Line,
    bare_websocket,
    heard,
    pieces,
    refusal,
    silence,
    speech,
    transcribe,
)
from tests.support import CLIPS


def drop_rudely(line):
    line.socket.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    line.socket.socket.shutdown(socket.SHUT_RD)  # Wakes its reading thread, which closes it.


def long_file(daemon):
    """An hour of speech that goes on arriving, as fast as it is read, until it is dropped."""
    line = Line(daemon).start(partials=False, lattice=False)
    threading.Thread(target=line.send, args=[speech("meeting") * 2] * 600, daemon=True).start()
    return line


def test_past_the_stream_limit_a_client_is_refused_until_a_place_is_free(small):
    refusals = small.metric("refusals_total", code="overloaded")
    first, second = Line(small).start(), Line(small, "/")
    response = refusal(small)
    assert (response.status_code, response.headers["Retry-After"]) == (503, "1")
    assert "limit of 2" in json.loads(response.body)["message"]
    assert small.get("/readyz")[::2] == (503, "overloaded\n")
    browser = Line(small, origin=small.http)
    assert [(m["code"], browser.close_code) for m in browser.rest()] == [("overloaded", 1013)]
    assert small.metric("refusals_total", code="overloaded") == refusals + 2
    assert heard(first.finish(speech("forward"))) == CLIPS["forward"]
    assert transcribe(small) == CLIPS["forward"]
    second.socket.close()


def test_files_lock_no_microphone_out_and_are_read_no_faster_than_they_are_decoded(small):
    memory = small.metric("private_memory_bytes")
    files = [long_file(small), long_file(small)]
    wait_for(lambda: small.metric("streams", pace="file") == 2 and small.get("/readyz")[0] == 200)
    with Line(small) as line:
        assert line.socket.ping().wait(60)
        assert heard(line.start().finish(*pieces(speech("forward"), 640))) == CLIPS["forward"]
    assert long_file(small).rest()[-1]["code"] == "overloaded"
    assert small.metric("streams", pace="file") == 2
    assert small.metric("private_memory_bytes") - memory < 25 * MAX_QUEUED_BYTES
    for line in files:
        drop_rudely(line)
    wait_for(lambda: small.metric("streams") == 0)


def test_a_client_that_vanishes_frees_its_place(small):
    dropped = small.metric("streams_dropped_total")
    line = Line(small).start().send(speech("forward"))
    line.until("partial")
    drop_rudely(line)
    wait_for(lambda: small.metric("streams") == 0)
    assert small.metric("streams_dropped_total") == dropped + 1


def test_more_than_a_queue_full_is_all_decoded(daemon):
    talk = silence(MAX_QUEUED_BYTES / 16000) + speech("forward")
    messages = Line(daemon).start().finish(*pieces(talk, 50_000))
    assert heard(messages) == CLIPS["forward"]
    assert messages[-2]["settled"] == pytest.approx(len(talk) / 32000)


def test_oversized_text_is_refused_after_the_words_so_far(daemon):
    line = Line(daemon).start().send(speech("forward"), " " * (MAX_TEXT_BYTES + 1))
    messages = line.rest()
    assert (heard(messages), line.close_code) == (CLIPS["forward"], 1009)
    assert "4 MiB" in messages[-1]["message"]


def test_oversized_data_is_refused_by_its_header_after_the_words_so_far(daemon):
    line = Line(daemon).start().send(speech("forward"))
    line.socket.socket.sendall(struct.pack("!BBQI", 0x82, 0xFF, MAX_BINARY_BYTES + 1, 0) + b"x" * 9)
    messages = line.rest()
    assert (heard(messages), line.close_code) == (CLIPS["forward"], 1009)
    assert "64 MiB" in messages[-1]["message"]


def test_silent_clients_time_out_after_their_words(impatient):
    mute, stalled = Line(impatient), Line(impatient).start().send(speech("forward"))
    stalled.until("partial")
    with impatient.time_passing():
        assert [(error["code"], mute.close_code) for error in mute.rest()] == [("timeout", 1008)]
        messages = stalled.rest()
    assert (heard(messages), messages[-1]["code"]) == (CLIPS["forward"], "timeout")


def test_empty_messages_and_the_bytes_of_a_long_one_keep_a_stream_open(impatient):
    start = Frame(Opcode.TEXT, json.dumps({"type": "start", "input": AUDIO}).encode())
    unsent = bytearray(Frame(Opcode.BINARY, bytes(60_000)).serialize(mask=True))
    with bare_websocket(impatient, "/v1/stream") as slow:
        slow.sendall(start.serialize(mask=True))
        alive = Line(impatient).start()
        for _ in range(3):  # For longer than the timeout.
            alive.send(b"")
            slow.sendall(bytes([unsent.pop(0)]))
            impatient.skip(2)
        assert alive.finish()[-1] == {"type": "done"}
        slow.sendall(unsent + Frame(Opcode.TEXT, b'{"type": "end"}').serialize(mask=True))
        received = b""
        while b'"done"' not in received and b'"error"' not in received:
            received += slow.recv(4096) or b'"error"'
        assert b'"error"' not in received


def test_a_client_that_never_reads_is_dropped(impatient):
    with socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        client.connect(("127.0.0.1", impatient.port))
        client.sendall(
            b"GET / HTTP/1.1\r\nHost: x\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
            b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
        )
        assert b" 101 " in client.recv(1024)
        # Pongs are the cheapest way to fill the socket, and empty messages fend off the idle limit.
        pings = (b"\x89\xfd\0\0\0\0" + bytes(125)) * 100 + b"\x82\x80\0\0\0\0"
        client.settimeout(60)
        with pytest.raises(ConnectionError):
            for _ in range(100_000):
                if select.select([], [client], [], 0.1)[1]:
                    client.sendall(pings)
                else:  # It has stopped reading.
                    impatient.skip(2)
    wait_for(lambda: "read nothing" in impatient.log)
