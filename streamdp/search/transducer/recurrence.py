"""Time-synchronous search over a transducer.

A hypothesis is keyed by language state h, tree node n, and prefix p: the predictor's context at
the start of its word, and the tokens since. With c(p) for the context that p leads to:

    Q(t, h, n, p k) = Q(t-1, h, n, p k) + x_t[c(p k), blank]  or  Q(t-1, h, n', p) + x_t[c(p), k]

Here p k is p followed by the token k, whose letters lead from n' to n. Both terms spell the same
tokens, so they are added up, or else the better one is taken. A word ends when a token begins the
next one. Word ends with the same language state and context have the same future, and recombine.

Hypotheses with different prefixes stay apart even where their contexts are equal, and share a row
of the joiner's scores. So no word is lost from the graph by a merge in the middle of the next.

Where a frame may hold several tokens, it takes several rounds. A hypothesis is done with the frame
once it has taken a blank, or a token in the last round.

A token-and-duration transducer (Xu et al., 2023) also predicts the number of frames d that a token
or a blank lasts, and t-1 above becomes t-d. The hypothesis then waits for d frames, and its wait
is part of its key. It has paid for those frames in advance, so for pruning it is credited with
what they usually cost the others.
"""

from typing import NamedTuple

import numpy as np

from streamdp.acoustic.joiner import Joiner, join
from streamdp.kernels.compiling import Floats, Ints, Records, as_int, inline, kernel, typed_once
from streamdp.language.lexicon.token_text import JOINS, LETTER, SPACE, UNSPACED, Parts
from streamdp.language.network import Language, Network, child_with, node_at, roots
from streamdp.language.tree import ROOT
from streamdp.search.column import (
    HASH_FACTOR,
    Column,
    Path,
    close_frame,
    offer,
    path_of,
    probe,
    threshold,
)
from streamdp.search.settings import Limits
from streamdp.search.trace import Trace, open_frame
from streamdp.search.transducer.prefixes import (
    NO_PREFIX,
    Prefixes,
    after_token,
    in_same_context,
)
from streamdp.search.transducer.rows import WAIT, WAIT_BITS, Rows, read_row, request_rows
from streamdp.search.words import end_words, lookahead_at, lookahead_between_words

NO_NODE = -1
OVERFLOW = -1
FRAME_COST = 0.15
"""Nats that the best path usually pays for a frame, where durations are predicted."""
BETWEEN_TOKENS = (LETTER, UNSPACED)
"""The values of a boundary's `node` where a word has ended with its token.

Tokens rank by how clearly they begin a word (JOINS < LETTER < UNSPACED < SPACE), and this is the
least rank that the next must have. If a word ends inside a token, `node` is higher: it packs the
token's next part, and how many words the token has ended. That count keeps the boundaries after
one word and after two apart, so that none gains a better word after it has been entered. A
boundary's `phase` is a hash of the predictor's context.
"""
_MAIN, _BOOSTED, _OTHER, _GARBAGE = range(4)
"""The ways from the root: the model's words, phrases, any word as it is spelt, and `[unk]`."""


@typed_once
class Topology(NamedTuple):
    """What the kernel needs besides what all searches share: constants, and room to work in."""

    parts: Parts
    blank: int
    unknown: int
    """A token that counts as a blank, or the blank itself."""
    rounds: int
    """The most rounds, and so tokens, in one frame."""
    history_mask: int
    """The recent tokens that the predictor sees, ..."""
    merge_mask: int
    """... and those that must agree for word ends to recombine. 0 stands for all tokens."""
    adds_alignments: bool
    garbage_penalty: float
    headroom: float
    """By how much a phrase may lift a token that is outside the beam."""
    ways: int
    """A bit for each way from the root that may lead somewhere."""
    rows: Rows
    word_end: Records
    """One hypothesis, for a word that ends inside a token."""


class Round(NamedTuple):
    """All that the steps of one round work on."""

    column: Column
    trace: Trace
    language: Language
    limits: Limits
    topology: Topology
    prefixes: Prefixes
    least_wait: int
    """1 if a token uses up the frame, or else 0."""
    blank_penalty: float


