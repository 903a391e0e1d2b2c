"""Follows who is talking, by level: the gain that they need, and voices that are behind them.

Only a voice moves the gain, so hiss in a pause is never raised. A voice far below the talker's is
*faint*. It may be their own trailing word, the next talker, or someone in the background, so at
first it is in doubt, and does not keep their segment open. Then it is heard: level alone cannot
tell the background from a quiet answer, and lost words are worse than extra ones.

Time is counted in the detector's chunks of 32 ms, and levels are in dBFS. A later chunk can change
the gain and the verdict of those before it.
"""

import numpy as np

from streamdp.acoustic.voice.detector import VOICED
from streamdp.kernels.compiling import Longs, Records, inline

TARGET, LOWEST, HIGHEST = -20.0, -36.0, -7.0
"""The level of a talker's loud syllables after the gain, and the range in which the network is
about as good. A step in the gain can cost a word, so there is none within that range."""
MOST_GAIN = 65.0
"""It brings the smallest steps of 16-bit samples to about the TARGET."""
ATTACK, DECAY = 0.3, 0.06
"""A talker's level rises by this share of a louder chunk's excess, or falls by these decibels."""
FAINT = 14.0
"""Decibels between two talkers. One talker is seldom so far below their own level for long."""
FAR = 20.0
"""A voice so many decibels down is treated as a new talker's even while it is in doubt."""
CLEARLY_VOICED, ABOVE_FLOOR = 0.7, 6.0
"""The probability and decibels that tell a voice from the detector's hangover in noise."""

WORD = 10
"""So many chunks are enough to tell a voice's level by."""
SEVERAL_WORDS = 16
"""So many faint chunks are more than a talker's trailing word."""
TAIL = 5
"""Faint chunks that are taken for the edge of the talker's word."""
GAP, PAUSE, REST = 3, 6, 62
"""After GAP chunks without a voice, the next may be another talker's. A PAUSE ends all doubt about
a faint voice, and a REST ends the spurt, which the network hears as one stream."""
LEAD_IN = 16
"""Chunks before a voice that belong to it: the detector can be late, and misses a soft start."""
SETTLING = 48
"""Chunks that a change of gain or verdict reaches back."""
DOUBT = 38
"""Chunks after the talker in which a faint voice is not speech: the default `endpoint`, the TAIL,
and the longest wait for a live block."""

HEARD, DOUBTFUL = range(2)
OPEN = 1 << 50
"""The end of a spurt that goes on."""

CHUNK_RECORD = np.dtype(
    [
        *((name, "f4") for name in ("probability", "level", "gain")),
        ("verdict", "i2"),
        ("clear", "?"),
    ],
    align=True,
)
"""Kept in a ring. The gain is in decibels, and `clear` is a clear voice above the noise."""
_VOICE = [("start", "i8"), ("chunks", "i8"), ("level", "f8")]
_TALK = np.dtype(
    [
        ("talker", _VOICE),
        ("faint", _VOICE),
        ("gain", "f8"),
        ("spurt", "i8"),  # The latest spurt's number. The fields below are numbers of chunks.
        *((name, "i8") for name in ("now", "last_voice", "last_gap", "last_talk", "last_faint")),
        ("doubt_start", "i8"),  # When a faint sound was last accepted as the talker's last word.
    ],
    align=True,
)


def new_talk() -> Records:
    """A stream's state. It begins in spurt 0, so the network hears its start in any case."""
    talk = np.zeros(1, _TALK)
    talk["now"] = talk["last_voice"] = talk["last_talk"] = -1
    talk["talker"]["level"] = -np.inf
    return talk


@inline
def follow(
    talk: Records, chunks: Records, spurts: Longs, probability: float, level: float, floor: float
) -> None:
    """Add a chunk, as the detector describes it, to the ring of `chunks`.

    `spurts` is a ring of the first chunk and the end of each spurt that has a voice.
    """
    before, chunk = chunks[talk.now % len(chunks)], chunks[(talk.now + 1) % len(chunks)]
    chunk.probability, chunk.level = probability, level
    chunk.clear = probability >= CLEARLY_VOICED and level > floor + ABOVE_FLOOR
    chunk.gain, chunk.verdict = before.gain, before.verdict
    talk.now += 1
    silent, talker = talk.now - talk.last_voice, talk.talker
    if talk.now - talk.last_faint == TAIL and _may_be_last_word(talk):
        _set_verdict(talk, chunks, talk.last_talk, HEARD)
        talk.faint.start = talk.doubt_start = talk.now
    if probability < VOICED:
        _hear_nothing(talk, chunks, spurts, silent)
        return
    if silent > REST:
        _begin_spurt(talk, spurts, talk.now - LEAD_IN)
        _begin_turn(talk, chunks, talk.now - LEAD_IN, -np.inf)
    if abs(level - talker.level) < FAINT:
        _set_verdict(talk, chunks, talk.last_talk, HEARD)
        _hear_talker(talk, chunks, level)
    elif probability >= CLEARLY_VOICED and level > talker.level:
        # Less than a word was no talker, but a breath or the soft start of this one.
        start = talk.now - min(max(silent - 1, TAIL), LEAD_IN)
        _begin_turn(talk, chunks, talker.start if talker.chunks < WORD else start, level)
        _hear_talker(talk, chunks, level)
    elif chunk.clear:
        _hear_faint(talk, chunks, spurts, level)
    talk.last_voice = talk.now


