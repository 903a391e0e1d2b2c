"""One stream's way through Moonshine.

The punctuation after a group's last word is settled by the next group, which hears that word
again. A final that cannot wait for it gets a guess.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.events import Reason
from streamdp.kernels.compiling import Doubles, Floats
from streamdp.kernels.steps import Steps
from streamdp.language.grammar.compiled import CompiledGrammar
from streamdp.lattice.assemble import join
from streamdp.lattice.graph import Lattice
from streamdp.lattice.result import simple
from streamdp.options import StreamOptions
from streamdp.revision.interface import RATE, Draft, Ending, Group, Plan, Verdict, Wording
from streamdp.revision.moonshine import edges, formatting, graph, stops
from streamdp.revision.moonshine.choosing import Weights, choose
from streamdp.revision.moonshine.ending import ending
from streamdp.revision.moonshine.inference import encode
from streamdp.revision.moonshine.mending import mended
from streamdp.revision.moonshine.reconcile import Revised, Rival
from streamdp.revision.moonshine.reviser import Reviser, Revision

LIVE = Plan(5.0, 7.3, group=0.0, largest_group=20.0, before=1.0, after=0.8, context=3.5)
"""Longer stretches make fewer errors and take less time, but their words are stable later."""
ACCURATE = LIVE._replace(shortest=10.0, longest=16.0, group=9.0, context=2.0)
ACCURATE_STOP_BIAS = 1.0
"""Log odds for a full stop where no words have followed. A longer wait makes one likelier."""

_ENDINGS = "flush", "end", "error"
_PAUSE_PADDING = np.zeros(3 * RATE // 8, np.float32)
"""A pause ends its segment early, and a last word is heard better with more silence after it."""


@dataclass
class _Draft:
    start: float
    end: float
    lattice: Lattice
    """The first pass's graph. Under a grammar, the sentences that both passes have scored."""
    words: list[Revised] = field(default_factory=list)
    rivals: list[Rival] = field(default_factory=list)
    ending: tuple[str, Doubles] | None = None
    """Until the punctuation after its last word is settled: what the second pass wrote there, and
    the evidence for a full stop."""

    @property
    def is_settled(self) -> bool:
        return self.ending is None

    def punctuate(self, mark: str) -> None:
        self.words, self.ending = formatting.with_last_mark(self.words, mark), None


@dataclass
class Moonshine:
    reviser: Reviser

    @property
    def tells_speakers(self) -> bool:
        return False

    def listener(self, options: StreamOptions) -> "MoonshineListener":
        return MoonshineListener(self.reviser, options)

    def warm_up(self, vocabulary: Wording, seconds: float = 0.1) -> None:
        self.reviser.warm_up()


