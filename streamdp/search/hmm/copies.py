"""What a copy of the tree stands for: the one difference between the two searches.

Ney and Ortmanns, "Progress in Dynamic Programming Search for LVCSR", sections 3 and 5.

A word-conditioned copy belongs to one language state, whenever its words began. A time-conditioned
copy belongs to one start time and, as triphones reach across words, to one phone before it. It is
entered once, from the best boundary, and serves that boundary's *rivals* too: all those of the same
frame and left phone that allow the word's first phone. When a word ends, its score is corrected for
each of them (equation 14). In the word-conditioned search a boundary's only rival is itself.

A boundary's `node` is its left phone and its `phase` is its set of right contexts.
"""

from typing import NamedTuple

from streamdp.kernels.compiling import Flags, Records, inline, kernel
from streamdp.language.network import Language, node_at, roots
from streamdp.language.tree import ROOT
from streamdp.search.column import Column
from streamdp.search.trace import Trace

NO_RIVAL = -1


class Copies(NamedTuple):
    by_time: bool
    beam: float
    """A rival may be this far behind."""
    rights: Flags
    silence: int


@inline
def copy_of(copies: Copies, state: int, origin: int) -> int:
    """The part of a hypothesis's key that tells its copy."""
    return origin if copies.by_time else state


@inline
def first_phone(copies: Copies, language: Language, node: int) -> int:
    """The first phone of the words at `node`, if rivals depend on it. Fillers count as silence."""
    if node == ROOT or not copies.by_time:
        return copies.silence
    main, boost = roots(language)
    leaf = node_at(language, node).first_leaf
    child = node_at(language, main if node < boost else boost).first_child
    while node_at(language, child).leaf_end <= leaf:
        child += 1
    return node_at(language, child).label


@inline
def next_rival(copies: Copies, trace: Trace, origin: int, phone: int, previous: int) -> int:
    """The rival of `origin` after `previous`, or NO_RIVAL. Start with NO_RIVAL too."""
    if not copies.by_time:
        return origin if previous == NO_RIVAL else NO_RIVAL
    own, index = trace.boundaries[origin], previous + 1
    if previous == NO_RIVAL:
        index = origin
        while index > 0 and trace.boundaries[index - 1].frame == own.frame:
            index -= 1
    while index < trace.extent[0].boundaries and trace.boundaries[index].frame == own.frame:
        other = trace.boundaries[index]
        near = other.node == own.node and other.score >= own.score - copies.beam
        if near and copies.rights[other.phase, phone]:
            return index
        index += 1
    return NO_RIVAL


@inline
def leads(copies: Copies, trace: Trace, origin: int, phone: int) -> bool:
    """Whether `origin` is the first of the best among its rivals."""
    own = trace.boundaries[origin].score
    rival = next_rival(copies, trace, origin, phone, NO_RIVAL)
    while rival != NO_RIVAL:
        score = trace.boundaries[rival].score
        if score > own or (score == own and rival < origin):
            return False
        rival = next_rival(copies, trace, origin, phone, rival)
    return True


@inline
def adopt(hyp: Records, trace: Trace, rival: int) -> None:
    """Make a hypothesis what it would be if its word had begun at `rival`."""
    hyp.score += trace.boundaries[rival].score - trace.boundaries[hyp.origin].score
    hyp.state, hyp.origin = trace.boundaries[rival].state, rival


@inline
def restore_states(column: Column, trace: Trace) -> None:
    """Time-conditioned proposals are keyed by their origin, where others expect a state."""
    for index in range(column.tally[0].active):
        column.active[index].state = trace.boundaries[column.active[index].origin].state


@kernel
def unfold(copies: Copies, column: Column, trace: Trace, language: Language, out: Records) -> int:
    """Write each hypothesis once for each rival, and return the room that this needs."""
    count = 0
    for index in range(column.tally[0].active):
        hyp = column.active[index]
        phone = first_phone(copies, language, hyp.node)
        rival = next_rival(copies, trace, hyp.origin, phone, NO_RIVAL)
        while rival != NO_RIVAL:
            if count < len(out):
                out[count] = hyp
                adopt(out[count], trace, rival)
            count += 1
            rival = next_rival(copies, trace, hyp.origin, phone, rival)
    return count
