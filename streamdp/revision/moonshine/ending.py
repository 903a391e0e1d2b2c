"""Whether the speech before a pause sounds finished, from the marks that could follow its words."""

import math
import re

import numpy as np

from streamdp.kernels.compiling import Floats
from streamdp.kernels.steps import Steps
from streamdp.revision.interface import RATE, Ending
from streamdp.revision.moonshine import stops
from streamdp.revision.moonshine.inference import Decoder, encode
from streamdp.revision.moonshine.pieces import END, START
from streamdp.revision.moonshine.reviser import Reviser

WEIGHTS = -0.9, 0.54, 0.88
"""As in `Ending`. They were fitted on training speech by `tests/benchmarks/turns.py fit`. The
constant was then raised by about a half, since it missed many ends of other readers."""
_PIECES_PER_SECOND = 8
_WORD = re.compile(r"[\w']+")


def ending(reviser: Reviser, samples: Floats) -> Steps[Ending | None]:
    """A greedy search serves, since only the last few words matter."""
    most, pieces = math.ceil(_PIECES_PER_SECOND * len(samples) / RATE) + 4, reviser.pieces
    decoder = Decoder(reviser.network, (yield from encode(reviser.network, samples)), most + 2)
    text: list[int] = []
    while len(text) < most:
        yield
        logits = decoder.score(decoder.slot_of([START, *text]), 1).logits[0]
        if (piece := int(np.argmax(logits[: len(pieces.texts)]))) <= END:
            break
        text.append(piece)
    if not (words := _WORD.findall(pieces.text(text).lower())):
        return None
    evidence = stops.features(decoder, text, pieces, reviser.lm.estimate(words)[1])
    return Ending(words, evidence[1:].tolist(), WEIGHTS, is_english=True)
