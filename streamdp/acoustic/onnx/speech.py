"""Finds the pauses in a transducer's input by decoding it greedily.

The encoder's vectors alone do not show them. A frame is speech if tokens with letters are likely
in it: punctuation may come long after its word.
"""

import math
from collections.abc import Collection

import numpy as np

from streamdp.acoustic.frames import Transducer
from streamdp.acoustic.joiner import (
    START_CONTEXT,
    TOKEN_BITS,
    CompiledJoiner,
    Joiner,
    context_mask,
    join,
    new_logits,
)
from streamdp.kernels.compiling import Flags, Floats, Longs, frozen, kernel

_SPEECH_ODDS = 0.25
"""A frame is speech if its spoken tokens together have these odds against its best token."""
_NEGLIGIBLE = 10.0
"""Tokens that are this many nats below the best are not counted."""


class SpeechFinder:
    """For one stream. `spoken` marks the tokens with letters; decoding passes over `blanks`."""

    def __init__(self, transducer: Transducer, spoken: Flags, blanks: Collection[int]) -> None:
        self._transducer, self._spoken, self._blanks = transducer, spoken, blanks
        self._prediction = transducer.start()
        self._mask = context_mask(transducer.history)
        self._context = np.array([START_CONTEXT & self._mask])
        self._logits = new_logits(1, len(spoken))

    def read(self, frames: Floats) -> tuple[Floats, Flags]:
        frames, speech = frozen(frames), np.zeros(len(frames), np.bool_)
        if self._transducer.compiled:
            self._in_kernel(self._transducer.compiled, frames, speech)
        else:
            self._by_network(frames, speech)
        return frames, speech

    def _in_kernel(self, joiner: CompiledJoiner, frames: Floats, speech: Flags) -> None:
        rules = self._spoken, max(self._blanks), self._mask, self._context, self._logits
        done = _decode(joiner.arrays, frames, speech, 0, *rules)
        while done < len(frames):
            joiner.learn(self._context.tolist())
            done = _decode(joiner.arrays, frames, speech, done, *rules)

    def _by_network(self, frames: Floats, speech: Flags) -> None:
        transducer, at, symbols = self._transducer, 0, 0
        while at < len(frames):
            # The prediction holds until a token comes, so all frames that are left go in one call.
            vectors = self._prediction.vector[None].repeat(len(frames) - at, axis=0)
            for logits in transducer.join(frames[at:], vectors):
                token, is_speech = _judge(logits, self._spoken)
                speech[at] |= is_speech
                is_blank = token in self._blanks
                symbols = 0 if is_blank else (symbols + 1) % transducer.symbols_per_frame
                at += symbols == 0
                if not is_blank:
                    [self._prediction] = transducer.predict_each([self._prediction], [token])
                    break


@kernel
def _judge(logits: Floats, spoken: Flags) -> tuple[int, bool]:
    """The best token, and whether the frame is speech."""
    best, odds = 0, 0.0
    for token in range(len(spoken)):
        best = token if logits[token] > logits[best] else best
    for token in range(len(spoken)):
        if logits[token] > logits[best] - _NEGLIGIBLE and spoken[token]:
            odds += math.exp(logits[token] - logits[best])
    return best, odds > _SPEECH_ODDS


@kernel
def _decode(
    joiner: Joiner,
    frames: Floats,
    speech: Flags,
    first: int,
    spoken: Flags,
    unknown: int,
    mask: int,
    context: Longs,
    logits: Floats,
) -> int:
    """Decode from frame `first` until the joiner lacks a context, and return the frame reached."""
    for at in range(first, len(frames)):
        if not join(joiner, frames[at], context, logits):
            return at
        token, speech[at] = _judge(logits[0], spoken)
        if token != 0 and token != unknown:
            context[0] = (context[0] << TOKEN_BITS | token) & mask
    return len(frames)
