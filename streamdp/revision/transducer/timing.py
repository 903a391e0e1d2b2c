"""Finer word times. A transducer's are in steps of 80 ms, and the first pass's in steps of 20."""

from dataclasses import replace
from difflib import SequenceMatcher
from functools import partial

import numpy as np

from streamdp.lattice.confidence import log_odds, logistic
from streamdp.lattice.graph import NO_WORD
from streamdp.lattice.paths import best_path
from streamdp.lattice.timing import in_order, warped
from streamdp.revision.interface import Speech
from streamdp.revision.transducer.passage import Passage

AGREEMENT = 1.37
"""Log odds for a word that both passes heard. It was fitted together with the calibration."""
_NEAR_SECONDS = 0.4
_SHORTEST_SECONDS = 0.04


def retimed(passage: Passage, speech: Speech) -> Passage:
    """Words that the first pass heard too, at about that time, take its times and are surer."""
    words, lattice = passage.words, passage.lattice
    if not words:
        return passage
    old = np.array([(word.start, word.end) for word in words])
    new, is_known = old.copy(), np.zeros(len(words), np.bool_)
    matcher = SequenceMatcher(None, [word.word for word in words], speech.words, autojunk=False)
    for ours, theirs, size in matcher.get_matching_blocks():
        for at, span in enumerate(speech.spans[theirs : theirs + size], ours):
            if abs(span[0] - old[at, 0]) < _NEAR_SECONDS:
                new[at], is_known[at] = span, True
    # A word that touched its neighbour goes on touching it, and none may overlap the next.
    follows = (old[1:, 0] <= old[:-1, 1]) & (is_known[1:] != is_known[:-1])
    for at in np.flatnonzero(follows | (new[1:, 0] < new[:-1, 1])).tolist():
        new[at, 1] = new[at + 1, 0] = new[at + 1, 0] if is_known[at + 1] else new[at, 1]
    first, last = lattice.times[[0, -1]]
    new = in_order(new, first, last, _SHORTEST_SECONDS)
    moved = partial(warped, old=old, new=new, begin=first, end=last)
    times, arcs, path = moved(lattice.times), lattice.arcs.copy(), best_path(lattice)
    times[0], times[-1] = first, last
    arcs["start"], arcs["end"] = moved(arcs["start"]), moved(arcs["end"])
    spoken = path[arcs["word"][path] != NO_WORD]
    arcs["start"][spoken], arcs["end"][spoken] = new.T
    odds = log_odds(np.array([word.confidence for word in words]), 1e-9) + AGREEMENT * is_known
    rows = zip(words, new.tolist(), logistic(odds).tolist(), is_known, strict=True)
    timed = [
        word._replace(start=start, end=end, confidence=sure, is_agreed=bool(is_agreed))
        for word, (start, end), sure, is_agreed in rows
    ]
    return Passage(replace(lattice, times=times, arcs=arcs), timed)