def ways_of(parts: Parts, network: Network) -> int:
    is_there = {
        _MAIN: True,
        _BOOSTED: len(network.language.boost_tree.leaves) > 0,
        _OTHER: parts.other in network.labels_used,
        _GARBAGE: parts.garbage in network.labels_used,
    }
    return sum(1 << way for way in is_there if is_there[way])


@kernel
def advance(
    column: Column,
    trace: Trace,
    language: Language,
    limits: Limits,
    topology: Topology,
    prefixes: Prefixes,
    joiner: Joiner,
    frames: Floats,
    blank_penalties: Floats,
    active: Ints,
    step: int,
    has_logits: bool,
) -> tuple[int, int]:
    """Run the rounds from number `step` on, until one needs logits that `joiner` cannot give.

    It returns that round's number, and how many of `Rows` it needs or else OVERFLOW. The caller
    may fill those in and say `has_logits`. `active` receives the number of each frame's survivors.
    """
    rows, rounds = topology.rows, topology.rounds
    count = request_rows(column, prefixes, rows)
    while step < len(frames) * rounds:
        frame, is_last = step // rounds, step % rounds == rounds - 1
        if not (has_logits or join(joiner, frames[frame], rows.contexts[:count], rows.logits)):
            return step, count
        least_wait, penalty = int(is_last), np.float64(blank_penalties[frame])
        work = Round(column, trace, language, limits, topology, prefixes, least_wait, penalty)
        _run_round(work, count)
        if column.tally[0].overflow:
            return step, OVERFLOW
        has_logits, step, count = False, step + 1, request_rows(column, prefixes, rows)
        if count:
            column.tally[0].frame -= 1  # The frame has another round, though it was closed.
        else:
            for index in range(column.tally[0].active):
                hyp = column.active[index]
                hyp.phase -= 1  # It has one frame less to wait.
                hyp.lookahead -= FRAME_COST * (hyp.phase & WAIT > 0)
            active[frame], step = column.tally[0].active, (frame + 1) * rounds
            count = request_rows(column, prefixes, rows)
    return step, 0


@inline
def _run_round(work: Round, count: int) -> None:
    topology, rows = work.topology, work.topology.rows
    is_open = topology.ways >> _OTHER & 1 == 1
    beam = work.limits.beam + topology.headroom
    for row in range(count):
        read_row(rows, row, topology.blank, topology.unknown, beam, is_open)
    open_frame(work.column, work.trace)
    _take_blanks(work)
    _leave_words(work)
    _expand_within_words(work)
    _enter_words(work)
    close_frame(work.column, work.limits)


@inline
def _take_blanks(work: Round) -> None:
    topology = work.topology
    for index in range(work.column.tally[0].active):
        hyp = work.column.active[index]
        path, prefix = path_of(hyp, hyp.start), hyp.phase >> WAIT_BITS
        if hyp.phase & WAIT:
            _propose(work, path, hyp.node, hyp.phase, 0.0, hyp.end)
        else:
            row, paid = work.prefixes.entries[prefix].row, work.blank_penalty
            heard = np.float64(topology.rows.summary[row].blank)
            _wait(work, path, hyp.node, prefix, row, 1, heard, paid, hyp.end, False)


@inline
def _leave_words(work: Round) -> None:
    """End words only where a token that begins another could carry the path on."""
    column, limits = work.column, work.limits
    rows, parts = work.topology.rows, work.topology.parts
    for index in range(column.tally[0].active):
        hyp = column.active[index]
        if hyp.node == ROOT or hyp.phase & WAIT:
            continue
        prefix = work.prefixes.entries[hyp.phase >> WAIT_BITS]
        least, onward = _least_to_begin(prefix), -np.inf
        for rank in range(rows.summary[prefix.row].choices):
            choice = rows.choices[prefix.row, rank]
            if parts.parts[parts.first_part[choice.token]].begins >= least:
                onward = choice.log_prob
                break
        floor = threshold(column, limits) - onward - work.topology.headroom
        floor -= max(limits.word_bonus, 0.0)
        if hyp.score + hyp.lookahead > floor:
            _end_words(work, hyp, floor, least)


