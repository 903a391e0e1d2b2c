"""What the first bytes of audio tell: its container, and the size that it claims."""

import re

from streamdp.audio import mp3

SIGNATURE_BYTES = 12
SEARCH_BYTES = 6144
"""A recording that was cut from a broadcast has three whole frames within this."""
UNKNOWN_LENGTH = 0x7F00_0000
"""A writer to a pipe states 0, or about the most that 31 or 32 bits can hold."""
_SLACK_BYTES = 64
"""Some writers count a header twice."""
_SIGNATURES = {
    "WAV": rb"(RIFF|RF64|BW64)....WAVE",
    "FLAC": rb"fLaC[\x00\x80]",
    "Ogg": rb"OggS\x00",
    "WebM": rb"\x1a\x45\xdf\xa3",
    "MP3": mp3.ID3.pattern,
    "MP4": rb"\0\0..ftyp",
    "AIFF": rb"FORM....AIF",
    "AU": rb"\.snd\0",
    "CAF": rb"caff\x00\x01",
    "SPHERE": rb"NIST_1A",
    "AMR": rb"#!AMR",
    "WMA": rb"\x30\x26\xb2\x75\x8e\x66",
    "AVI": rb"RIFF....AVI ",
    "FLV": rb"FLV\x01.\0\0\0",
    "RIFX": rb"RIFX....WAVE",
    "Wave64": rb"riff\x2e\x91\xcf\x11",
    "WavPack": rb"wvpk...\0",
}
_HINTS = {
    "MP4": rb"....(moov|mdat|wide|free|skip)",
    "AAC": rb"\xff[\xf0\xf1\xf8\xf9]",
    "MP2": rb"\xff[\xf4\xf5\xfc\xfd][\x10-\xef]",
    "AC-3": rb"\x0b\x77",
    "MPEG-PS": rb"\0\0\x01\xba",
    "MPEG-TS": rb"(....)?G\x40[\x00\x11]",
    "APE": rb"MAC ",
}
"""Raw samples can start like these by chance."""
_TRANSPORT_PACKETS = re.compile(rb"(G.{187}){8}|(G.{191}){8}", re.DOTALL)


def container_of(start: bytes) -> str | None:
    """The container's name, where its signature is too long for raw audio to match by chance."""
    return _matching(_SIGNATURES, start)


def likely_container(start: bytes) -> str | None:
    """The same for audio that is known not to be raw."""
    return container_of(start) or ("MP3" if mp3.frame_bytes(start) else _matching(_HINTS, start))


def joined_container(head: bytes) -> tuple[str, int] | None:
    """For a broadcast that was joined in the middle of a frame: its name, and the next frame."""
    head = head[:SEARCH_BYTES]
    if packets := _TRANSPORT_PACKETS.search(head):
        return "MPEG-TS", packets.start()
    for sync in re.finditer(rb"\xff(?=[\xe2-\xfb])", head):
        if mp3.starts_with_frames(rest := head[sync.start() :]):
            return "MP3", sync.start()
        if _starts_with_aac_frames(rest):
            return "AAC", sync.start()
    return None


def is_whole(head: bytes, size: int) -> bool | None:
    """Whether a file that starts so has the size that it claims. None if it claims none."""
    stated = stated_bytes(head)
    return None if stated is None else size >= stated - _SLACK_BYTES


def stated_bytes(head: bytes) -> int | None:
    name = container_of(head)
    if name == "SPHERE":
        return _sphere_bytes(head)
    if name == "Wave64":
        size = int.from_bytes(head[16:24], "little")
    elif name == "CAF" and (data := re.search(rb"data\0\0\0\0(....)", head, re.DOTALL)):
        size = data.end() + int.from_bytes(data[1])
    elif name == "AU":
        size = int.from_bytes(head[4:8]) + int.from_bytes(head[8:12])
    elif name in ("WAV", "AVI", "AIFF", "RIFX"):
        size = 8 + int.from_bytes(head[4:8], "little" if name in ("WAV", "AVI") else "big")
    else:
        return None
    return size if _SLACK_BYTES < size < UNKNOWN_LENGTH else None


def _matching(patterns: dict[str, bytes], start: bytes) -> str | None:
    return next((name for name, each in patterns.items() if re.match(each, start, re.DOTALL)), None)


def _starts_with_aac_frames(data: bytes) -> bool:
    first = data[:3]
    for _ in range(3):
        size = int.from_bytes(data[3:6]) >> 5 & 0x1FFF
        if not (size and data.startswith(first) and re.match(_HINTS["AAC"], data)):
            return False
        data = data[size:]
    return True


def _sphere_bytes(head: bytes) -> int | None:
    fields = dict(re.findall(rb"\n(\w+) -\w+ (\d{1,12})\b", head[:1024]))
    if b"embedded" in head[:1024] or b"sample_count" not in fields:  # It is compressed.
        return None
    frame_bytes = int(fields.get(b"channel_count", 1)) * int(fields.get(b"sample_n_bytes", 1))
    return 1024 + int(fields[b"sample_count"]) * frame_bytes