class MoonshineListener:
    has_spikes = is_english = True

    def __init__(self, reviser: Reviser, options: StreamOptions) -> None:
        self._reviser, self._options = reviser, options
        is_accurate = options.latency == "accurate"
        self.plan, self._stop_bias = (ACCURATE, ACCURATE_STOP_BIAS) if is_accurate else (LIVE, 0.0)
        self._last_words: list[Revised] = []
        """The words revised last, which the next group hears again as context."""
        self._last_draft: _Draft | None = None
        """The draft that holds the last word revised."""

    def encode(self, group: Group) -> Steps[Floats]:
        speech = [part.speech.samples for part in group.parts if part.speech]
        padding = [_PAUSE_PADDING] if group.parts[-1].reason == "pause" else []
        return encode(self._reviser.network, np.concatenate([group.context, *speech, *padding]))

    def revise(self, group: Group, encoded: Floats | None) -> Steps[list[Draft]]:
        drafts = [_Draft(part.start, part.end, part.lattice) for part in group.parts]
        if grammar := group.vocabulary.grammar:
            drafts[0].lattice = yield from self._choose(group, encoded, grammar)
        elif encoded is not None:
            yield from self._revise(group, encoded, drafts)
        return [*drafts]

    def conclude(self, drafts: Sequence[_Draft], vocabulary: Wording, reason: Reason) -> Verdict:
        if vocabulary.grammar:
            return Verdict(drafts[0].lattice)
        bias = math.inf if reason in _ENDINGS else self._stop_bias
        for draft in drafts:
            if draft.ending:
                draft.punctuate(stops.guess(*draft.ending, bias))
        words = [word for draft in drafts for word in draft.words]
        first_pass = join([draft.lattice for draft in drafts])
        confidence = graph.confidences(words, first_pass)
        if self._options.lattice or self._options.nbest > 1:
            rivals = [rival for draft in drafts for rival in draft.rivals]
            density = vocabulary.settings.graph_density
            lattice = graph.merge(words, confidence, rivals, first_pass, self._reviser.lm, density)
        else:
            lattice = simple(words)
        return Verdict(vocabulary.review(lattice, True), words, confidence)

    def glance(
        self, samples: Floats, start: float, frames: Frames, vocabulary: Wording
    ) -> Steps[list[Revised]]:
        """The first pass's partials serve, since the speech is English."""
        yield from ()
        return []

    def ending(self, samples: Floats) -> Steps[Ending | None]:
        return ending(self._reviser, samples)

    def _choose(
        self, group: Group, encoded: Floats | None, grammar: CompiledGrammar
    ) -> Steps[Lattice]:
        part, vocabulary, settings = group.parts[0], group.vocabulary, group.vocabulary.settings
        lattice = vocabulary.review(part.lattice, part.whole)
        if not (part.whole and part.speech and encoded is not None):
            return lattice
        weights = Weights(settings.lm_weight, settings.word_bonus, settings.garbage_penalty)
        heard = part.speech._replace(lattice=lattice)
        return (yield from choose(self._reviser, encoded, heard, grammar, weights))

    def _revise(self, group: Group, encoded: Floats, drafts: Sequence[_Draft]) -> Steps[None]:
        start = math.inf if group.context_start is None else group.context_start
        context = [word for word in self._last_words if word.start >= start]
        speech = [part.speech for part in group.parts if part.speech]
        revision = yield from self._reviser.revise(encoded, speech, context, group.vocabulary.hints)
        revision = yield from mended(self._reviser, revision, speech, group.vocabulary.hints)
        words = edges.with_their_sentences(revision.words, speech)
        revision = revision._replace(words=edges.without_inventions(words, group.parts))
        self._last_words = revision.words
        if revision.words:
            spoken = [draft for draft, part in zip(drafts, group.parts, strict=True) if part.speech]
            self._last_draft = _share_out(self._after_earlier(revision, bool(context)), spoken)

    def _after_earlier(self, revision: Revision, is_continued: bool) -> Revision:
        """Settle the punctuation before a revision, which may give its first word a capital."""
        if not (draft := self._last_draft) or not draft.ending:
            return revision
        mark = revision.opening if is_continued else draft.ending[0]
        draft.punctuate(mark)
        return revision._replace(words=formatting.after_mark(revision.words, mark))


def _share_out(revision: Revision, drafts: Sequence[_Draft]) -> _Draft:
    """Give each draft the words that start in it, and return the one that has the last word."""
    ends, draft = [draft.end for draft in drafts[:-1]], drafts[0]
    for word in revision.words:
        if word.written:  # Words that are written as one stay together.
            draft = drafts[bisect(ends, word.start)]
        start, end = (min(max(at, draft.start), draft.end) for at in (word.start, word.end))
        draft.words.append(word._replace(start=start, end=end))
    for rival in revision.rivals:
        drafts[bisect(ends, rival.start)].rivals.append(rival)
    mark = formatting.last_mark(draft.words)
    draft.punctuate("")  # The mark is held back until the next group confirms it.
    draft.ending = mark, revision.stop_features
    return draft
