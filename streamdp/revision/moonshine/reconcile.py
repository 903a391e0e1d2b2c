"""Settles on one sentence, from the second pass's best ones and the first pass's.

The second pass's best sentence is the backbone of a small graph. Wherever another sentence differs,
that is a detour with a price, and the first pass's scores pick the path. The prices are such that
the first pass wins only where it clearly heard otherwise: where words were invented, repeated or
dropped. One of the user's phrases gets in only where the backbone has words that sound like it.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from itertools import pairwise
from typing import NamedTuple

from streamdp.kernels.compiling import Doubles, Floats
from streamdp.language.lexicon.sounds import Ways
from streamdp.revision.moonshine.boost import MOST_BONUS
from streamdp.revision.moonshine.likeness import difference
from streamdp.revision.moonshine.reading import Unit
from streamdp.search.forced import SILENT, Choices
from streamdp.writing.marks import capitalised, ends_sentence, split, with_mark

SECOND_PASS_WEIGHT = 6.0
"""Nats of the first pass's scores that one of the second's is worth."""
DETOUR_PRICE = 25.0
"""Any detour through the first pass's words costs this much."""
REPLACED_WORD_PRICE = 22.0
"""The first pass pays this for each word of the backbone that it replaces."""
ADDED_WORD_PRICE = 3.0
WORD_PRICE = 1.5
"""For every word, since a short one can be fitted in almost anywhere."""
SKIP_PRICE = 40.0
"""For leaving out any one word, so that there is a path however short the audio is."""
MOST_UNLIKE = 0.6
"""A phrase may replace words that differ from it in at most this share of their labels."""
UNLIKE_PRICE = 30.0
"""A less similar phrase needs both passes to favour it by this much, or less if it is long."""
CHANGED_LABEL_PRICE = 4.0
"""For each label that a phrase changes, times the second pass's belief in the words it replaces."""
SHARED_LABEL_BONUS = 3.0
"""For each label that a phrase keeps, beyond those that any short word shares by chance."""
_CHANCE_LABELS = 2
_RARER_READING_PRICE = 1.5
_UNPRONOUNCED_PRICE = 5.0

_Block = tuple[int, int, int, int]


class Candidate(NamedTuple):
    opening: str
    """The punctuation before its first word."""
    units: Sequence[Unit]
    score: float


class Revised(NamedTuple):
    """A spoken word of the result. Its times are in seconds."""

    word: str
    start: float
    end: float
    written: str
    log_prob: float
    agreement: float
    """The share of the second pass's sentences that have it."""
    misfit: float


class Rival(NamedTuple):
    """A word of another sentence, which lasts until the next word starts."""

    word: str
    start: float
    until: float
    weight: float


class _Place(NamedTuple):
    unit: Unit
    reading: tuple[str, ...]
    position: int


def reconcile(
    candidates: Sequence[Candidate],
    first_pass: Sequence[Unit],
    bonuses: Mapping[str, float],
    ways: Mapping[str, Ways],
    fits: Floats,
    times: Doubles,
    favoured: Sequence[Candidate] = (),
) -> tuple[list[Revised], list[Rival]]:
    """`bonuses` are for the words of phrases that the first pass heard. The `candidates` were found
    without the phrases' help, and the `favoured` with it. A favoured sentence offers a detour only
    where it has a word of a phrase."""
    backbone, choices = candidates[0].units, Choices()
    nodes = [0, *(choices.node(rank + 1) for rank in range(len(backbone)))]
    for at, unit in enumerate(backbone):
        _add_units(choices, nodes[at], nodes[at + 1], [unit], 0.0, ways)
        choices.add(nodes[at], nodes[at + 1], SILENT, -SKIP_PRICE, None)
    if not backbone:
        nodes.append(choices.node(1))
        choices.add(0, nodes[1], SILENT, 0.0, None)
    detours: dict[tuple[int, int, object], tuple[float, Sequence[Unit]]] = {}
    for first, end, others, price in _detours(candidates, favoured, first_pass, bonuses, ways):
        key = first, end, tuple(unit.readings[0] for unit in others)
        if price < detours.get(key, (math.inf,))[0]:
            detours[key] = price, others
    for (first, end, _), (price, others) in detours.items():
        _add_units(choices, nodes[first], nodes[max(end, 1)], others, -price, ways)
    steps = [step for step in choices.best_path(fits, nodes[-1])[1] if step.tag]
    chosen = [step.tag.unit for step in steps if step.tag.position == 0]
    spans = [(times[min(step.start, len(times) - 1), 0], times[step.end - 1, 1]) for step in steps]
    starts = [start for step, (start, _) in zip(steps, spans, strict=True) if not step.tag.position]
    agreements, rivals = _weigh(chosen, starts, float(times[-1, 1]), [*candidates, *favoured])
    words, number = [], -1
    for step, (start, end) in zip(steps, spans, strict=True):
        unit, reading, position = step.tag
        number += position == 0
        share = "" if position else unit.written
        evidence = unit.log_prob, agreements[number], step.misfit
        words.append(
            Revised(reading[position], float(start), float(max(start, end)), share, *evidence)
        )
    return words, rivals


