"""Level 2 of two-level DP: the best strings of matches, by their number of templates.

For l templates that end in state q after e frames, with the matches M of level 1:

    D_l(q, e) = max over moves p -> q and begins b of  D_{l-1}(p, b) + M(label, b, e) + weight

Silence may follow each template and is not counted as one. The garbage label matches any span.
"""

from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Doubles, Records, inline, kernel, vector_kernel
from streamdp.lattice.graph import ARC, NO_WORD
from streamdp.search.templates.matching import Matches
from streamdp.search.templates.moves import Moves

SLOPE_MARGIN = 2
"""So many levels in a row must improve on no state before the rest are left out."""
END_BEAM = 3.0
"""In a graph, a match ends only where some match does within this many nats of the best."""
_ROUNDING = 1e-6


class Background(NamedTuple):
    """Running sums over the frames, from 0."""

    silence: Doubles
    garbage: Doubles
    """Empty where nothing is rejected."""


class Levels(NamedTuple):
    """[state, frames]: the best score with any number of templates."""

    ended: Doubles
    """The best score of a path whose last template ends right here."""
    ready: Doubles
    """The best score of a path whose last template may be followed by silence."""


def join(
    moves: Moves, matches: Matches, background: Background, jump: bool, slope: bool
) -> tuple[Levels, int]:
    """Also the number of levels that were built."""
    scores = np.full((4, len(moves.final_score), len(background.silence)), -np.inf)
    levels = Levels(scores[0], scores[1])
    levels.ready[0] = scores[2, 0] = background.silence
    most = matches.score.shape[1] // int(matches.lengths.shortest.min()) + 1
    return levels, _build(moves, matches, background, levels, scores[2:], most, jump, slope)


@vector_kernel
def _build(
    moves: Moves,
    matches: Matches,
    background: Background,
    levels: Levels,
    pair: Doubles,
    most: int,
    jump: bool,
    slope: bool,
) -> int:
    idle = 0
    for level in range(1, most + 1):
        before, after = pair[1 - level % 2], pair[level % 2]
        _add_template(moves.moves, matches, background, before, after, jump)
        idle = 0 if _add_silence(background.silence, after, levels) else idle + 1
        if slope and idle == SLOPE_MARGIN:
            return level
    return most


@inline
def _add_template(
    moves: Records,
    matches: Matches,
    background: Background,
    before: Doubles,
    after: Doubles,
    jump: bool,
) -> None:
    for state in range(len(after)):
        for end in range(after.shape[1]):
            after[state, end] = -np.inf
    lengths = matches.lengths
    for index in range(len(moves)):
        move = moves[index]
        source, target, weight = before[move.source], after[move.target], move.score
        first = _first_valid(source) if jump else 0
        if move.label == len(lengths.shortest):
            _add_garbage(background.garbage, source, first, weight, target)
            continue
        length = lengths.shortest[move.label]
        for line in range(lengths.first_line[move.label], lengths.first_line[move.label + 1]):
            begins, scores = source[first:], matches.score[line][first:]
            ends = target[first + length :]
            for at in range(len(ends)):
                ends[at] = max(ends[at], begins[at] + scores[at] + weight)
            length += 1


@inline
def _first_valid(scores: Doubles) -> int:
    """The jump function. Silence can follow anything, so all scores after a valid one are valid."""
    low, high = 0, len(scores)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if scores[middle] == -np.inf else (low, middle)
    return low


@inline
def _add_garbage(
    garbage: Doubles, source: Doubles, first: int, weight: float, target: Doubles
) -> None:
    best = -np.inf
    for end in range(first + 1, len(garbage)):
        best = max(best, source[end - 1] - garbage[end - 1])
        target[end] = max(target[end], best + garbage[end] + weight)


@inline
def _add_silence(silence: Doubles, level: Doubles, levels: Levels) -> bool:
    """Whether the level gives any state a better score for the whole input."""
    improved = False
    for state in range(len(level)):
        best, before = -np.inf, levels.ready[state, -1]
        for end in range(len(silence)):
            levels.ended[state, end] = max(levels.ended[state, end], level[state, end])
            best = max(best, level[state, end] - silence[end])
            level[state, end] = best + silence[end]
            levels.ready[state, end] = max(levels.ready[state, end], level[state, end])
        improved |= level[state, -1] > before
    return improved


