"""Two-level DP over a whole utterance, and the ways to make it faster.

Agbago and Barrière, "Fast Two-Level-Dynamic-Programming Algorithm for Speech Recognition", 2004.
Level 1 matches every template with every span of the input, and level 2 joins the matches.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.kernels.compiling import Doubles, Floats, Longs, Records
from streamdp.lattice.graph import ARC, NO_WORD, Lattice
from streamdp.search.templates.bank import NATS, References
from streamdp.search.templates.joining import Background, join, near_best
from streamdp.search.templates.matching import match, no_matches
from streamdp.search.templates.moves import Moves

SILENCE_KEPT = 6
"""Frames of a pause that stay on each side of a sound, for its faint edges."""
CLUSTER_BEAM = 6.0
"""A cluster's members are tried where its centre lies on a path so near to the best."""
CLUSTER_REACH = 2
"""A member may begin up to this many frames away from where its centre does."""
_GARBAGE_IN_SILENCE = -0.05
"""Garbage spans pauses, but a little worse than silence does, so that it begins on a sound."""


class Speedups(NamedTuple):
    clusters: bool = True
    """Match the clusters' centres first, and then only the members of promising ones."""
    jump: bool = True
    """Begin each level at the first frame where the last has a valid score."""
    slope: bool = True
    """Add no more levels once they have made the score worse."""
    silence: bool = True
    """Leave the pauses out."""


PLAIN = Speedups(False, False, False, False)


def background_scores(frames: Frames, garbage: float) -> tuple[Doubles, Doubles]:
    """Each frame's score as silence, and as garbage, which is `garbage` where there is sound."""
    silence = NATS * (frames.scores[:, -1].astype(np.float64) - 1)
    if garbage == -np.inf:
        return silence, np.full(len(silence), garbage)
    in_silence = silence + _GARBAGE_IN_SILENCE
    return silence, np.where(frames.speech, np.maximum(in_silence, garbage), in_silence)


