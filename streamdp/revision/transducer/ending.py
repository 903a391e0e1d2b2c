"""How strongly a transducer that writes punctuation wants to end the sentence where its audio ends.

Its search writes a full stop after almost any last word. The probability behind that stop differs
widely, though, so it is read straight from the joiner, after a greedy pass over the words.
"""

import math

import numpy as np

from streamdp.acoustic.frames import Transducer
from streamdp.kernels.compiling import Floats
from streamdp.kernels.steps import Steps
from streamdp.language.lexicon.spelling import WORD_START
from streamdp.language.tokens import Tokens, is_special

WEIGHTS = -0.63, 0.39, -0.11, 0.36
"""As in `Ending`. They were fitted on training speech by `tests/benchmarks/turns.py fit`."""
_STOPS = (".", "?", "!")
_TINY = 1e-6


def last_words(
    transducer: Transducer, tokens: Tokens, vectors: Floats
) -> Steps[tuple[list[str], list[float]]]:
    """The words in the encoder's `vectors`, and the odds of a stop after the last of them."""
    names, prediction = tokens.names, transducer.start()
    text, after_word, frame, repeats = "", (prediction, 0), 0, 0
    while frame < len(vectors):
        [logits] = transducer.join(vectors[frame : frame + 1], prediction.vector[None])
        token = int(logits[: len(names)].argmax())
        frames = int(logits[len(names) :].argmax()) if transducer.durations else 0
        if token != tokens.blank:
            [prediction] = transducer.predict_each([prediction], [token])
            if any(map(str.isalnum, names[token])) and not is_special(names[token]):
                text += names[token].lower()
                after_word = prediction, frame + frames
            elif names[token] in ("'", WORD_START):
                text += names[token]
            yield
        repeats = 0 if frames else repeats + 1
        if not frames and (token == tokens.blank or repeats >= transducer.symbols_per_frame):
            frames, repeats = 1, 0
        frame += frames
    rest = vectors[min(after_word[1], len(vectors) - 1) :]
    logits = transducer.join(rest, after_word[0].vector[None].repeat(len(rest), axis=0))
    return text.replace(WORD_START, " ").split(), _odds(logits[:, : len(names)], tokens)


def _odds(logits: Floats, tokens: Tokens) -> list[float]:
    """The log-odds of a stop against anything else, against a comma and against a word."""
    shares = np.exp(logits - logits.max(axis=1, keepdims=True), dtype=np.float64)
    shares /= shares.sum(axis=1, keepdims=True)
    stop, comma = (
        shares[:, [n for n, name in enumerate(tokens.names) if name in marks]].sum(axis=1)
        for marks in (_STOPS, (",",))
    )
    word = 1 - stop - comma - shares[:, tokens.blank]
    pairs = (stop.max(), 1 - stop.max()), (stop.sum(), comma.sum()), (stop.sum(), word.sum())
    return [math.log(max(a, _TINY) / max(b, _TINY)) for a, b in pairs]
