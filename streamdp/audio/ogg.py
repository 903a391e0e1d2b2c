"""Where the pages of Ogg end (RFC 3533)."""

from streamdp.audio.incoming import DAMAGED, CutShort, Incoming, Units

_SIGNATURE = b"OggS\0"
_HEADER_BYTES = 27
"""Its last byte counts the sizes that follow."""
_FIRST_PAGE = 2


def ogg_units(source: Incoming) -> Units:
    """One recording. Another may be chained after it, and starts with the first page of a track."""
    last_flags = _FIRST_PAGE
    while header := (yield from source.peek(_HEADER_BYTES)):
        if not header.startswith(_SIGNATURE[: len(header)]):
            if (yield from source.goes_on()):
                yield DAMAGED
                yield from source.units(None)  # FFmpeg finds the next page.
            break
        if len(header) < _HEADER_BYTES:
            raise CutShort
        if header[5] & _FIRST_PAGE and not last_flags & _FIRST_PAGE:
            break
        last_flags = header[5]
        sizes = (yield from source.peek(_HEADER_BYTES + header[-1]))[_HEADER_BYTES:]
        yield from source.units(_HEADER_BYTES + header[-1] + sum(sizes))
    return True
