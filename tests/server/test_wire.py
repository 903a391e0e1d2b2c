"""Reading websocket frames, with no socket."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from websockets.frames import Frame, Opcode
from websockets.protocol import State

from streamdp.server.network.wire import Wire


def frame(opcode, data, fin=True):
    """With a mask of zeros, so that data which looks like a frame does so on the wire too."""
    header = Frame(opcode, data, fin).serialize(mask=False)[: -len(data) or None]
    return bytes([header[0], header[1] | 0x80]) + header[2:] + bytes(4) + data


DECOY = frame(Opcode.BINARY, b"no")
DATA = st.sampled_from([0, 1, 125, 126, 640, 65_535, 65_536]).map(lambda n: (DECOY * n)[:n])
FORMS = st.sampled_from(["masked", "plain", "fragments", "text"])


@given(st.lists(st.tuples(FORMS, DATA), max_size=8), st.data())
def test_the_messages_are_the_same_however_they_are_framed_and_cut(messages, draws):
    frames, expected = [], []
    for form, data in messages:
        expected.append(data.hex() if form == "text" else data)
        if form == "masked":
            frames.append(Frame(Opcode.BINARY, data).serialize(mask=True))
        elif form == "plain":
            frames.append(frame(Opcode.BINARY, data))
        elif form == "text":
            frames.append(frame(Opcode.TEXT, data.hex().encode()))
        else:
            frames.append(frame(Opcode.BINARY, data[:9], fin=False))
            frames += [frame(Opcode.PING, b""), frame(Opcode.CONT, data[9:])]
    wire, received, unread = Wire(), [], b""
    for whole in frames:
        unread += whole
        for cut in draws.draw(st.lists(st.sampled_from([1, 2, 6, 8, 14, len(unread)]), max_size=3)):
            received += wire.read(unread[:cut])
            unread = unread[cut:]
    received += wire.read(unread)
    assert [item for item in received if not isinstance(item, Frame)] == expected


def test_small_binary_messages_take_the_short_cut_again_after_any_other(monkeypatch):
    wire = Wire()
    for length in 0, 125, 126, 65_535, 65_536:
        assert wire.read(frame(Opcode.TEXT, b"x" * length)) == ["x" * length]
    monkeypatch.setattr(wire, "receive_data", None)
    assert wire.read(DECOY + frame(Opcode.BINARY, bytes(640))) == [b"no", bytes(640)]


def test_a_length_spelt_the_long_way_is_read():
    wire = Wire()
    assert wire.read(struct.pack("!BBQI", 0x82, 0xFF, 2, 0) + b"go") == [b"go"]
    assert wire.read(DECOY) == [b"no"]


@pytest.mark.parametrize(
    "reads",
    [
        [Frame(Opcode.BINARY, b"no mask").serialize(mask=False)],
        [frame(Opcode.BINARY, b"unfinished", fin=False), DECOY],
        [frame(Opcode.CLOSE, b""), DECOY],
    ],
)
def test_the_short_cut_takes_nothing_that_the_protocol_forbids(reads):
    wire = Wire()
    assert not [item for data in reads for item in wire.read(data) if isinstance(item, bytes)]
    assert wire.state is State.CLOSING
