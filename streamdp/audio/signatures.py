"""What the first bytes of audio tell: its container, and the size that it claims."""

import re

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
    "MP3": rb"ID3[\x02-\x04]\x00",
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
TAG = re.compile(_SIGNATURES["MP3"] + rb"|APETAGEX|TAG")
"""Tagging programs put these before and after a file of any format."""
ANY_START = re.compile(b"|".join([*_SIGNATURES.values(), b"APETAGEX"]), re.DOTALL)
"""Matches the start of a recording or a tag, and is unlikely to match by chance."""
MPEG = re.compile(rb"\xff[\xe2-\xe5\xf2-\xf5\xfa-\xfd][\x10-\xeb]")
"""A frame of MP3 or MP2."""
ADTS = re.compile(rb"\xff[\xf0\xf1\xf8\xf9]")
"""A frame of AAC."""
AC3 = re.compile(rb"\x0b\x77")
_HINTS = {
    "MP4": rb"....(moov|mdat|wide|free|skip|pnot|junk)",
    "MP3": MPEG.pattern,
    "AAC": ADTS.pattern,
    "AC-3": AC3.pattern,
    "MPEG-PS": rb"\0\0\x01\xba",
    "MPEG-TS": rb"(....)?G\x40[\x00\x11]",
    "APE": rb"MAC ",
}
"""Raw samples can start like these by chance."""
_BROADCASTS = {
    "MPEG-TS": rb"(G.{187}){8}|(....G.{187}){8}|(G.{203}){8}",
    "MPEG-PS": rb"\0\0\x01\xba.{8,17}\0\0\x01[\xbb-\xef]",
}
_KILOBITS: dict[str, tuple[int, ...]] = {
    "low rates": (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    "MP2": (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    "MP3": (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
}
_KILOBITS["AC-3"] = (*_KILOBITS["MP3"][1:], 384, 448, 512, 576, 640)
_RATES = (44_100, 48_000, 32_000, 0)
_RATE_DIVISORS = (4, 0, 2, 1)  # By version: 2.5, none, 2, 1.


def container_of(start: bytes) -> str | None:
    """The container's name, where its signature is too long for raw audio to match by chance."""
    return _matching(_SIGNATURES, start)


def likely_container(start: bytes) -> str | None:
    """The container that these first bytes suggest, for audio that is known not to be raw."""
    return container_of(start) or _matching(_HINTS, start)


def start_of(name: str) -> re.Pattern[bytes]:
    return re.compile(_SIGNATURES[name], re.DOTALL)


def joined_container(head: bytes) -> tuple[str, int] | None:
    """For a broadcast that was joined in the middle of a frame: its name, and the next frame."""
    for name, pattern in _BROADCASTS.items():
        if found := re.search(pattern, head, re.DOTALL):
            return name, found.start()
    for sync in re.finditer(rb"\xff(?=[\xe2-\xfd])|" + AC3.pattern, head):
        if framed := frames_at(head[sync.start() :]):
            return framed, sync.start()
    return None


def frames_at(data: bytes) -> str | None:
    """Their format. Raw audio can pass for a frame's header, but not three times in step."""
    for name, frame_bytes in FRAME_BYTES.items():
        at = 0
        for _ in range(3):
            if not (data.startswith(data[:2], at) and (size := frame_bytes(data[at : at + 7]))):
                break
            at += size
        else:
            return name
    return None


def mpeg_frame_bytes(header: bytes | bytearray) -> int:
    """The size of the MP3 or MP2 frame that starts so, or 0 if none does."""
    if not MPEG.match(header) or not (rate := _RATES[header[2] >> 2 & 3]):
        return 0
    divisor, is_mp3 = _RATE_DIVISORS[header[1] >> 3 & 3], header[1] & 2
    kilobits = _KILOBITS["low rates" if divisor > 1 else "MP3" if is_mp3 else "MP2"][header[2] >> 4]
    samples = 576 if is_mp3 and divisor > 1 else 1152
    return samples * 125 * kilobits * divisor // rate + (header[2] >> 1 & 1)


def adts_frame_bytes(header: bytes | bytearray) -> int:
    """The length of the AAC frame that this header begins, or 0."""
    size = int.from_bytes(header[3:6]) >> 5 & 0x1FFF
    return size if ADTS.match(header) and size > 7 else 0


def ac3_frame_bytes(header: bytes | bytearray) -> int:
    """The length of the AC-3 frame that this header begins, or 0. E-AC-3 states it outright."""
    if len(header) < 6 or not AC3.match(header):
        return 0
    if header[5] >> 3 > 10:
        return 2 * (int.from_bytes(header[2:4]) & 0x7FF) + 2
    rate, code = (48_000, 44_100, 32_000, 0)[header[4] >> 6], header[4] & 63
    if not rate or code > 37:
        return 0
    return 2 * (_KILOBITS["AC-3"][code // 2] * 96_000 // rate + (rate == 44_100) * (code & 1))


FRAME_BYTES = {"MP3": mpeg_frame_bytes, "AAC": adts_frame_bytes, "AC-3": ac3_frame_bytes}


def tag_bytes(header: bytes) -> int:
    """The whole size of the tag that starts with these 32 bytes."""
    if header.startswith(b"TAG"):
        return 128
    if header.startswith(b"APETAGEX"):  # Its header and its footer look alike, but for one flag.
        is_header = any(flags & 32 for flags in header[23:24])
        return 32 + is_header * int.from_bytes(header[12:16], "little")
    size = sum((byte & 127) << 21 - 7 * at for at, byte in enumerate(header[6:10]))
    return size + (20 if any(flags & 16 for flags in header[5:6]) else 10)


def is_whole(stated: int | None, size: int) -> bool | None:
    """Whether a recording has the size that it claims. None if it claims none."""
    return None if stated is None else size >= stated - _SLACK_BYTES


def stated_bytes(head: bytes) -> int | None:
    name = container_of(head)
    if name == "SPHERE":
        return _sphere_bytes(head)
    if name == "Wave64":
        size = int.from_bytes(head[16:24], "little")
        return size if _SLACK_BYTES < size < 1 << 48 else None
    if name == "AU" and any(head[8:12]):
        size = int.from_bytes(head[4:8]) + int.from_bytes(head[8:12])
    elif name == "AIFF":
        size = 8 + int.from_bytes(head[4:8])
    else:
        return None
    return size if _SLACK_BYTES < size < UNKNOWN_LENGTH else None


def _matching(patterns: dict[str, bytes], start: bytes) -> str | None:
    return next((name for name, each in patterns.items() if re.match(each, start, re.DOTALL)), None)


def _sphere_bytes(head: bytes) -> int | None:
    fields = dict(re.findall(rb"\n(\w+) -\w+ (\d{1,12})\b", head[:1024]))
    if b"embedded" in head[:1024] or b"sample_count" not in fields:  # It is compressed.
        return None
    frame_bytes = int(fields.get(b"channel_count", 1)) * int(fields.get(b"sample_n_bytes", 1))
    header_bytes = int(head[8:15]) if head[8:15].strip().isdigit() else 1024
    return header_bytes + int(fields[b"sample_count"]) * frame_bytes