def near_best(
    moves: Moves,
    matches: Matches,
    background: Background,
    levels: Levels,
    frame: int,
    finals: Doubles,
    beam: float,
) -> Records:
    """The arcs on paths within `beam` of the best to `frame`, where the states add `finals`.

    A node is `frame * states + state`, and `pronunciation` is the label. An arc is a match and the
    silence after it. Each move into a node keeps only its best span.
    """
    best, capacity = (levels.ready[:, frame] + finals).max(), 1 << 14
    while True:
        ahead, arcs = np.full((frame + 1, len(finals)), -np.inf), np.empty(capacity, ARC)
        ahead[frame] = finals
        count = _walk_back(moves, matches, background, levels, ahead, best - beam - _ROUNDING, arcs)
        if count >= 0:
            return arcs[:count][::-1].copy()
        beam, capacity = beam / 2, 2 * capacity


@kernel
def _walk_back(
    moves: Moves,
    matches: Matches,
    background: Background,
    levels: Levels,
    ahead: Doubles,
    floor: float,
    arcs: Records,
) -> int:
    """The number of arcs, or -1 if they do not fit."""
    count, states, silence = 0, ahead.shape[1], background.silence
    for frame in range(len(ahead) - 1, 0, -1):
        for state in range(states - 1, -1, -1):
            needed = floor - ahead[frame, state]
            if levels.ready[state, frame] < needed:
                continue
            if count + moves.first_move[state + 1] - moves.first_move[state] >= len(arcs):
                return -1
            for index in range(moves.first_move[state], moves.first_move[state + 1]):
                move = moves.moves[index]
                total, begin, end = _best_span(move, matches, background, levels, frame, needed)
                if total >= needed:
                    arc, score = arcs[count], total - levels.ready[move.source, begin]
                    arc.source, arc.target = begin * states + move.source, frame * states + state
                    arc.word, arc.pronunciation, arc.language = move.word, move.label, move.language
                    arc.score, arc.start, arc.end = score, begin, end
                    arc.acoustic = score - move.score - (silence[frame] - silence[end])
                    onward = score + ahead[frame, state]
                    ahead[begin, move.source] = max(ahead[begin, move.source], onward)
                    count += 1
            if state == 0 and silence[frame] >= needed:
                arc = arcs[count]
                arc.source, arc.target, arc.word, arc.pronunciation = 0, frame * states, NO_WORD, -1
                arc.score, arc.acoustic, arc.language = silence[frame], silence[frame], 0.0
                arc.start, arc.end = 0, 0
                count += 1
    return count


@inline
def _best_span(
    move: Records,
    matches: Matches,
    background: Background,
    levels: Levels,
    frame: int,
    needed: float,
) -> tuple[float, int, int]:
    """The best path that takes `move` and is ready at `frame`: its score, and the match's span."""
    best, best_begin, best_end = -np.inf, 0, 0
    ready, lengths, garbage = levels.ready[move.source], matches.lengths, background.garbage
    needed = max(needed, levels.ready[move.target, frame] - END_BEAM)
    for end in range(frame, 0, -1):
        quiet = background.silence[frame] - background.silence[end]
        if levels.ready[move.target, end] + quiet < needed:
            break
        if levels.ended[move.target, end] + quiet < needed:
            continue
        if move.label == len(lengths.shortest):
            for begin in range(end if len(garbage) else 0):
                total = ready[begin] + garbage[end] - garbage[begin] + quiet
                if total > best:
                    best, best_begin, best_end = total, begin, end
            continue
        begin = end - lengths.shortest[move.label]
        first, last = lengths.first_line[move.label], lengths.first_line[move.label + 1]
        for line in range(first, min(last, first + begin + 1)):
            total = ready[begin] + matches.score[line, begin] + quiet
            if total > best:
                best, best_begin, best_end = total, begin, end
            begin -= 1
    return best + move.score, best_begin, best_end
