"""Under a grammar, the second pass helps to choose a sentence, and to reject speech outside it.

The candidates are the first pass's best sentences, those of the second pass's own search that the
grammar allows, and all of a very small grammar's. Both networks score each one.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Floats
from streamdp.kernels.steps import Steps
from streamdp.language.grammar.compiled import CompiledGrammar
from streamdp.language.grammar.rules import UNKNOWN
from streamdp.language.lexicon.sounds import Ways
from streamdp.language.text.numerals import Words, cardinal
from streamdp.language.text.spoken import likeliest
from streamdp.lattice.assemble import assemble
from streamdp.lattice.graph import ARC, NO_WORD, Lattice
from streamdp.lattice.nbest import nbest
from streamdp.revision.interface import Speech
from streamdp.revision.moonshine.boost import Boost
from streamdp.revision.moonshine.inference import Decoder
from streamdp.revision.moonshine.pieces import END
from streamdp.revision.moonshine.reviser import Reviser
from streamdp.revision.moonshine.search import Sentence, beam_search, score_sentences, slots_needed
from streamdp.search.forced import SILENT, Choices, frame_fits
from streamdp.writing.marks import capitalised
from streamdp.writing.writer import write_words

SECOND_PASS_WEIGHT = 2.0
"""Nats of the first pass's scores that one of the second's is worth."""
MOST_LOSS = 16.0
"""The second pass holds no more against a sentence: it may never have seen its spelling."""
NEUTRAL_LOSS = 7.0
"""A sentence that loses this much to the second pass's own best is no evidence for `[unk]`."""
_FIRST_PASS_SENTENCES = 6
_NO_WORDS_SCORE = -8.0
_READINGS = 4
_MOST_PIECES = 400
"""No more word pieces than this are scored, in all the candidates' spellings together."""
_DIGITS = {cardinal(number)[0]: str(number) for number in range(10)}


@dataclass(frozen=True)
class Weights:
    """The first pass's settings, by which each candidate is scored again."""

    lm_weight: float
    word_bonus: float
    garbage_penalty: float


class _Choice(NamedTuple):
    words: Words
    spans: list[tuple[int, int]]
    """Each word's first frame, and the one after its last."""
    score: float
    log_prob: float
    """The probability that the grammar gives the sentence."""


def choose(
    reviser: Reviser, encoded: Floats, speech: Speech, grammar: CompiledGrammar, weights: Weights
) -> Steps[Lattice]:
    """A graph of whole sentences side by side, in place of the first pass's."""
    heard = [tuple(each.text.split()) for each in nbest(speech.lattice, _FIRST_PASS_SENTENCES)]
    if UNKNOWN in heard[0] and len(set(heard[0])) > 1:
        return speech.lattice  # The second pass cannot score a sentence with a hole in it.
    most = 12 + len(encoded) // 6
    decoder = Decoder(reviser.network, encoded, slots_needed(_MOST_PIECES, most))
    free = yield from beam_search(decoder, reviser.pieces, (), 1, most, Boost(reviser.pieces, {}))
    found = _in_words(reviser, free, grammar)
    fits = frame_fits(speech.frames.scores, reviser.tokens)
    choices = _by_first_pass(heard, found, grammar, weights, fits)
    if not choices:
        return speech.lattice
    spellings = _spellings(reviser, [choice.words for choice in choices])
    scores = yield from score_sentences(decoder, list(spellings))
    forced = _summed(zip(spellings.values(), scores, strict=True))
    second = [max(way.get(each.words, -math.inf) for way in (forced, found)) for each in choices]
    best = max(np.logaddexp.reduce([sentence.score for sentence in free]), *second)
    for at, (choice, score) in enumerate(zip(choices, second, strict=True)):
        gain = NEUTRAL_LOSS - MOST_LOSS * math.tanh((best - score) / MOST_LOSS)
        choices[at] = choice._replace(score=choice.score + SECOND_PASS_WEIGHT * gain)
    return _side_by_side(choices + _ways_out(heard[0], grammar, weights, fits), speech)


def _in_words(
    reviser: Reviser, free: Sequence[Sentence], grammar: CompiledGrammar
) -> dict[Words, float]:
    """The second pass's own sentences as they may be spoken, in the grammar's spelling."""
    spoken = []
    for pieces, log_probs, score in free:
        texts = [reviser.pieces.texts[piece] for piece in pieces]
        units = reviser.reader.units(texts, log_probs, grammar.spellings)[1]
        for reading in islice(likeliest([unit.readings for unit in units]), _READINGS):
            words = tuple(grammar.spellings.get(word, word) for word in chain(*reading))
            spoken.append((words, score))
    return _summed(spoken)


