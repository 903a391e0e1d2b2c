"""Decides which frames hold speech, and silences the phones of the rest.

The detector takes some notes and hums for a voice, and the network hears phones in some tones and
music. They are seldom sure of the same mistake, so the evidence for speech is a product of both.
A frame with enough of it is *sure*. Around a sure frame, a phone or a lasting voice is speech.
"""

import numpy as np

from streamdp.acoustic.voice.talkers import CLEARLY_VOICED, HEARD
from streamdp.acoustic.voice.tracker import Voices
from streamdp.kernels.compiling import Flags, Floats, inline, kernel

BLANK, BOUNDARY, FIRST_PHONE = range(3)
"""The columns of the probabilities."""
SILENCED = 1e-12

AROUND = 10
"""Frames on each side of a phone in which a voice counts for it."""
TO_BEGIN = 3.0
"""The evidence that makes a frame sure. Half of all lone words reach 10, and about one piece of
music in a hundred reaches 3."""
TO_GO_ON, GOING_ON = 1.0, 50
"""Less evidence is enough for so many frames after a sure one."""
VOICE_ALONE = 17.0
"""Where the detector is trusted, this much of its evidence makes a frame sure. The most is 21."""
BEFORE, AFTER = 24, 20
"""Frames around a sure one in which the network is believed."""
PHONE = 0.4
"""The probability of all phones together that makes such a frame speech."""
HANGOVER = 10
"""Frames for which the detector stays on after a word."""
NEVER = -GOING_ON - 1
"""`last_sure` at the start of a stream."""


@kernel
def gate(
    probabilities: Floats,
    voices: Voices,
    last_sure: int,
    committed: int,
    trusts_voice: bool,
    speech: Flags,
) -> int:
    """Fill in `speech`, which comes as false, and give false phones' probability to the blank.

    `voices` ends with the same frames, and begins at least AROUND earlier. `last_sure` is the
    latest sure frame before this block, as a negative row number. The result is the next block's
    `last_sure`, given that it begins after the `committed` rows.
    """
    earlier, kept = len(voices.verdicts) - len(probabilities), last_sure
    speech[: max(0, last_sure + AFTER + 1)] = True
    for row in range(len(probabilities)):
        needed = TO_GO_ON if row - last_sure <= GOING_ON else TO_BEGIN
        total, best = _phones(probabilities[row])
        voice = _voice_evidence(voices, earlier + row)
        if (total + best) / 2 * voice >= needed or (trusts_voice and voice >= VOICE_ALONE):
            speech[max(0, row - BEFORE) : row + AFTER + 1] = True
            last_sure, kept = row, row if row < committed else kept
    for row in range(len(probabilities)):
        labels, verdict = probabilities[row], voices.verdicts[earlier + row]
        if not speech[row]:
            labels[BLANK] += _phones(labels)[0]
            labels[FIRST_PHONE:] = SILENCED
        if speech[row] and not _voice_lasts(voices, earlier + row):
            speech[row] = _phones(labels)[0] >= PHONE and verdict == HEARD
    return max(kept - committed, NEVER)


@inline
def _phones(labels: Floats) -> tuple[np.float32, np.float32]:
    """The probability of all phones together, and of the likeliest."""
    total = best = np.float32(0)
    for label in range(FIRST_PHONE, len(labels)):
        total += labels[label]
        best = max(best, labels[label])
    return total, best


@inline
def _voice_evidence(voices: Voices, frame: int) -> float:
    """The fourth power leaves little of a lukewarm probability, which is what music gets."""
    total = 0.0
    for near in range(frame - AROUND, min(len(voices.verdicts), frame + AROUND + 1)):
        square = voices.probabilities[near] * voices.probabilities[near]
        total += square * square
    return total


@inline
def _voice_lasts(voices: Voices, frame: int) -> bool:
    """Whether there is a voice here that is more than the detector's hangover."""
    if frame + HANGOVER >= len(voices.verdicts) or not voices.clear[frame]:
        return False
    lasts = True
    for later in range(frame, frame + HANGOVER + 1):
        lasts &= voices.probabilities[later] >= CLEARLY_VOICED and voices.verdicts[later] == HEARD
    return lasts
