"""Sentences that the network's search did not find: its best one, with one part changed."""

import math
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from itertools import groupby
from typing import NamedTuple

from streamdp.language.automaton import LanguageModel
from streamdp.language.hints import TEXT_BONUS, Hint, Hints
from streamdp.language.text.numerals import Words
from streamdp.language.text.repeats import DIGIT_NAMES, recounts
from streamdp.revision.moonshine.boost import MOST_BONUS
from streamdp.revision.moonshine.reading import Unit
from streamdp.revision.moonshine.reconcile import Candidate
from streamdp.writing.marks import split

LEAST_TEXT_GAIN = 4.0
"""Nats by which a model's own text must favour a word that the network did not write."""
TEXT_GAIN_WEIGHT = 0.5
_RARE_LOG_PROB, _EXPECTED_LOG_PROB = -10.0, -3.5
_LONG_LETTERS = 7
"""Two words of this length are seldom alike by chance, however sure the network is of its own."""


class Correction(NamedTuple):
    sentence: Candidate
    word: str


def by_phrases(best: Candidate, phrases: Hints, lm: LanguageModel) -> Iterator[Correction]:
    """Where the network has made up a spelling, a phrase that is spelt like it."""
    for at, word in _single_words(best):
        is_made_up = word not in lm.word_ids and word not in phrases.ways
        if is_made_up and (hint := phrases.spelt_like(word)):
            doubt = 1 if len(word) >= _LONG_LETTERS else 1 - math.exp(best.units[at].log_prob)
            yield _with(best, at, hint, MOST_BONUS * doubt)


def by_text(best: Candidate, typical: Hints, lm: LanguageModel) -> Iterator[Correction]:
    """In place of a rare word, a far likelier one of the model's text that is spelt like it."""
    readings = [unit.readings[0] for unit in best.units]
    for at, word in _single_words(best):
        if lm.estimate([word])[0] < _RARE_LOG_PROB and (hint := typical.spelt_like(word)):
            before, after = sum(readings[:at][-2:], ()), sum(readings[at + 1 : at + 3], ())
            if (gain := _gain(before, [word], hint.words, after, lm)) > 0:
                yield _with(best, at, hint, TEXT_GAIN_WEIGHT * gain)


def text_bonuses(
    best: Candidate, heard: Sequence[str], typical: Hints, lm: LanguageModel
) -> dict[str, float]:
    """For those of the first pass's words that the text makes far likelier than the network's, and
    that are typical of it, or usual after a word that is. They then count as phrases."""
    own, bonuses = [word for unit in best.units for word in unit.readings[0]], {}
    for kind, first, end, start, stop in SequenceMatcher(None, own, heard, False).get_opcodes():
        if kind != "replace" or stop != start + 1:
            continue
        word, before, after = heard[start], heard[:start][-2:], heard[stop : stop + 2]
        log_prob = lm.estimate([*before, word])[0] - lm.estimate(before)[0]
        is_expected = log_prob > _EXPECTED_LOG_PROB and any(
            each in typical.names for each in before
        )
        gain = _gain(before, own[first:end], [word], after, lm)
        if gain > 0 and (is_expected or word in typical.names):
            bonuses[word] = min(gain, TEXT_BONUS)
    return bonuses


def recounted(best: Candidate, last_word: str = "") -> Iterator[Candidate]:
    """With another count of a repeated digit, for the first pass's scores to choose from.

    `last_word` is that of the context, which the network may have written once more.
    """
    if best.units and _digits(best.units[0]) == (last_word,):
        yield best._replace(units=best.units[1:])
    at = 0
    for is_digits, group in groupby(best.units, lambda unit: bool(_digits(unit))):
        row = list(group)
        for words in recounts(sum(map(_digits, row), ())) if is_digits else ():
            written = " ".join(words) + split(row[-1].written)[2]
            new = Unit(written, (words,), min(unit.log_prob for unit in row))
            yield best._replace(units=[*best.units[:at], new, *best.units[at + len(row) :]])
        at += len(row)


def _digits(unit: Unit) -> Words:
    return next(filter(DIGIT_NAMES.issuperset, unit.readings), ())


def _gain(
    before: Sequence[str],
    old: Sequence[str],
    new: Sequence[str],
    after: Sequence[str],
    lm: LanguageModel,
) -> float:
    scores = (lm.estimate([*before, *words, *after]) for words in (old, new))
    was, becomes = (log_prob + ending * (not after) for log_prob, ending in scores)
    return becomes - was - LEAST_TEXT_GAIN


def _single_words(sentence: Candidate) -> Iterator[tuple[int, str]]:
    for at, unit in enumerate(sentence.units):
        if len(unit.readings[0]) == 1:
            yield at, unit.readings[0][0]


def _with(best: Candidate, at: int, hint: Hint, bonus: float) -> Correction:
    unit = best.units[at]
    before, _, after = split(unit.written)
    new = Unit(before + hint.written[0] + after, (hint.words,), unit.log_prob)
    units = [*best.units[:at], new, *best.units[at + 1 :]]
    return Correction(Candidate(best.opening, units, best.score + bonus), hint.words[0])
