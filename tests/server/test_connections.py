"""What the daemon promises below its messages: framing, odd clients, and opening and closing."""

import contextlib
import json
import select
import socket
import struct

import pytest
from websockets.frames import Frame, Opcode

from streamdp.server.settings import HANDSHAKE_SECONDS, MAX_BINARY_BYTES, MAX_TEXT_BYTES
from tests.daemon import wait_for
from tests.server.line import (
    AUDIO,
    PATIENCE_SECONDS,
    Line,
    bare_websocket,
    heard,
    pieces,
    says,
    speech,
)
from tests.server.peers import FORM_TYPE, TRANSCRIPTIONS, form, wav
from tests.support import CLIPS

HANDSHAKE = (
    b"GET %b HTTP/1.1\r\nHost: x\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n%b"
    b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)
POST = f"POST {TRANSCRIPTIONS} HTTP/1.1\r\nHost: x\r\nContent-Type: {FORM_TYPE}\r\n".encode()


def frame(opcode, data, fin=True):
    return Frame(opcode, data, fin).serialize(mask=True)


START = frame(Opcode.TEXT, json.dumps({"type": "start", "input": AUDIO}).encode())
END = frame(Opcode.TEXT, b'{"type": "end"}')


def connect(port):
    return socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS)


def up_to_the_close(file):
    """The text messages, and the close code."""
    messages = []
    while True:
        first, length = file.read(2)
        payload = file.read(int.from_bytes(file.read({126: 2, 127: 8}.get(length, 0))) or length)
        if first & 15 == Opcode.CLOSE:
            return messages, int.from_bytes(payload[:2])
        if first & 15 == Opcode.TEXT:
            messages.append(json.loads(payload))


def test_frames_may_follow_the_handshake_at_once_and_be_framed_and_cut_in_any_way(daemon):
    first, second, *rest = pieces(speech("forward"), 9001)
    data = HANDSHAKE % (b"/v1/stream", b"") + START
    data += frame(Opcode.BINARY, first[:9], fin=False) + frame(Opcode.PING, b"")
    data += frame(Opcode.CONT, first[9:]) + frame(Opcode.BINARY, b"")
    data += struct.pack("!BBQI", 0x82, 0xFF, len(second), 0) + second  # A length the long way.
    data += b"".join(frame(Opcode.BINARY, piece) for piece in rest)
    data += frame(Opcode.TEXT, b'{"type"', fin=False) + frame(Opcode.CONT, b': "end"}')
    with connect(daemon.port) as client, client.makefile("rb") as file:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in pieces(data, 701):
            client.sendall(piece)
        assert b" 101 " in b"".join(iter(file.readline, b"\r\n"))
        messages, code = up_to_the_close(file)
    assert (heard(messages), code) == (CLIPS["forward"], 1000)


@pytest.mark.parametrize(
    ("data", "code", "errors"),
    [
        (frame(Opcode.TEXT, b"\xff"), 1008, ["bad_request"]),
        (frame(Opcode.BINARY, b"a", fin=False) + frame(Opcode.BINARY, b"b"), 1002, []),
        (frame(Opcode.CLOSE, (1000).to_bytes(2)), 1000, []),
    ],
    ids=["not UTF-8", "unfinished", "close"],
)
def test_a_frame_that_ends_the_stream_is_answered_with_its_close_code(small, data, code, errors):
    with bare_websocket(small, "/v1/stream") as client, client.makefile("rb") as file:
        client.sendall(data)
        messages, close_code = up_to_the_close(file)
        assert ([message["code"] for message in messages], close_code) == (errors, code)
        wait_for(lambda: small.metric("streams") == 0)


@pytest.mark.parametrize(
    ("filler", "limit"), [(b"\0", MAX_BINARY_BYTES), (" ", MAX_TEXT_BYTES)], ids=["binary", "text"]
)
def test_a_message_at_the_limit_is_read_and_one_past_it_is_told_so(daemon, filler, limit):
    for size, code in (limit, "bad_request"), (limit + 1, "too_large"):
        assert [error["code"] for error in Line(daemon).send(filler * size).rest()] == [code]


def test_a_flood_of_tiny_messages_is_decoded_whole(daemon):
    audio = b"".join(frame(Opcode.BINARY, piece) for piece in pieces(speech("forward"), 15))
    with bare_websocket(daemon, "/v1/stream") as client, client.makefile("rb") as file:
        client.sendall(START + audio + END)
        assert heard(up_to_the_close(file)[0]) == CLIPS["forward"]


def test_pings_keep_no_stream_open(impatient):
    line = Line(impatient).start()
    line.until("ready")
    for _ in range(2):
        assert line.socket.ping().wait(PATIENCE_SECONDS)
        impatient.skip(2)
    assert line.rest()[-1]["code"] == "timeout"


