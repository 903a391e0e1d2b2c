"""Runs the transducer's networks for the recurrence, and carries their context between segments."""

from contextlib import nullcontext

import numpy as np
from msgspec.structs import replace

from streamdp.acoustic.frames import Frames, Prediction, Transducer, blanks_of
from streamdp.acoustic.joiner import NO_JOINER, START_CONTEXT, context_mask
from streamdp.kernels.compiling import Longs, allocating_kernel, frozen
from streamdp.language.network import Language, Network, leaf_at
from streamdp.language.tokens import Tokens
from streamdp.lattice.graph import Lattice
from streamdp.search.beam import MAX_ARCS, BeamSearch
from streamdp.search.column import HYPOTHESIS, Column
from streamdp.search.interface import Guess, StreamStats
from streamdp.search.settings import Limits, Settings
from streamdp.search.trace import Run, Trace, best_words, shared_words
from streamdp.search.transducer.naming import Names
from streamdp.search.transducer.predictions import Predictions
from streamdp.search.transducer.prefixes import NO_PREFIX, PREFIX, index_all, new_prefixes
from streamdp.search.transducer.recurrence import (
    BETWEEN_TOKENS,
    OVERFLOW,
    Topology,
    advance,
    ways_of,
)
from streamdp.search.transducer.rows import WAIT_BITS, new_rows
from streamdp.search.words import likeliest_word

MAX_PREFIXES = 200_000
"""A segment ends when it has tried this many spellings. Speech stays far below it."""
PHRASE_HEADROOM = 4.0
"""Nats by which a phrase may lift a token that is outside the beam."""
PHRASE_ROOM = 3
"""Phrases multiply `max_active` by this, since their beginnings crowd out other words."""
MOST_CHOICES = 48
"""The most tokens that are tried after one context. Without phrases, `max_active` is enough."""
HOLD_SECONDS = 0.32
"""A token marks one instant. Its word is taken to last this much longer, unless the next begins.
A transducer that predicts durations needs no such guess."""


