"""Where the blocks of WavPack end. FFmpeg would take the tags after them for damage."""

from streamdp.audio.incoming import DAMAGED, Incoming, Units


def wavpack_units(source: Incoming) -> Units:
    while (header := (yield from source.peek(8))).startswith(b"wvpk"):
        yield from source.units(8 + int.from_bytes(header[4:], "little"))
    if (yield from source.goes_on()):
        yield DAMAGED
    return True