def _summed(scored: Iterable[tuple[Words, float]]) -> dict[Words, float]:
    totals: dict[Words, float] = {}
    for words, score in scored:
        totals[words] = float(np.logaddexp(totals.get(words, -math.inf), score))
    return totals


def _by_first_pass(
    heard: Sequence[Words],
    found: Iterable[Words],
    grammar: CompiledGrammar,
    weights: Weights,
    fits: Floats,
) -> list[_Choice]:
    """The candidates that the grammar allows and the audio is long enough for, best first."""
    choices = []
    for words in dict.fromkeys((*heard, *found, *grammar.all_if_few)):
        log_prob = 0.0 if grammar.needs_parser and words == heard[0] else grammar.lm.log_prob(words)
        if words and UNKNOWN not in words and log_prob > -math.inf:
            score, spans = _aligned(words, grammar.ways, fits)
            score += weights.lm_weight * log_prob + weights.word_bonus * len(words)
            choices += [_Choice(words, spans, score, log_prob)] if spans else []
    return sorted(choices, key=lambda choice: -choice.score)


def _ways_out(
    heard: Words, grammar: CompiledGrammar, weights: Weights, fits: Floats
) -> list[_Choice]:
    """`[unk]` where it is allowed, and no words if the first pass heard none."""
    choices = [] if heard else [_Choice((), [], float(fits[:, -1].sum()) + _NO_WORDS_SCORE, 0.0)]
    log_prob = grammar.way_out_log_prob
    if log_prob is None and UNKNOWN in heard:
        log_prob = grammar.lm.log_prob(heard)
    if log_prob is not None:
        sounds = np.flatnonzero(fits[:, -1] < 0).tolist()
        spans = [(sounds[0], sounds[-1] + 1)] if sounds else []
        score = weights.lm_weight * log_prob - weights.garbage_penalty * len(sounds)
        choices.append(_Choice((UNKNOWN,) * len(spans), spans, score, log_prob))
    return choices


def _aligned(
    words: Words, ways: Mapping[str, Ways], fits: Floats
) -> tuple[float, list[tuple[int, int]]]:
    """The first pass's score, and each word's frames. There are none if the audio is too short."""
    path = Choices()
    nodes = [0, *(path.node(rank + 1) for rank in range(len(words)))]
    for at, word in enumerate(words):
        path.add(nodes[at], nodes[at + 1], ways.get(word) or SILENT, 0.0, word)
    score, steps = path.best_path(fits, nodes[-1])
    return score, [(min(step.start, len(fits) - 1), max(step.end, 1)) for step in steps]


def _spellings(reviser: Reviser, sentences: Sequence[Words]) -> dict[tuple[int, ...], Words]:
    """The pieces of the usual ways to write the sentences, for as many as there is room for."""
    spellings: dict[tuple[int, ...], Words] = {}
    stop, room = reviser.pieces.numbers["."], _MOST_PIECES
    for words in sentences:
        shares = [share for share in write_words(words) if share]
        for form in dict.fromkeys((words, tuple(shares), tuple(_DIGITS.get(s, s) for s in shares))):
            for first in dict.fromkeys((capitalised(form[0]), form[0])):
                pieces = reviser.pieces.of_words(" ".join((first, *form[1:])).split())
                if (room := room - len(pieces) - 2) < 0:
                    return spellings
                spellings |= {(*pieces, END): words, (*pieces, stop, END): words}
    return spellings


def _side_by_side(choices: Sequence[_Choice], speech: Speech) -> Lattice:
    (begin, end), weight = speech.lattice.times[[0, -1]], speech.lattice.lm_weight
    frames, rows, names = speech.frames.times.clip(begin, end), [], list[str]()
    times, last = [begin], 1 + sum(max(len(choice.words) - 1, 0) for choice in choices)
    for words, spans, score, log_prob in choices:
        seconds = [(frames[first, 0], frames[after - 1, 1]) for first, after in spans]
        nodes = [0, *range(len(times), len(times) + len(words) - 1), last]
        times += [start for start, _ in seconds[1:]]
        scores = score - weight * log_prob, log_prob, score
        for at, span in enumerate(seconds or [(begin, begin)]):
            word = len(names) + at if words else NO_WORD
            rows.append((*nodes[at : at + 2], word, -1, *(scores if at == 0 else (0, 0, 0)), *span))
        names += words
    return assemble(np.array([*times, end]), np.array(rows, ARC), names, weight, 0, last)