def test_a_client_has_ten_seconds_to_open_a_connection_and_to_close_one(impatient):
    with (
        connect(impatient.port) as silent,
        connect(impatient.port) as slow,
        connect(impatient.wyoming_port) as wyoming,
        bare_websocket(impatient, "/v1/stream") as lingering,
        lingering.makefile("rb") as file,
    ):
        slow.sendall(b"GET / HTTP/1.1\r\n")
        lingering.sendall(START + END)
        assert up_to_the_close(file)[1] == 1000
        impatient.skip(HANDSHAKE_SECONDS - 1)
        slow.sendall(b"Host: x\r\n")
        clients = [silent, slow, wyoming, lingering]
        assert not select.select(clients, [], [], 0)[0]
        impatient.skip(2)
        assert [client.recv(1) for client in clients] == [b""] * 4


def test_past_a_thousand_connections_without_a_stream_the_oldest_makes_way(impatient):
    resource = pytest.importorskip("resource")
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    line = Line(impatient).start()
    with contextlib.ExitStack() as stack:
        oldest, *_, newest = [stack.enter_context(connect(impatient.port)) for _ in range(1001)]
        assert oldest.recv(1) == b""
        newest.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
        assert b" 200 " in newest.recv(100)
    assert heard(line.finish(speech("forward"))) == CLIPS["forward"]


def test_a_client_that_reads_late_is_served_again_once_it_has_caught_up(daemon):
    pings, sent = frame(Opcode.PING, bytes(125)) * 100, 0
    with bare_websocket(daemon, "/v1/stream") as client, client.makefile("rb") as file:
        while select.select([], [client], [], 0.5)[1]:
            client.sendall(pings)
            sent += 100
            assert sent < 10**6, "the daemon reads on, though nothing that it sends is read"
        assert len(file.read(127 * sent)) == 127 * sent
        client.sendall(START + frame(Opcode.BINARY, speech("forward")) + END)
        assert heard(up_to_the_close(file)[0]) == CLIPS["forward"]


def answer_to(daemon, *parts, half_close=False):
    with connect(daemon.port) as client, client.makefile("rb") as file:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for part in parts:
            client.sendall(part)
            daemon.get("/healthz")  # By its answer, the daemon has read that part.
        if half_close:
            client.shutdown(socket.SHUT_WR)
        return file.read()


def test_a_small_device_may_write_line_by_line_name_no_host_and_half_close(daemon):
    lines = b"GET /healthz HTTP/1.1\r\n", b"Accept: */*\r\n", b"\r\n"
    assert answer_to(daemon, *lines).endswith(b"\r\n\r\nok\n")
    assert answer_to(daemon, b"".join(lines), half_close=True).endswith(b"\r\n\r\nok\n")


@pytest.mark.parametrize(("count", "status"), [(60, b"200"), (200, b"413")])
def test_the_limit_is_on_all_the_headers_together(daemon, count, status):
    headers = b"".join(b"X-%d: %b\r\n" % (n, b"a" * 1000) for n in range(count))
    assert answer_to(daemon, b"GET / HTTP/1.1\r\n" + headers + b"\r\n").split()[1] == status


def test_an_upload_may_offer_http_2_as_javas_client_does(daemon):
    body = form(wav(speech("weather")), response_format=b"text")
    offer = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAA\r\n"
    answer = answer_to(daemon, POST + offer + b"Content-Length: %d\r\n\r\n" % len(body) + body)
    assert says(answer.partition(b"\r\n\r\n")[2].decode(), "weather")


def test_an_upload_with_a_malformed_chunk_is_refused(impatient):
    with impatient.time_passing():
        answer = answer_to(impatient, POST + b"Transfer-Encoding: chunked\r\n\r\n", b"many\r\n")
    assert answer.split()[1] in (b"400", b"408")  # aiohttp's compiled parser only stops reading.


@pytest.mark.parametrize(
    "request_",
    [
        b"GET /v1/models/\xff HTTP/1.1\r\nHost: x\r\n\r\n",
        b"GET /v1/models/%ff HTTP/1.1\r\nHost: x\r\n\r\n",
        b"GET http://[ HTTP/1.1\r\nHost: x\r\n\r\n",
        b"POST /v1/listen?\xff=1 HTTP/1.1\r\nHost: x\r\n\r\n",
        b"OPTIONS /v1/models HTTP/1.1\r\nHost: \xff\r\nOrigin: http://\xff\r\n"
        b"Access-Control-Request-Headers: \xff\r\n\r\n",
        (HANDSHAKE % (b"/", b"")).replace(b"AAAA", b"\xff"),
        HANDSHAKE % (b"/v1/realtime?model=\xff", b"Sec-WebSocket-Protocol: \xff\r\n"),
    ],
    ids=range(7),
)
def test_bytes_that_are_not_text_are_no_fault_of_the_daemons(daemon, request_):
    with connect(daemon.port) as client:
        client.sendall(request_)
        assert int(client.recv(100).split()[1]) < 500
