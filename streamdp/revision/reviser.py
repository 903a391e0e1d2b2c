"""The second pass of one model: from some speech, as the first pass heard it, to revised words."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamdp.events import Word
from streamdp.frames import Frames
from streamdp.kernels.compiling import Doubles, Floats
from streamdp.language.automaton import LanguageModel
from streamdp.language.lexicon.pronouncer import Pronouncer
from streamdp.language.text.writing import split, with_mark, write
from streamdp.lattice.graph import NO_WORD, Lattice
from streamdp.lattice.paths import best_path, posteriors
from streamdp.lattice.result import simple
from streamdp.revision import graph, stops
from streamdp.revision.alignment import frame_fits
from streamdp.revision.boost import Boost
from streamdp.revision.hearing import RATE, Decoder, Steps, completed, encode, load_network
from streamdp.revision.hints import TEXT_BONUS, Hint, Hints
from streamdp.revision.pieces import Pieces
from streamdp.revision.reading import Reader, Unit
from streamdp.revision.reconcile import Candidate, Revised, Rival, reconcile
from streamdp.revision.search import Sentence, beam_search, slots_needed

CONTEXT_SECONDS = 2.0
"""At least this much of the speech before is heard again, with its words given, and at most
`_CONTEXT_SLACK` more. Twice as much saves a few tenths of a point of errors, but takes longer."""
FEWEST_SHARE = 0.8
"""Of the pieces that the first pass's words take, the fewest that a sentence should have."""
LM_WEIGHT = 0.1
"""Of the model's n-gram in ranking the sentences."""
PHRASE_DETOUR_WEIGHT = 0.5
"""From a phrase's bonus in the second pass's search to that in the first pass's scores."""
_USUAL_WORD_LOG_PROB = -5.0
"""The n-gram counts from this, so that it does not simply favour fewer words."""
_CONTEXT_SLACK = 1.5
_PIECES_PER_SECOND = 8
_FIRST_PASS_LOG_PROB = -3.0
"""Stands in for the second pass's belief in a word that only the first pass has."""
_NEEDS_GUESSING = "zyxo"
_ONSET_SECONDS = 0.15
"""A word begins about this long before its first label."""


class Speech(NamedTuple):
    """A stretch that begins and ends in a pause."""

    samples: Floats
    start: float
    """The time of the first sample."""
    frames: Frames
    lattice: Lattice


class Context(NamedTuple):
    """The last words before some speech, without the punctuation after them."""

    samples: Floats
    pieces: tuple[int, ...]


NO_CONTEXT = Context(np.zeros(0, np.float32), ())


class Revision(NamedTuple):
    opening: str
    """The punctuation between the context and the first word."""
    words: list[Revised]
    rivals: list[Rival]
    stop_features: Doubles
    context: Context
    """For the speech that comes next."""