class TwoLevel:
    """One utterance, solved. Its own frames are those that silence removal has `kept`."""

    def __init__(
        self,
        references: References,
        speedups: Speedups,
        moves: Moves,
        frames: Frames,
        garbage: float,
    ) -> None:
        self._references, self._speedups, self._moves = references, speedups, moves
        self.kept = _near_sound(frames) if speedups.silence else np.arange(len(frames))
        self._times = np.append(self.kept, len(frames))
        sums = np.zeros((2, len(self.kept) + 1))
        sums[:, 1:] = np.array(background_scores(frames, garbage))[:, self.kept].cumsum(axis=1)
        self._background = Background(sums[0], sums[1, : 0 if garbage == -np.inf else None])
        self._matches = no_matches(references.lengths, len(self.kept))
        self._match(frames.scores[self.kept, :-1])
        self._levels, self.level_count = join(
            moves, self._matches, self._background, speedups.jump, speedups.slope
        )

    def graph(self, beam: float, words: Sequence[str], lm_weight: float) -> Lattice:
        """The graph of whole sentences. A segment may always say nothing."""
        language, finals = self._moves.final_language.copy(), self._moves.final_score.copy()
        if finals[0] == -np.inf:
            language[0] = finals[0] = 0.0
        arcs = self._near_best(len(self.kept), finals, beam)
        last = arcs["target"] // len(finals) == len(self.kept)
        states = arcs["target"][last] % len(finals)
        arcs["language"][last] += language[states]
        arcs["score"][last] += finals[states]
        arcs["target"][last] -= states
        return self._lattice(arcs, words, lm_weight)

    def graph_to(self, node: int, beam: float, words: Sequence[str], lm_weight: float) -> Lattice:
        """The graph of the paths to a node, which is the target of an arc of `best_so_far`."""
        frame, state = divmod(node, len(self._moves.final_score))
        finals = np.where(np.arange(len(self._moves.final_score)) == state, 0.0, -np.inf)
        return self._lattice(self._near_best(frame, finals, beam), words, lm_weight)

    def best_so_far(self) -> Records:
        """The matches on the best path to any state, in the terms of `near_best`."""
        states = len(self._moves.final_score)
        arcs = self._near_best(len(self.kept), np.zeros(states), 0.0)
        into = dict(zip(arcs["target"].tolist(), range(len(arcs)), strict=True))
        path, node = [], max(into, default=0)
        while node:
            path.append(into[node])
            node = int(arcs["source"][path[-1]])
        arcs = arcs[path[::-1]]
        return arcs[arcs["pronunciation"] >= 0]

    def place(self, node: int) -> tuple[int, int]:
        """A node's frame of the input, and its state."""
        frame, state = divmod(node, len(self._moves.final_score))
        return int(self._times[frame]), state

    def rivals(self, begin: int, end: int) -> Doubles:
        """Each label's score for about this span; -inf without a match. Label 0 is silence."""
        shortest, first_line = self._matches.lengths
        scores = np.full(len(shortest), -np.inf)
        for first in range(max(begin - 1, 0), min(begin + 2, end)):
            for length in range(max(end - 1 - first, 1), end + 2 - first):
                lines = first_line[:-1] + length - shortest
                fits = (length >= shortest) & (lines < first_line[1:])
                stretched = self._matches.score[lines[fits], first] * (end - begin) / length
                scores[fits] = np.maximum(scores[fits], stretched)
        scores[0] = self._background.silence[end] - self._background.silence[begin]
        return scores

    def _match(self, features: Floats) -> None:
        references, count = self._references, len(features)
        match(references.centres, features, 0, count, self._matches)
        if self._speedups.clusters and any(references.members):
            places = self._promising()
        else:
            places = [(cluster, 0, count) for cluster in range(len(references.members))]
        for cluster, first, end in places:
            if members := references.members[cluster]:
                match(members, features, first, end, self._matches)

    def _promising(self) -> list[tuple[int, int, int]]:
        """Clusters, each with a range of begins. Nothing is rejected on a centre's evidence."""
        moves, matches, count = self._moves, self._matches, len(self.kept)
        background = Background(self._background.silence, np.zeros(0))
        levels, _ = join(moves, matches, background, self._speedups.jump, self._speedups.slope)
        anywhere = np.zeros(len(moves.final_score))
        arcs = near_best(moves, matches, background, levels, count, anywhere, CLUSTER_BEAM)
        arcs = arcs[arcs["pronunciation"] >= 0]
        labels, begins = arcs["pronunciation"], arcs["start"].astype(np.intp)
        lines = matches.lengths.first_line[labels] - matches.lengths.shortest[labels]
        clusters = matches.winner[lines + arcs["end"].astype(np.intp) - begins, begins]
        places: list[tuple[int, int, int]] = []
        for cluster, begin in sorted(set(zip(clusters.tolist(), begins.tolist(), strict=True))):
            first = max(begin - CLUSTER_REACH, 0)
            if places and places[-1][0] == cluster and places[-1][2] >= first:
                first = places.pop()[1]
            places.append((cluster, first, min(begin + CLUSTER_REACH + 1, count)))
        return places

    def _near_best(self, frame: int, finals: Doubles, beam: float) -> Records:
        solved = self._moves, self._matches, self._background, self._levels
        return near_best(*solved, frame, finals, beam)

    def _lattice(self, arcs: Records, words: Sequence[str], lm_weight: float) -> Lattice:
        if not len(arcs):
            arcs = np.array([(0, 1, NO_WORD, -1, 0, 0, 0, 0, 0)], ARC)
            return Lattice(np.array([0.0, self._times[-1]]), arcs, words, lm_weight)
        _begin_with_first_label(arcs)
        nodes = np.unique(np.append(0, arcs["target"]))
        arcs["source"] = nodes.searchsorted(arcs["source"])
        arcs["target"] = nodes.searchsorted(arcs["target"])
        arcs["start"] = self._times[arcs["start"].astype(np.intp)]
        arcs["end"] = np.append(0, self.kept + 1)[arcs["end"].astype(np.intp)]
        times = self._times[nodes // len(self._moves.final_score)].astype(np.float64)
        times[0] = 0
        return Lattice(times, arcs, words, lm_weight)


def _begin_with_first_label(arcs: Records) -> None:
    """A word of several labels is on the arc of the last, and takes its start from the first."""
    for index in np.flatnonzero((arcs["word"] == NO_WORD) & (arcs["pronunciation"] >= 0)):
        arcs["start"][arcs["source"] == arcs["target"][index]] = arcs["start"][index]


def _near_sound(frames: Frames) -> Longs:
    spread = np.convolve(np.append(frames.speech, False), np.ones(2 * SILENCE_KEPT + 1))
    return np.flatnonzero(spread[SILENCE_KEPT : SILENCE_KEPT + len(frames)])
