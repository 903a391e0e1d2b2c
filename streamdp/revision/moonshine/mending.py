"""Hears again, by itself, the speech that the network left out.

It often stops where the voice changes. The words there are then the first pass's, or none.
"""

import math
from collections.abc import Container, Sequence
from difflib import SequenceMatcher

import numpy as np

from streamdp.kernels.steps import Steps
from streamdp.language.hints import Hints
from streamdp.lattice.confidence import spoken_arcs
from streamdp.lattice.paths import best_path
from streamdp.lattice.prune import between
from streamdp.revision.interface import RATE, Speech
from streamdp.revision.moonshine.inference import encode
from streamdp.revision.moonshine.reconcile import Revised
from streamdp.revision.moonshine.reviser import Reviser, Revision
from streamdp.revision.omissions import omissions
from streamdp.writing.dictation import inside_sentence
from streamdp.writing.marks import ends_sentence

LEAST_FRAMES, _LEAST_WORDS = 40, 3
"""A shorter omission may be a stumble or a noise, in which the network would invent words."""
MOST_MISFIT = 4.0
"""Nats a label. The words of a second try that fit the sound worse are taken to be invented."""
_STRAY_SECONDS = 0.5
_BEFORE_SECONDS, _AFTER_SECONDS = 0.4, 0.5
_MOST_TRIES = 2


def mended(
    reviser: Reviser, revision: Revision, speech: Sequence[Speech], hints: Hints
) -> Steps[Revision]:
    # The first pass may be deaf to the same words, so it is the voice that counts, and no phones.
    voiced = np.concatenate([each.frames.times[each.frames.speech, 0] for each in speech])
    trusted = _trusted(revision, {word for each in speech for word in each.words})
    gaps = omissions(trusted, voiced, -math.inf, math.inf) if trusted else []
    for gap in [gap for gap in gaps if len(gap.phones) >= LEAST_FRAMES][:_MOST_TRIES]:
        start = max(gap.start, gap.phones[0] - _BEFORE_SECONDS)
        end = min(gap.end, gap.phones[-1] + _AFTER_SECONDS)
        if parts := [part for each in speech if (part := _between(each, start, end))]:
            encoded = yield from encode(reviser.network, np.concatenate([p.samples for p in parts]))
            again = yield from reviser.revise(encoded, parts, [], hints)
            misfits = [word.misfit for word in again.words]
            if len(misfits) >= _LEAST_WORDS and np.mean(misfits) < MOST_MISFIT:
                revision = _with(revision, again, start, end)
    return revision


def _trusted(revision: Revision, heard: Container[str]) -> list[Revised]:
    """Without runs that the network's best sentence lacks, or words that strayed into a gap."""
    words = revision.words
    matcher = SequenceMatcher(None, revision.own, [word.word for word in words], False)
    ends, starts = [-math.inf, *(w.end for w in words)], [*(w.start for w in words), math.inf]
    return [
        word
        for _, first, end, start, stop in matcher.get_opcodes()
        if stop - start < end - first + _LEAST_WORDS
        for at, word in enumerate(words[start:stop], start)
        if word.word in heard
        or min(word.start - ends[at], starts[at + 1] - word.end) < _STRAY_SECONDS
    ]


def _between(speech: Speech, start: float, end: float) -> Speech | None:
    first, last = speech.frames.times[:, 0].searchsorted((start, end)).tolist()
    start = max(start, speech.start)
    samples = speech.samples[round((start - speech.start) * RATE) :]
    samples = samples[: max(round((end - start) * RATE), 0)]
    if first == last or not len(samples):
        return None
    lattice = between(speech.lattice, start, end)
    words = lattice.spell(spoken_arcs(lattice, best_path(lattice)))
    return Speech(samples, start, speech.frames[first:last], lattice, words)


def _with(revision: Revision, again: Revision, start: float, end: float) -> Revision:
    """With the second try's words in place of those that start in its time."""
    before = [word for word in revision.words if word.end <= start]
    after = [word for word in revision.words if word.start >= end]
    if after and not after[0].written:
        return revision  # It would part words that are written as one.
    words = list(again.words)
    last = next((word.written for word in reversed(before) if word.written), ".")
    if not ends_sentence(last):
        words[0] = words[0]._replace(written=inside_sentence(words[0].written))
    rivals = [rival for rival in revision.rivals if not start <= rival.start < end]
    until = after[0].start if after else math.inf
    rivals += [rival._replace(until=min(rival.until, until)) for rival in again.rivals]
    return revision._replace(
        words=[*before, *words, *after],
        rivals=rivals,
        stop_features=(revision if after else again).stop_features,
    )
