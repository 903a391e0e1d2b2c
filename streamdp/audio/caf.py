"""Where the chunks of Apple's CAF end. Its table of packets may follow the audio."""

import struct

from streamdp.audio.incoming import Incoming, Units

_PACKET_SHAPE = slice(36, 44)
"""The bytes and the samples of a packet, in the first chunk. 0 means that a table gives them."""


def caf_units(source: Incoming) -> Units:
    """As much as is needed to decode it."""
    shape = (yield from source.peek(_PACKET_SHAPE.stop))[_PACKET_SHAPE]
    needed = {b"data"} if any(shape[:4]) and any(shape[4:]) else {b"data", b"pakt"}
    yield from source.units(8)
    while needed:
        yield (header := (yield from source.take(12)))
        name, size = struct.unpack(">4sq", header)
        yield from source.units(None if size < 0 else size)
        needed.discard(name)
    return True