class TransducerSearch(BeamSearch):
    most_active = 64
    """Each hypothesis may need a row from the joiner, so a stream's `max_active` stops here."""

    def __init__(
        self, transducer: Transducer, tokens: Tokens, network: Network, settings: Settings
    ) -> None:
        has_phrases = len(network.language.boost_tree.leaves) > 0
        wanted = settings.max_active * (PHRASE_ROOM if has_phrases else 1)
        settings = replace(settings, max_active=min(wanted, self.most_active))
        self._transducer, self._text = transducer, tokens.text
        history = transducer.history
        start = START_CONTEXT & (context_mask(history) or -1)
        self._predictions = Predictions(transducer, start)
        self._prefixes = new_prefixes(1024)
        self._root = np.zeros(1, PREFIX)
        """The prefix that the next segment begins with. Its context is carried over from the last
        segment, as the encoder's caches are."""
        self._root["context"], self._root["recent"] = start, START_CONTEXT
        self._hold_frames = 0
        choices = MOST_CHOICES if has_phrases else min(settings.max_active, MOST_CHOICES)
        self._topology = Topology(
            self._text.parts,
            *blanks_of(transducer, tokens),
            transducer.symbols_per_frame,
            context_mask(history),
            context_mask(history) or context_mask(settings.merge_tokens),
            settings.recombination == "sum",
            float(settings.garbage_penalty),
            PHRASE_HEADROOM if has_phrases else 0.0,
            ways_of(self._text.parts, network),
            new_rows(settings.max_active, len(tokens.names), transducer.durations, choices),
            np.zeros(1, HYPOTHESIS),
        )
        super().__init__(network, settings)
        self.trace.extent["by_phase"] = 1

    def _begin_in(self, state: int) -> None:
        super()._begin_in(state)
        self._root["parent"], self._root["part"], self._root["alone"] = NO_PREFIX, 0, 0
        self._prefixes.entries[0], self._prefixes.used[0] = self._root[0], 1
        self._names = Names(self._text, self.network)
        index_all(self._prefixes)

    @property
    def full(self) -> bool:
        return super().full or bool(self._prefixes.used[0] > MAX_PREFIXES)

    def step(self, frames: Frames, stats: StreamStats) -> list[int]:
        if self._predictions.is_full:
            self._predictions.keep_only(self._contexts_in_use())
        if len(frames) and not self._transducer.durations:
            self._hold_frames = round(HOLD_SECONDS / (frames.times.item(1) - frames.times.item(0)))
        return super().step(frames, stats)

    def _contexts_in_use(self) -> list[int]:
        """The contexts of the hypotheses, and of the word ends that a cut could go back to."""
        phases = [
            best_words(self.trace, origin)["word"] for origin in self._active["origin"].tolist()
        ]
        numbers = np.concatenate([self._active["phase"], *phases]) >> WAIT_BITS
        prefixes = self._prefixes.entries[numbers]
        return [*prefixes["context"].tolist(), *prefixes["before"].tolist()]

    def _advance(self, frames: Frames, run: Run) -> int:
        """Run the kernel, and call the networks whenever it stops for scores.

        A chunk's frames are few, so they are all taken even if the segment becomes `full`.
        """
        transducer, rows, scores = self._transducer, self._topology.rows, frozen(frames.scores)
        joiner, step, has_logits = transducer.compiled, 0, False
        # With durations, a path of a few long blanks is cheaper than any long sentence. So a blank
        # is penalised where there is known to be speech. In a pause that would make words up.
        is_penalised = frames.speech | (not transducer.durations)
        penalties = is_penalised * np.float32(self.settings.blank_penalty)
        work = joiner.arrays if joiner else NO_JOINER, scores, penalties, run.active
        while True:
            search = self.column, self.trace, self.network.language, self.limits, self._topology
            step, count = advance(*search, self._prefixes, *work, step, has_logits)
            has_logits = count > 0 and not joiner
            if count == 0:
                return len(frames)
            if count == OVERFLOW:
                self._make_room()
            elif joiner:
                joiner.learn(rows.contexts[:count].tolist())
            else:
                found = self._predictions.after(self._prefixes.entries[rows.prefixes[:count]])
                frame = scores[step // transducer.symbols_per_frame, None].repeat(count, axis=0)
                logits = transducer.join(frame, np.array([each.vector for each in found]))
                tokens = logits.shape[1] - transducer.durations
                rows.logits[:count, :tokens] = logits[:, :tokens]
                rows.durations[:count] = logits[:, tokens:]

    def _make_room(self) -> None:
        super()._make_room()
        if self._prefixes.used[0] == len(self._prefixes.entries) - 1:
            self._prefixes = new_prefixes(2 * len(self._prefixes.entries), self._prefixes)
            index_all(self._prefixes)

    def partial(self, tail: Frames) -> Guess:
        shared = shared_words(self.trace, self.column)
        with self._undone() if len(tail) else nullcontext():
            if len(tail):
                self._run(tail, 2 * MAX_ARCS)
            search = self.column, self.trace, self.network.language, self.limits
            rows = _best_path(*search, self.guess_margin, self._hold_frames).tolist()
            path = [
                self._names.of(self._prefixes.entries, phase, word) for phase, word, _, _ in rows
            ]
        spans = [(name, row[2], row[3]) for (name, _), row in zip(path, rows, strict=True) if name]
        stable = sum(bool(name) for name, _ in path[:shared])
        return Guess(spans, stable, self._names.written(path))

    def finish(self) -> Lattice:
        self._remember(int(self.column.active[0]["phase"]))
        return super().finish()

    def _may_begin_at(self, boundary: int) -> bool:
        return self.trace.boundaries["node"][boundary] in BETWEEN_TOKENS

    def cut_after(self, words: int) -> Lattice:
        arcs = best_words(self.trace, int(self.column.active[0]["origin"]))
        self._remember(int(arcs["word"][words - 1]))
        return super().cut_after(words)

    def prediction_after(self, arc: int) -> Prediction:
        """The predictor's state after an arc on the best path of the last graph."""
        prefix = self._prefixes.entries[[self._arc_phases[arc] >> WAIT_BITS]]
        return self._predictions.after(prefix)[0]

    def _remember(self, phase: int) -> None:
        self._root[0] = self._prefixes.entries[phase >> WAIT_BITS]

    def _graph(self, end: int) -> Lattice:
        lattice = super()._graph(end)
        arcs = lattice.arcs
        self._arc_phases = arcs["word"].tolist()
        arcs["end"] = np.minimum(arcs["end"] + self._hold_frames, lattice.times[arcs["target"]])
        return self._names.graph(self._prefixes.entries, lattice)


@allocating_kernel
def _best_path(
    column: Column, trace: Trace, language: Language, limits: Limits, margin: float, hold: int
) -> Longs:
    """A row for each word, the one in progress included: its phase, number, start and end."""
    best = column.active[0]
    boundary = trace.boundaries[best.origin]
    rows = np.empty((boundary.depth + 1, 4), np.int64)
    word = likeliest_word(language, limits, best, margin)
    rows[-1, 0], rows[-1, 1], rows[-1, 2], rows[-1, 3] = best.phase, word, best.start, best.end
    for at in range(boundary.depth - 1, -1, -1):
        arc = trace.arcs[boundary.best_arc]
        rows[at, 0], rows[at, 1] = arc.word, leaf_at(language, arc.pronunciation).word
        rows[at, 2], rows[at, 3] = arc.start, min(arc.end + hold, boundary.frame)
        boundary = trace.boundaries[arc.source]
    return rows
