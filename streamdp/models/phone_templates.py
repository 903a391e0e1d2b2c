"""Phone templates as a scorer: audio in, a lattice of ranked phones out.

These are the first two of Agbago and Barrière's three stages, and the phone-lattice search is the
third. Two-level DP commits the phones at each pause, and every few seconds in between. The
provisional ones after them come from one-pass DP.
"""

from collections.abc import Iterator

import numpy as np

from streamdp.acoustic.frames import Block, Frames
from streamdp.acoustic.templates import Features
from streamdp.kernels.compiling import Floats, Records
from streamdp.language.automaton import LanguageModel, pack
from streamdp.language.network import Network
from streamdp.language.tree import Pronunciation
from streamdp.search.interface import StreamStats
from streamdp.search.settings import Settings
from streamdp.search.templates.bank import References
from streamdp.search.templates.moves import Unfolder
from streamdp.search.templates.one_pass import OnePass
from streamdp.search.templates.two_level import Speedups, TwoLevel

LOOP = Settings(lm_weight=1.0, beam=8.0, word_beam=2.0, max_active=300)
"""The settings of the loop in which any phone may follow any other."""
CANDIDATES = 6
SHARPNESS = 3.0
"""The factor that turns the scores of a segment's matches into log-probabilities."""
PAUSE_FRAMES = 10
HELD_FRAMES, CONFIRMING_FRAMES = 100, 20
"""With so many frames and no pause, the phones before the last few frames are committed."""
_NOTHING = 0
"""The blank's label."""


class PhoneTemplates:
    rate, frame_seconds = Features.rate, Features.frame_seconds

    def __init__(self, features: Features, references: References, speedups: Speedups) -> None:
        self.features, self.references, self.speedups = features, references, speedups
        labels = range(references.labels)
        loop = pack([dict.fromkeys(labels, (0.0, 0))], [0.0])
        lm = LanguageModel([str(label) for label in labels], loop, 0)
        known = set(references.centres.labels.tolist())
        self.loop = Network.build(lm, [[Pronunciation((n,))] * (n in known) for n in labels])
        self.moves = Unfolder(self.loop, LOOP.limits()).moves([0])

    def scorer(self, latency: str) -> "PhoneScorer":
        return PhoneScorer(self, latency)


class PhoneScorer:
    wanted = 0

    def __init__(self, model: PhoneTemplates, latency: str) -> None:
        self._model, self._features = model, model.features.scorer(latency)
        references = model.references
        bank = references.centres if model.speedups.clusters else references.everything
        self._one_pass = OnePass(bank, references.labels, -np.inf, model.loop, LOOP)
        self._held: Frames | None = None
        """Committed features whose phones are not."""

    def feed(self, samples: Floats) -> Iterator[Block]:
        return (self._advance(block, False) for block in self._features.feed(samples))

    def finish(self) -> Iterator[Block]:
        for block in self._features.finish():
            yield self._advance(block, block.committed == len(block.frames))

    def _advance(self, block: Block, last: bool) -> Block:
        new, tail = block.frames[: block.committed], block.frames[block.committed :]
        held = new if self._held is None else self._held + new
        paused = last or not held.speech[-PAUSE_FRAMES:].any()
        phones, used = self._segments(held, [], []), 0
        if len(held) and (paused or len(held) >= HELD_FRAMES):
            phones, used = self._commit(held, paused)
            self._one_pass.begin()
            new = held[used:]
        self._held = held[used:]
        self._one_pass.step(new, StreamStats())
        return Block(phones + self._guess(self._held + tail, tail), len(phones))

    def _commit(self, held: Frames, whole: bool) -> tuple[Frames, int]:
        """The phones, and the number of frames that they account for."""
        model = self._model
        solved = TwoLevel(model.references, model.speedups, model.moves, held, -np.inf)
        path: Records = solved.best_so_far()
        own = np.array((path["start"], path["end"]), np.intp).T
        spans = solved.kept[own - (0, 1)] + (0, 1)
        used = len(held) if whole else len(held) - CONFIRMING_FRAMES
        if (open_ended := spans[:, 1] > used).any():
            used = min(used, int(spans[open_ended, 0].min()))
        done = int(np.count_nonzero(spans[:, 1] <= used))
        rows = [_ranked(solved.rivals(begin, end)) for begin, end in own[:done].tolist()]
        segments, end = spans[:done].tolist(), spans[done - 1, 1] if done else 0
        if end < used:
            rows.append(self._certain(_NOTHING))
            segments.append((end, used))
        phones = self._segments(held, rows, segments)
        phones.speech[done:] = False
        return phones, used

    def _guess(self, frames: Frames, tail: Frames) -> Frames:
        """The provisional phones. They leave no gaps, since a pause among them would end a segment
        on phones that may yet change."""
        words = self._one_pass.partial(tail).words
        ends = [end for _, _, end in words]
        spans = list(zip([start for _, start, _ in words[:1]] + ends, ends, strict=False))
        return self._segments(frames, [self._certain(int(name)) for name, _, _ in words], spans)

    def _certain(self, label: int) -> np.ndarray:
        return np.where(np.arange(self._model.references.labels) == label, 0.0, -np.inf)

    def _segments(self, frames: Frames, rows: list, spans: list) -> Frames:
        scores = np.array(rows, np.float32).reshape(-1, self._model.references.labels)
        times = frames.times[np.array(spans, np.intp).reshape(-1, 2) - (0, 1), (0, 1)]
        return Frames(scores, times, np.ones(len(rows), np.bool_))


def _ranked(scores: np.ndarray) -> np.ndarray:
    """The best few as log-probabilities, and -inf for the rest."""
    scores = SHARPNESS * scores
    scores[np.argsort(-scores, kind="stable")[CANDIDATES:]] = -np.inf
    return scores - np.logaddexp.reduce(scores)