def _detours(
    candidates: Sequence[Candidate],
    favoured: Sequence[Candidate],
    first_pass: Sequence[Unit],
    bonuses: Mapping[str, float],
    ways: Mapping[str, Ways],
) -> Iterator[tuple[int, int, Sequence[Unit], float]]:
    """Each range of the backbone with other units for it, and their price."""
    backbone, best = candidates[0].units, candidates[0].score
    for _, units, score in candidates[1:]:
        for first, end, others in _differences(backbone, units, _blocks(backbone, units)):
            yield first, end, others, SECOND_PASS_WEIGHT * (best - score)
    for _, units, score in favoured:
        for first, end, others in _differences(backbone, units, _blocks(backbone, units)):
            if any(word in bonuses for word in _only_in(others, backbone[first:end])):
                price = _phrase_price(backbone[first:end], others, bonuses, ways, UNLIKE_PRICE)
                price += SECOND_PASS_WEIGHT * max(best - score, -MOST_BONUS)
                yield first, end, others, price
    for first, end, others in _differences(backbone, first_pass, _blocks(backbone, first_pass)):
        price = _first_pass_price(backbone[first:end], others, bonuses, ways)
        others = _dressed(others, backbone, first, end)
        if first and [unit.readings[0] for unit in backbone[first:end]] == [("too",)]:
            # The comma before "too" goes with it.
            before, first = backbone[first - 1], first - 1
            others.insert(0, before._replace(written=before.written.removesuffix(",")))
        yield first, end, others, price


def _add_units(
    choices: Choices,
    source: int,
    target: int,
    units: Sequence[Unit],
    weight: float,
    ways: Mapping[str, Ways],
) -> None:
    """A chain of units, with every reading of each. They share the weight, or a long chain would be
    pruned before it could earn it back."""
    low, step = choices.rank(source), 1 / max(len(units), 1)
    ends = [source, *(choices.node(low + at * step) for at in range(1, len(units))), target]
    for at, unit in enumerate(units):
        for number, reading in enumerate(unit.readings):
            inner = (low + (at + k / len(reading)) * step for k in range(1, len(reading)))
            nodes = [ends[at], *map(choices.node, inner), ends[at + 1]]
            price = _RARER_READING_PRICE * (number > 0) - weight * step
            for position, word in enumerate(reading):
                price += WORD_PRICE if ways[word] else _UNPRONOUNCED_PRICE
                place = _Place(unit, reading, position)
                choices.add(
                    nodes[position], nodes[position + 1], ways[word] or SILENT, -price, place
                )
                price = 0
    if not units:
        choices.add(source, target, SILENT, weight, None)


def _blocks(base: Sequence[Unit], other: Sequence[Unit]) -> Iterator[_Block]:
    """Where the two differ, as a range of each."""
    a, b = ([unit.readings[0] for unit in units] for units in (base, other))
    same = _in_common(a, b)  # Most sentences differ in one place, and the matcher is slow.
    ends = _in_common(a[same:][::-1], b[same:][::-1])
    matcher = SequenceMatcher(None, a[same : len(a) - ends], b[same : len(b) - ends], False)
    for kind, first, end, other_first, other_end in matcher.get_opcodes():
        if kind != "equal":
            yield same + first, same + end, same + other_first, same + other_end


def _in_common(a: Sequence[object], b: Sequence[object]) -> int:
    size = min(len(a), len(b))
    return next((at for at in range(size) if a[at] != b[at]), size)


