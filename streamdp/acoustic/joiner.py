"""A zipformer's joiner as a kernel, so that a search need not return to Python in every frame.

The joiner is `tanh(frame + prediction) @ weights + bias`. A *context* is the predictor's last
tokens packed into one integer, the newest in the lowest bits.
"""

import threading
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from streamdp.kernels.compiling import Floats, Ints, Longs, frozen, inline, kernel, typed_once
from streamdp.kernels.lanes import (
    LANES,
    ROUNDER,
    Lanes,
    aligned_zeros,
    get,
    get_from,
    get_spread,
    greatest_of,
    maximum,
    minimum,
    put,
    spread,
)

TOKEN_BITS, MOST_TOKENS = 16, 4
START_CONTEXT = -1 << TOKEN_BITS
"""The context before any token, which is padding and then a blank."""
MOST_WEIGHTS = 600_000
"""With more, the time goes into reading them, and ONNX Runtime does that as well as we do."""
_TOGETHER = 4
"""Rows that share one pass over the weights."""
_KEPT_VALUES = 1 << 22
"""Each thread keeps this many numbers of predictions, which is 16 MB."""
_FREE = -1
_NEVER = -1e30
_PADDING = (1 << TOKEN_BITS) - 1

Join = Callable[[Floats, Floats], Floats]


@typed_once
class Joiner(NamedTuple):
    weights: Floats
    """For each LANES tokens in turn, a batch of their bias and then their weights."""
    is_quantised: bool
    """Whether each row is rounded to 8 bits first, as in an int8 export."""
    contexts: Longs
    """With `places`, a hash table of the rows of `predictions`."""
    places: Ints
    predictions: Floats
    hidden: Floats
    """[_TOGETHER, width], for the work in progress."""


def context_mask(tokens: int | None) -> int:
    """The bits of a context that hold so many last tokens; 0 if it cannot hold them all."""
    if tokens is None or not 0 < tokens <= MOST_TOKENS:
        return 0
    return -1 if tokens == MOST_TOKENS else (1 << tokens * TOKEN_BITS) - 1