class Reviser:
    """The streams of a model share one."""

    def __init__(
        self,
        arrays: Mapping[str, np.ndarray],
        pronouncer: Pronouncer,
        lm: LanguageModel,
        text_words: Sequence[str] = (),
    ) -> None:
        self.network, self.pieces = load_network(arrays), Pieces(arrays["pieces"])
        self.reader, self.tokens, self.lm = Reader(pronouncer), pronouncer.tokens, lm
        self._text = Hints(Hint((word,), (word.lower(),), TEXT_BONUS) for word in text_words)

    def revise(self, speech: Sequence[Speech], context: Context, hints: Hints) -> Steps[Revision]:
        """Hear the stretches as one, after the context."""
        heard = [word for each in speech for word in each.lattice.spell(_best_arcs(each.lattice))]
        beliefs = _beliefs(speech) if hints or self._text else {}
        phrases = hints.heard(beliefs)
        boost = Boost(self.pieces, self._text.heard(beliefs) | phrases)
        samples = np.concatenate([context.samples, *(each.samples for each in speech)])
        expected = len(self.pieces.of_words(heard))
        seconds = (len(samples) - len(context.samples)) / RATE
        most = min(2 * expected + 4 * round(seconds), round(_PIECES_PER_SECOND * seconds)) + 12
        encoded = yield from encode(self.network, samples)
        decoder = Decoder(self.network, encoded, slots_needed(len(context.pieces), most))
        fewest = int(FEWEST_SHARE * expected)
        sentences = yield from beam_search(decoder, context.pieces, fewest, most, boost)
        candidates = [self._candidate(sentence, hints) for sentence in sentences]
        candidates.sort(key=lambda candidate: -candidate.score)
        first_pass, frames = _as_units(heard), Frames.join([each.frames for each in speech])
        ways = self.reader.ways_of([first_pass, *(each.units for each in candidates)], hints.ways)
        gains = {w: PHRASE_DETOUR_WEIGHT * p.bonus / len(p.words) for p in phrases for w in p.words}
        fits = frame_fits(frames.scores, self.tokens)
        words, rivals = reconcile(candidates, first_pass, gains, ways, fits, frames.times)
        words, ending = _with_digits(words), self.lm.estimate([word.word for word in words])[1]
        stop = stops.features(sentences, self.pieces, ending)
        after = self._context(words, speech[-1], context)
        return Revision(candidates[0].opening, words, rivals, stop, after)

    def warm_up(self) -> None:
        """Run every kernel of the second pass once."""
        scores = np.zeros((1, len(self.tokens.names)), np.float32)
        frames = Frames(scores, np.array([(0.0, 1.0)]), np.ones(1, np.bool_))
        lattice = simple([Word("word", 0.0, 1.0)])
        speech = Speech(np.zeros(RATE // 10, np.float32), 0.0, frames, lattice)
        words = completed(self.revise([speech], NO_CONTEXT, Hints())).words
        graph.merge(words, graph.confidences(words, lattice), [], lattice, self.lm, 1.0)
        self.reader.ways_of([_as_units([_NEEDS_GUESSING])], {})

    def _candidate(self, sentence: Sentence, hints: Hints) -> Candidate:
        texts = [self.pieces.texts[piece] for piece in sentence.pieces]
        opening, units = self.reader.units(texts, sentence.log_probs, hints.names)
        words = [word for unit in units for word in unit.readings[0]]
        language = self.lm.estimate(words)[0] - _USUAL_WORD_LOG_PROB * len(words)
        return Candidate(opening, units, sentence.score + LM_WEIGHT * language)

    def _context(self, words: Sequence[Revised], last: Speech, earlier: Context) -> Context:
        """The end of the last stretch, from a word that has a pause before it if there is one."""
        own = [word for word in words if word.end > last.start]
        if not own:
            return NO_CONTEXT if words else earlier
        latest = own[-1].end - CONTEXT_SECONDS
        first, begin = 0, last.start
        if own[0].start < latest - _CONTEXT_SLACK:
            places = [at for at in range(1, len(own)) if own[at].written]
            near = [at for at in places if latest - _CONTEXT_SLACK <= own[at].start <= latest]
            if not near:
                return NO_CONTEXT
            first = max(near, key=lambda at: own[at].start - own[at - 1].end)
            begin = max(
                own[first].start - 2 * _ONSET_SECONDS,
                (own[first].start + own[first - 1].end - _ONSET_SECONDS) / 2,
            )
        written = [word.written for word in own[first:] if word.written]
        written[-1:] = [with_mark(share, "") for share in written[-1:]]
        samples = last.samples[max(0, round((begin - last.start) * RATE)) :].copy()
        return Context(samples, self.pieces.of_words(" ".join(written).split()))


def _best_arcs(lattice: Lattice) -> np.ndarray:
    return lattice.arcs[best_path(lattice)]


def _beliefs(speech: Sequence[Speech]) -> dict[str, float]:
    """How many times the first pass expects each word of its graphs to have been said."""
    beliefs: dict[str, float] = {}
    for _, _, _, lattice in speech:
        numbers, places = np.unique(lattice.arcs["word"], return_inverse=True)
        shares = np.bincount(places, posteriors(lattice, 1.0))
        for number, share in zip(numbers.tolist(), shares.tolist(), strict=True):
            if number != NO_WORD:
                beliefs[lattice.words[number]] = beliefs.get(lattice.words[number], 0.0) + share
    return beliefs


def _as_units(words: Sequence[str]) -> list[Unit]:
    shares = write(words)
    starts = [at for at, share in enumerate(shares) if share]
    return [
        Unit(shares[start], (tuple(words[start:end]),), _FIRST_PASS_LOG_PROB)
        for start, end in zip(starts, [*starts[1:], len(words)], strict=False)
    ]


def _with_digits(words: list[Revised]) -> list[Revised]:
    """The network writes some numbers in words, as the books that it learned from do."""
    result: list[Revised] = []
    begin = 0
    for end in range(1, len(words) + 1):
        if end < len(words) and not (
            words[end].written and _is_break(words[begin:end], words[end])
        ):
            continue
        clause, begin = words[begin:end], end
        shares = write([word.word for word in clause])
        starts = [at for at, share in enumerate(shares) if share]
        for first, last in zip(starts, [*starts[1:], len(clause)], strict=True):
            old = [word.written for word in clause[first:last] if word.written]
            is_whole = clause[first].written and (last == len(clause) or clause[last].written)
            if is_whole and _has_digit(shares[first]) and not any(map(_has_digit, old)):
                shares[first] = split(old[0])[0] + shares[first] + split(old[-1])[2]
                clause[first:last] = [
                    clause[at]._replace(written=shares[at]) for at in range(first, last)
                ]
        result += clause
    return result


def _is_break(before: Sequence[Revised], word: Revised) -> bool:
    last = next(each.written for each in reversed(before) if each.written)
    return bool(split(last)[2] or split(word.written)[0])


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))