@inline
def _expand_within_words(work: Round) -> None:
    for index in range(work.column.tally[0].active):
        hyp = work.column.active[index]
        if not hyp.phase & WAIT:
            path = path_of(hyp, hyp.start)
            _take_tokens(work, path, hyp.node, hyp.phase >> WAIT_BITS, JOINS, hyp.end)


@inline
def _enter_words(work: Round) -> None:
    trace, prefixes, parts = work.trace, work.prefixes, work.topology.parts
    extent, now = trace.extent[0], work.column.tally[0].frame
    origin = extent.first_boundary
    # A token with several words adds more boundaries.
    while origin < extent.boundaries and not work.column.tally[0].overflow:
        boundary = trace.boundaries[origin]
        ended = trace.arcs[boundary.best_arc].word >> WAIT_BITS
        prefix = in_same_context(prefixes, work.column, ended, NO_PREFIX, 0)
        lookahead = lookahead_between_words(work.language, work.limits, boundary.state)
        path = Path(boundary.state, boundary.score, lookahead, origin, 0.0, now)
        if boundary.node <= UNSPACED:
            prefixes.entries[prefix].row = prefixes.entries[ended].row
            _take_tokens(work, path, ROOT, prefix, boundary.node, now)
        else:
            words, part = divmod(boundary.node - SPACE, len(parts.parts))
            token = prefixes.entries[prefix].token
            for way in range(_GARBAGE + 1):
                _write(work, path, ROOT, prefix, token, part, 0.0, now, way, words)
        origin += 1


@kernel
def _take_tokens(work: Round, path: Path, node: int, prefix: int, least: int, end: int) -> None:
    """Try the tokens that begin with `least` or more, in the word at `node`."""
    rows, parts = work.topology.rows, work.topology.parts
    row = work.prefixes.entries[prefix].row
    # Garbage follows the likeliest token alone, since its spelling does not matter.
    is_garbage = node_at(work.language, node).label == parts.garbage
    count = rows.summary[row].choices
    for rank in range(min(count, 1) if is_garbage else count):
        choice = rows.choices[row, rank]
        if not path.score + path.lookahead + choice.log_prob > threshold(work.column, work.limits):
            break
        first = parts.first_part[choice.token]
        if parts.parts[first].begins >= least:
            last_way = _GARBAGE if rank == 0 else _OTHER
            for way in range(last_way + 1 if node == ROOT else 1):
                if node != ROOT or work.topology.ways >> way & 1:
                    heard = np.float64(choice.log_prob)
                    _write(work, path, node, prefix, choice.token, first, heard, end, way, 0)


@kernel
def _write(
    work: Round,
    path: Path,
    node: int,
    prefix: int,
    token: int,
    first: int,
    heard: float,
    end: int,
    way: int,
    words: int,
) -> None:
    """Add a token from its part `first` on. Before that part, it has ended so many `words`."""
    column, prefixes, topology = work.column, work.prefixes, work.topology
    parts, now, start = topology.parts, column.tally[0].frame, path.start
    sounds = False
    for at in range(first, parts.first_part[token + 1]):
        part = parts.parts[at]
        if at > first:
            last = Path(path.state, path.score, path.lookahead, path.origin, path.acoustic, start)
            inside = SPACE + (words + 1) * len(parts.parts) + at
            _end_inside_token(work, last, node, prefix, heard, end, inside)
        if part.symbol_end > part.first_symbol:
            start, end, sounds = (now if node == ROOT else start), now + 1, True
        elif node == ROOT and way != _MAIN:
            return  # The ways part only at the first letter.
        node = _descend(work, node, prefixes.entries[prefix], part, way)
        if node == NO_NODE:
            return
        if at == parts.first_part[token]:
            prefix = after_token(prefixes, column, prefix, at, token, topology.history_mask)
        else:
            prefix = in_same_context(prefixes, column, prefix, prefix, at)
        if part.alone or part.begins != JOINS:
            prefixes.entries[prefix].alone = part.alone
    lookahead, paid = path.lookahead, 0.0
    if node != ROOT:
        lookahead = lookahead_at(work.language, work.limits, path.state, node)
        if node_at(work.language, node).label == parts.garbage:
            paid = topology.garbage_penalty
    path = Path(path.state, path.score - paid, lookahead, path.origin, path.acoustic, start)
    row = prefixes.entries[prefix].row_before
    _wait(work, path, node, prefix, row, work.least_wait, heard, 0.0, end, sounds)