def _differences(
    base: Sequence[Unit], other: Sequence[Unit], blocks: Iterable[_Block]
) -> Iterator[tuple[int, int, Sequence[Unit]]]:
    """Each range of `base` that `other` has other units for. An insertion takes in a neighbour."""
    for first, end, other_first, other_end in blocks:
        units = other[other_first:other_end]
        if first == end and first:
            yield first - 1, end, [base[first - 1], *units]
        elif first == end and base:
            yield 0, 1, [*units, base[0]]
        else:
            yield first, end, units


def _only_in(units: Sequence[Unit], others: Sequence[Unit]) -> list[str]:
    """The spoken words of those units that the others lack."""
    return [word for unit in units if unit not in others for word in unit.readings[0]]


def _first_pass_price(
    replaced: Sequence[Unit],
    others: Sequence[Unit],
    bonuses: Mapping[str, float],
    ways: Mapping[str, Ways],
) -> float:
    """The path is picked by the first pass's scores, which always favour its own words. So those
    pay a handicap, and its phrases must also sound like the words that they replace."""
    words, lost = _only_in(others, replaced), len(_only_in(replaced, others))
    gains = [bonuses[word] for word in words if word in bonuses]
    plain = len(words) - len(gains)
    if not gains or (plain > 1 and not lost):
        price = REPLACED_WORD_PRICE * min(lost, plain) + ADDED_WORD_PRICE * abs(plain - lost)
        return price + DETOUR_PRICE
    price = REPLACED_WORD_PRICE * min(lost, plain) + ADDED_WORD_PRICE * max(plain - lost, 0)
    return price + _phrase_price(replaced, others, bonuses, ways, math.inf) - sum(gains)


def _phrase_price(
    replaced: Sequence[Unit],
    others: Sequence[Unit],
    bonuses: Mapping[str, float],
    ways: Mapping[str, Ways],
    if_unlike: float,
) -> float:
    """The price of putting a phrase in the place of other words."""
    lost, words = _only_in(replaced, others), _only_in(others, replaced)
    if any(one == other and one in bonuses for one, other in pairwise(words)):
        return math.inf  # A bonus must not make a word come twice.
    edits, labels = difference(lost, words, ways)
    if not lost:
        return DETOUR_PRICE
    size = difference((), [word for word in words if word in bonuses], ways).labels
    if edits > MOST_UNLIKE * labels:
        return if_unlike / max(size - _CHANCE_LABELS, 1)
    belief = math.exp(min(unit.log_prob for unit in replaced if unit not in others))
    shared = min(labels - edits, size) - _CHANCE_LABELS * (edits > 0)
    return CHANGED_LABEL_PRICE * edits * belief - SHARED_LABEL_BONUS * shared


def _dressed(units: Sequence[Unit], base: Sequence[Unit], first: int, end: int) -> list[Unit]:
    """With the capital and the punctuation of the units whose place they take."""
    units = list(units)
    if units and first < end:
        if first and ends_sentence(base[first - 1].written):
            units[0] = units[0]._replace(written=capitalised(units[0].written))
        if len(units) > 1 and units[0] is base[first]:
            units[0] = units[0]._replace(written=with_mark(units[0].written, ""))
        mark = split(base[end - 1].written)[2]
        units[-1] = units[-1]._replace(written=with_mark(units[-1].written, mark))
    return units


def _weigh(
    chosen: Sequence[Unit], starts: Sequence[float], end: float, candidates: Sequence[Candidate]
) -> tuple[list[float], list[Rival]]:
    """How far the candidates agree with each chosen unit, and the words that they have instead."""
    odds = [math.exp(each.score - candidates[0].score) for each in candidates]
    agreements, rivals, bounds = [1.0] * len(chosen), [], [*starts, math.inf]
    for candidate, weight in zip(candidates, odds, strict=True):
        weight /= sum(odds)
        blocks = list(_blocks(chosen, candidate.units))
        for first, last, _, _ in blocks:
            for at in range(first, last):
                agreements[at] -= weight
        for first, last, units in _differences(chosen, candidate.units, blocks) if chosen else ():
            words = [word for unit in units for word in unit.readings[0]] or [""]
            step = (min(bounds[last], end) - bounds[first]) / len(words)
            cuts = [*(bounds[first] + at * step for at in range(len(words))), bounds[last]]
            rivals += [Rival(word, cuts[at], cuts[at + 1], weight) for at, word in enumerate(words)]
    return agreements, rivals
