"""Where the elements of Matroska and WebM end (RFC 9559).

A live recorder gives its segment and clusters no size, so those are stepped into.
"""

from streamdp.audio.incoming import (
    DAMAGED,
    LAST_TAGS,
    CutShort,
    Incoming,
    Reading,
    Units,
    check_packet_size,
)

_HEADER, _SEGMENT, _CLUSTER = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67", b"\x1f\x43\xb6\x75"
_BLOCKS = (b"\xa0", b"\xa3")
_MAX_NAME_BYTES, _MAX_SIZE_BYTES = 4, 8


def matroska_units(source: Incoming) -> Units:
    """One recording. A recorder that is restarted sends its header again."""
    start, end = source.position, None
    while (end is None or source.position < end) and (yield from source.wait(1)):
        if source.buffer[0] in b"TIA" and (yield from source.peek(8)).startswith(LAST_TAGS):
            break
        element = yield from _peek_element(source)
        if element is None:
            yield DAMAGED
            yield from source.units(None)  # FFmpeg finds the next cluster.
            return True
        name, header_bytes, size = element
        if name == _HEADER and source.position > start:
            break
        if name == _SEGMENT and size:
            end = source.position + header_bytes + size
        if name in _BLOCKS:
            check_packet_size(size or 0)
        yield from source.units(header_bytes + (0 if name in (_SEGMENT, _CLUSTER) else size or 0))
    return end is None or source.position >= end


def stated_bytes(head: bytes) -> int | None:
    """The size of a file that starts so, unless it was recorded live."""
    at = head.find(_SEGMENT) + len(_SEGMENT)
    if not len(_SEGMENT) <= at < len(head):
        return None
    end = at + _length(head[at])
    size = _size(head[at:end])
    return end + size if size else None


def _peek_element(source: Incoming) -> Reading[tuple[bytes, int, int | None] | None]:
    """Its name, the bytes of its header, and those of its content. None if it cannot be one."""
    lengths: list[int] = []
    for limit in _MAX_NAME_BYTES, _MAX_SIZE_BYTES:
        lengths.append(_length(source.buffer[sum(lengths)]))
        if lengths[-1] > limit:
            return None
        if not (yield from source.wait(sum(lengths) + (len(lengths) == 1))):
            raise CutShort
    header = bytes(source.buffer[: sum(lengths)])
    return header[: lengths[0]], len(header), _size(header[lengths[0] :])


def _length(first: int) -> int:
    """The leading zeros of a number say how many more bytes it has."""
    return 9 - first.bit_length()


def _size(number: bytes) -> int | None:
    """All ones mean that it is not known."""
    ones = (1 << 7 * len(number)) - 1
    size = int.from_bytes(number) & ones
    return None if size == ones else size