def new_logits(rows: int, tokens: int) -> Floats:
    """With the spare rows and columns that `join` fills. The columns are never likely."""
    return np.full((rows + _TOGETHER, -(-tokens // LANES) * LANES), _NEVER, np.float32)


def _new_joiner(weights: Floats, is_quantised: bool, width: int, room: int) -> Joiner:
    slots = 2 << room.bit_length()
    table = np.zeros(slots, np.int64), np.full(slots, _FREE, np.int32)
    predictions, hidden = np.empty((room, width), np.float32), aligned_zeros((_TOGETHER, width))
    return Joiner(frozen(weights), is_quantised, *table, predictions, hidden)


NO_JOINER = _new_joiner(np.zeros((0, LANES), np.float32), False, LANES, 0)
"""It knows no context, so `join` always declines."""


class CompiledJoiner(threading.local):
    """Each thread has its own table of predictions, which all its streams share."""

    def __init__(
        self,
        weights: Floats,
        is_quantised: bool,
        history: int,
        predict: Callable[[tuple[int, ...]], Floats],
    ) -> None:
        self._history, self._predict = history, predict
        width = len(predict(self._tokens(START_CONTEXT)))
        self.arrays = _new_joiner(weights, is_quantised, width, _KEPT_VALUES // width)
        self._known: set[int] = set()

    @classmethod
    def like(
        cls, original: Join, history: int, predict: Callable[[tuple[int, ...]], Floats]
    ) -> Self | None:
        """Finds the weights from the answers of `original`. None unless it gives the same ones."""
        zeros = np.zeros_like(predict((0,) * history))[None]
        bias, width = original(zeros, zeros), zeros.size
        if width % LANES or width * bias.size > MOST_WEIGHTS or not context_mask(history):
            return None
        units = 20 * np.eye(width, dtype=np.float32)  # Their tanh is 1.
        columns = new_logits(width + 1, bias.size)[: width + 1]
        columns[1:] = 0
        columns[:, : bias.size] = np.concatenate((bias, original(units, 0 * units) - bias))
        weights = aligned_zeros((columns.size // LANES, LANES))
        weights[:] = columns.reshape(width + 1, -1, LANES).swapaxes(0, 1).reshape(-1, LANES)
        for is_quantised in (False, True):
            if (found := cls(weights, is_quantised, history, predict))._agrees_with(original):
                return found
        return None

    def learn(self, contexts: Iterable[int]) -> None:
        """Enter these into the table, which is emptied first if it has no room."""
        contexts = set(contexts)
        if len(self._known) + len(contexts) > len(self.arrays.predictions):
            self.arrays.places[:] = _FREE
            self._known.clear()
        for context in contexts - self._known:
            vector = frozen(self._predict(self._tokens(context)))
            _enter(self.arrays, context, len(self._known), vector)
            self._known.add(context)

    def logits(self, frame: Floats, tokens: Sequence[int]) -> Floats:
        """One frame's logits, after the predictor has seen these last `tokens`."""
        context = 0
        for token in tokens:
            context = context << TOKEN_BITS | token & _PADDING
        contexts = np.array([context], np.uint64).view(np.int64)
        logits = new_logits(1, self.arrays.weights.size // (len(frame) + 1))
        self.learn(contexts.tolist())
        join(self.arrays, frozen(frame), contexts, logits)
        return logits[0]

    def _tokens(self, context: int) -> tuple[int, ...]:
        fields = (context >> at * TOKEN_BITS & _PADDING for at in reversed(range(self._history)))
        return tuple(-1 if field == _PADDING else field for field in fields)

    def _agrees_with(self, original: Join) -> bool:
        """A quantised row may have one value that rounds the other way, so most must agree."""
        tokens, errors = self._tokens(START_CONTEXT), []
        vector = self._predict(tokens)[None]
        for trial in range(1, 9):
            frame = (trial * np.sin(trial * np.arange(vector.size) ** 2.0) / 2).astype(np.float32)
            expected = original(frame[None], vector)[0]
            errors.append(np.abs(self.logits(frame, tokens)[: len(expected)] - expected).max())
        return bool(np.median(errors) < 5e-4 and max(errors) < 0.05)


@inline
def _slot(joiner: Joiner, context: int) -> int:
    """The context's slot in the hash table, or else a free one."""
    mask = len(joiner.places) - 1
    slot = context * 0x1E37_79B9_7F4A_7C15 >> 32 & mask
    while joiner.places[slot] != _FREE and joiner.contexts[slot] != context:
        slot = slot + 1 & mask
    return slot


@kernel
def _enter(joiner: Joiner, context: int, place: int, vector: Floats) -> None:
    slot = _slot(joiner, context)
    joiner.contexts[slot], joiner.places[slot] = context, place
    for at in range(len(vector)):
        joiner.predictions[place, at] = vector[at]


@kernel
def join(joiner: Joiner, frame: Floats, contexts: Longs, logits: Floats) -> bool:
    """Fill a row of `new_logits` for each context, or return false if one must be learnt first.

    A row never depends on the others.
    """
    for context in contexts:
        if joiner.places[_slot(joiner, context)] == _FREE:
            return False
    for first in range(0, len(contexts), _TOGETHER):
        for row in range(min(_TOGETHER, len(contexts) - first)):
            place = joiner.places[_slot(joiner, contexts[first + row])]
            _activate(joiner, frame, joiner.predictions[place], row)
        _multiply(joiner, logits, first)
    return True


@inline
def _activate(joiner: Joiner, frame: Floats, prediction: Floats, row: int) -> None:
    count, low, high = len(frame) // LANES, spread(0), spread(0)
    for at in range(count):
        value = _tanh(get_from(frame, at * LANES) + get_from(prediction, at * LANES))
        low, high = minimum(low, value), maximum(high, value)
        put(joiner.hidden, row * count + at, value)
    below, above = greatest_of(0 - low), greatest_of(high)
    if joiner.is_quantised and below + above > 0:  # As ONNX's DynamicQuantizeLinear does it.
        step = (below + above) / np.float32(255)
        zero = np.rint(below / step)
        for at in range(row * count, (row + 1) * count):
            level = get(joiner.hidden, at) / step + ROUNDER - ROUNDER
            put(joiner.hidden, at, minimum(maximum(level, -zero), 255 - zero) * step)


@inline
def _tanh(x: Lanes) -> Lanes:
    """Exact in float32: a continued fraction for a quarter of x, and then the angle doubled."""
    x = minimum(maximum(x, -9), 9) * 0.25
    square = x * x
    above = x * (135135 + square * (17325 + square * (378 + square)))
    below = 135135 + square * (62370 + square * (3150 + square * 28))
    quarter = above / below
    half = 2 * quarter / (1 + quarter * quarter)
    return 2 * half / (1 + half * half)


@inline
def _multiply(joiner: Joiner, logits: Floats, first: int) -> None:
    hidden, width, batches = joiner.hidden, joiner.hidden.shape[1], logits.shape[1] // LANES
    for batch in range(batches):
        a = b = c = d = get(joiner.weights, batch * (width + 1))
        for at in range(width):
            weights = get(joiner.weights, batch * (width + 1) + 1 + at)
            a += weights * get_spread(hidden, at)
            b += weights * get_spread(hidden, at + width)
            c += weights * get_spread(hidden, at + 2 * width)
            d += weights * get_spread(hidden, at + 3 * width)
        put(logits, first * batches + batch, a)
        put(logits, (first + 1) * batches + batch, b)
        put(logits, (first + 2) * batches + batch, c)
        put(logits, (first + 3) * batches + batch, d)