@inline
def _may_be_last_word(talk: Records) -> bool:
    """Whether a faint sound that has just died away can have been the talker's own."""
    is_first = max(talk.last_gap, talk.doubt_start) <= talk.last_talk < talk.last_faint
    is_soon = talk.now - talk.last_talk <= DOUBT
    return is_first and is_soon and talk.faint.level > talk.talker.level - FAR


@inline
def _hear_nothing(talk: Records, chunks: Records, spurts: Longs, silent: int) -> None:
    if silent == GAP:
        talk.last_gap = talk.now
    if silent == PAUSE:
        _set_verdict(talk, chunks, talk.last_talk, HEARD)
        talk.faint.chunks = 0
    if silent == REST:
        spurts[talk.spurt % len(spurts), 1] = talk.now


@inline
def _begin_spurt(talk: Records, spurts: Longs, start: int) -> None:
    if spurts[talk.spurt % len(spurts), 1] == OPEN:
        spurts[talk.spurt % len(spurts), 1] = talk.now
    talk.spurt += 1
    spurt = spurts[talk.spurt % len(spurts)]
    spurt[0], spurt[1] = start, OPEN


@inline
def _begin_turn(talk: Records, chunks: Records, start: int, level: float) -> None:
    talk.talker.start, talk.talker.chunks, talk.talker.level = start, 0, level
    _set_verdict(talk, chunks, start, HEARD)


@inline
def _hear_talker(talk: Records, chunks: Records, level: float) -> None:
    talker = talk.talker
    new, excess = talker.chunks < WORD, level - talker.level
    talker.level += excess * (1.0 if new else ATTACK) if excess > 0 else -DECAY
    gain = _gain_for(talker.level, 0.0 if new else talk.gain)
    if new or gain != talk.gain:
        _set_gain(talk, chunks, talker.start, gain)
    elif gain != chunks[talk.now % len(chunks)].gain:
        _set_gain(talk, chunks, talk.faint.start if talk.faint.chunks else talk.now - TAIL, gain)
    talker.chunks += 1
    talk.gain, talk.last_talk, talk.faint.chunks = gain, talk.now, 0


@inline
def _hear_faint(talk: Records, chunks: Records, spurts: Longs, level: float) -> None:
    """A faint voice first gets a gain of its own, and once its doubt has run out, the turn."""
    faint, since = talk.faint, talk.now - talk.last_talk
    if since <= TAIL:
        return
    if not faint.chunks or level > faint.level - FAINT:
        talk.last_faint = talk.now
    elif talk.doubt_start > max(talk.last_faint, talk.last_talk):
        return  # This is only the dying end of the talker's last word.
    if not faint.chunks:
        faint.start, faint.level = max(talk.last_talk + TAIL + 1, talk.now - WORD), level
    faint.level, faint.chunks = max(faint.level, level), faint.chunks + 1
    apart, far = talk.last_gap > talk.last_talk, faint.level < talk.talker.level - FAR
    if faint.chunks >= (TAIL if apart else SEVERAL_WORDS):
        gain = _gain_for(faint.level, talk.gain) if far or apart else talk.gain
        _set_gain(talk, chunks, faint.start, gain)
    # The network hears a new talker better if it does not remember the last.
    is_shared = spurts[talk.spurt % len(spurts), 0] < talk.last_talk
    if apart and far and is_shared and faint.chunks == TAIL:
        _begin_spurt(talk, spurts, faint.start)
    in_doubt = talk.now - max(talk.last_talk, talk.doubt_start - TAIL) <= DOUBT
    _set_verdict(talk, chunks, faint.start, DOUBTFUL if in_doubt else HEARD)
    if not in_doubt and faint.chunks >= WORD:
        _begin_turn(talk, chunks, faint.start, faint.level)
        _hear_talker(talk, chunks, level)


@inline
def _gain_for(level: float, present: float) -> float:
    return present if LOWEST <= level + present <= HIGHEST else min(TARGET - level, MOST_GAIN)


@inline
def _set_gain(talk: Records, chunks: Records, since: int, gain: float) -> None:
    for number in range(max(since, talk.now - SETTLING), talk.now + 1):
        chunks[number % len(chunks)].gain = gain


@inline
def _set_verdict(talk: Records, chunks: Records, since: int, verdict: int) -> None:
    for number in range(max(since, talk.now - SETTLING), talk.now + 1):
        chunks[number % len(chunks)].verdict = verdict