@inline
def _descend(work: Round, node: int, prefix: Records, part: Records, way: int) -> int:
    """The node that a part's symbols lead to, or NO_NODE."""
    language, parts = work.language, work.topology.parts
    label = node_at(language, node).label
    if node == ROOT:
        if part.symbol_end == part.first_symbol:
            return ROOT
        if way >= _OTHER:
            return _child(language, ROOT, parts.other if way == _OTHER else parts.garbage)
        node = roots(language)[way]
    elif label == parts.garbage:
        return node
    elif label == parts.other:
        return NO_NODE if part.begins >= _least_to_begin(prefix) else node
    elif part.begins == SPACE and not (part.alone or prefix.alone):
        node = _child(language, node, parts.space)
    for at in range(part.first_symbol, part.symbol_end):
        if node != NO_NODE:
            node = _child(language, node, parts.symbols[at])
    return node


@inline
def _child(language: Language, node: int, label: int) -> int:
    parent = node_at(language, node)
    child = child_with(language, parent, label)
    is_there = child < parent.child_end and node_at(language, child).label == label
    return child if is_there else NO_NODE


@inline
def _least_to_begin(prefix: Records) -> int:
    return LETTER if prefix.alone else UNSPACED


@kernel
def _wait(
    work: Round,
    path: Path,
    node: int,
    prefix: int,
    row: int,
    least: int,
    heard: float,
    penalty: float,
    end: int,
    sounds: bool,
) -> None:
    """Propose a path once for each number of frames that its new token or blank may last.

    Durations below `least` count as that. The `penalty` is for each frame, and is no part of the
    acoustic score. If the token `sounds`, its word lasts as long as it does.
    """
    durations, log_prob = work.topology.rows.durations[row], 0.0
    for frames in range(least, max(len(durations), least + 1)):
        if len(durations):
            log_prob = np.float64(durations[frames])
            if frames == least == 1:
                log_prob = np.logaddexp(log_prob, np.float64(durations[0]))
        later = max(frames - 1, 0)
        score, lookahead = path.score - penalty * frames, path.lookahead + FRAME_COST * later
        waiting = Path(path.state, score, lookahead, path.origin, path.acoustic, path.start)
        phase = prefix << WAIT_BITS | frames
        _propose(work, waiting, node, phase, heard + log_prob, end + later * sounds)


@kernel
def _propose(work: Round, path: Path, node: int, phase: int, heard: float, end: int) -> None:
    column, boundaries = work.column, work.trace.boundaries
    score = path.score + heard
    if not score + path.lookahead > threshold(column, work.limits):
        return
    if work.topology.adds_alignments:
        count = column.tally[0].proposed
        index, _ = probe(column.slots, column.proposed, 0, count, path.state, node, phase)
        rival = column.proposed[max(index, 0)]
        if index >= 0 and boundaries[rival.origin].history == boundaries[path.origin].history:
            # The likelier alignment lends its times to the sum.
            total = np.logaddexp(score, rival.score)
            if rival.score >= score:
                path, end = path_of(rival, rival.start), rival.end
            heard = total - path.score
    offer(column, path, node, phase, heard, path.lookahead, end)


@inline
def _end_inside_token(
    work: Round, path: Path, node: int, prefix: int, heard: float, end: int, inside: int
) -> None:
    hyp = work.topology.word_end[0]
    hyp.state, hyp.node, hyp.origin = path.state, node, path.origin
    hyp.phase = prefix << WAIT_BITS
    hyp.score, hyp.acoustic = path.score + heard, path.acoustic + heard
    hyp.start, hyp.end = path.start, end
    _end_words(work, hyp, -np.inf, inside)


@inline
def _end_words(work: Round, hyp: Records, floor: float, node: int) -> None:
    prefix, mask = work.prefixes.entries[hyp.phase >> WAIT_BITS], work.topology.merge_mask
    context = prefix.recent & mask if mask else prefix.context
    phase = as_int(context * HASH_FACTOR >> 32)
    now = work.column.tally[0].frame
    end_words(work.column, work.trace, work.language, work.limits, hyp, floor, now, node, phase)
