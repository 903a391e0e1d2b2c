"""The decoder's output layer, which scores every word piece.

It has two fifths of the decoder's weights, and nearly all pieces are far too unlikely to matter. So
a copy with two bits a weight screens them, and only its favourites, a hundred or so, are scored
exactly. The other scores are off by about 1.3 nats.
"""

from typing import NamedTuple

import numpy as np

from streamdp.kernels.activations import LOG2_E
from streamdp.kernels.compiling import Floats, Ints, inline, kernel
from streamdp.kernels.instructions import lowest_bit, prefetch
from streamdp.kernels.lanes import (
    LANES,
    exp2,
    get_bytes,
    get_from,
    greatest_of,
    lanes_not_below,
    maximum,
    minimum,
    put_at,
    scratch,
    spread,
    total_of,
)
from streamdp.kernels.rows import Bytes, linear
from streamdp.revision.moonshine.network import (
    MEAN_PIECE,
    PIECE_SCALE,
    PIECE_ZERO,
    SCREEN,
    WIDTH,
    Network,
)

LIKELIEST = 6
GROUPS = 2 * LANES
"""Pieces are dealt into this many groups. A favourite is as good as the best of some group."""
_REST_SHARE = 0.77
"""The screen's errors inflate the odds of the other pieces. Measured on training speech."""
_CHANNELS = WIDTH // LANES
_CACHE_LINE = 64


class Scores(NamedTuple):
    """Each has a row for every text that is to be continued."""

    logits: Floats
    norms: Floats
    """A logit less its row's norm is a log-probability."""
    likeliest: Ints
    """[rows, LIKELIEST]: pieces, the best first."""


@kernel
def score_pieces(
    network: Network,
    outputs: Floats,
    wanted: Ints,
    favourites: Ints,
    logits: Floats,
    norms: Floats,
    likeliest: Ints,
) -> None:
    """Fill in the `Scores` of up to BLOCK of the decoder's `outputs`.

    The pieces `wanted` are scored exactly too. `favourites` is room for a list of all pieces.
    """
    linear(network.matrices, SCREEN, outputs, 0, WIDTH, len(outputs), logits)
    embeddings, scaled = network.embeddings, scratch(_CHANNELS)
    for row in range(len(outputs)):
        scores, offset = logits[row], _scale(network.gains, outputs[row], scaled)
        floor = _least_favourite(scores)
        count, rest = _pick(scores, floor, embeddings, favourites)
        for piece in favourites[:count]:
            scores[piece] = _product(embeddings, piece, scaled) - offset
        for piece in wanted:
            scores[piece] = _product(embeddings, piece, scaled) - offset
        _rank(scores, favourites[:count], likeliest[row])
        top = scores[likeliest[row, 0]]
        total = _REST_SHARE * rest * np.exp(floor - top)
        for piece in favourites[:count]:
            total += np.exp(scores[piece] - top)
        norms[row] = top + np.log(total)


@inline
def _scale(gains: Floats, x: Floats, scaled: Floats) -> float:
    """Prepare x for `_product`, and return by how much that exceeds a score of the screen's."""
    offset = spread(0)
    for at in range(0, WIDTH, LANES):
        value = get_from(x, at) * get_from(gains[PIECE_SCALE], at)
        put_at(scaled, at, value)
        offset += value * get_from(gains[PIECE_ZERO], at)
        offset += get_from(x, at) * get_from(gains[MEAN_PIECE], at)
    return total_of(offset)


@inline
def _product(embeddings: Bytes, piece: int, scaled: Floats) -> float:
    even = odd = spread(0)
    for at in range(0, WIDTH, 2 * LANES):
        first = piece * WIDTH + at
        even += get_bytes(embeddings, first) * get_from(scaled, at)
        odd += get_bytes(embeddings, first + LANES) * get_from(scaled, at + LANES)
    return total_of(even + odd)


@inline
def _least_favourite(scores: Floats) -> float:
    even, odd = get_from(scores, 0), get_from(scores, LANES)
    for at in range(GROUPS, len(scores), GROUPS):
        even, odd = maximum(even, get_from(scores, at)), maximum(odd, get_from(scores, at + LANES))
    return -greatest_of(0 - minimum(even, odd))


@inline
def _pick(scores: Floats, floor: float, embeddings: Bytes, favourites: Ints) -> tuple[int, float]:
    """List the favourites. It returns their number, and the others' odds against `floor`."""
    count, rest = 0, spread(0)
    for at in range(0, len(scores), LANES):
        gap = get_from(scores, at) - floor
        rest += exp2(maximum(minimum(gap, 0) * LOG2_E, -60))
        lanes = lanes_not_below(gap, 0)
        while lanes:
            piece, lanes = at + lowest_bit(lanes), lanes & (lanes - 1)
            favourites[count], count = piece, count + 1
            for first in range(0, WIDTH, _CACHE_LINE):
                prefetch(embeddings, piece * WIDTH + first)
    return count, max(total_of(rest) - count, 0)


@inline
def _rank(scores: Floats, pieces: Ints, best: Ints) -> None:
    count = 0
    for piece in pieces:
        if count < len(best) or scores[piece] > scores[best[-1]]:
            count = min(count + 1, len(best))
            place = count - 1
            while place > 0 and scores[best[place - 1]] < scores[piece]:
                best[place] = best[place - 1]
                place -= 1
            best[place] = piece
