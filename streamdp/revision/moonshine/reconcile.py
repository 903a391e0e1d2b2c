"""Settles on one sentence, from the second pass's best ones and the first pass's.

The second pass's best sentence is the backbone of a small graph. Wherever another sentence differs,
that is a detour with a price, and the first pass's scores pick the path. The prices are such that
the first pass wins only where it clearly heard otherwise: where words were invented, repeated or
dropped, or where it found one of the user's phrases.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

from streamdp.kernels.compiling import Doubles, Floats
from streamdp.language.lexicon.sounds import Ways
from streamdp.revision.moonshine.alignment import SILENT, WordNetwork
from streamdp.revision.moonshine.reading import Unit
from streamdp.writing.marks import capitalised, ends_sentence, split, with_mark

SECOND_PASS_WEIGHT = 6.0
"""Nats of the first pass's scores that one of the second's is worth."""
DETOUR_PRICE = 25.0
REPLACED_WORD_PRICE = 22.0
"""The first pass's words cost these, once and for each word that they replace."""
ADDED_WORD_PRICE = 3.0
WORD_PRICE = 1.5
"""For every word, since a short one can be fitted in almost anywhere."""
SKIP_PRICE = 40.0
"""For leaving out any one word, so that there is a path however short the audio is."""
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
) -> tuple[list[Revised], list[Rival]]:
    """`bonuses` are for the words of phrases that the first pass heard."""
    backbone, network = candidates[0].units, WordNetwork()
    nodes = [0, *(network.node(rank + 1) for rank in range(len(backbone)))]
    for at, unit in enumerate(backbone):
        _add_units(network, nodes[at], nodes[at + 1], [unit], 0.0, ways)
        network.add(nodes[at], nodes[at + 1], SILENT, -SKIP_PRICE, None)
    if not backbone:
        nodes.append(network.node(1))
        network.add(0, nodes[1], SILENT, 0.0, None)
    detours: dict[tuple[int, int, object], tuple[float, Sequence[Unit]]] = {}
    for _, units, score in (*candidates[1:], Candidate("", first_pass, math.nan)):
        for first, end, others in _differences(backbone, units, _blocks(backbone, units)):
            price = SECOND_PASS_WEIGHT * (candidates[0].score - score)
            if units is first_pass:
                price = _first_pass_price(backbone[first:end], others, bonuses)
                others = _dressed(others, backbone, first, end)
            key = first, end, tuple(unit.readings[0] for unit in others)
            if key not in detours or price < detours[key][0]:
                detours[key] = price, others
    for (first, end, _), (price, others) in detours.items():
        _add_units(network, nodes[first], nodes[max(end, 1)], others, -price, ways)
    steps = [step for step in network.best_path(fits, nodes[-1])[1] if step.tag]
    chosen = [step.tag.unit for step in steps if step.tag.position == 0]
    spans = [(times[min(step.start, len(times) - 1), 0], times[step.end - 1, 1]) for step in steps]
    starts = [start for step, (start, _) in zip(steps, spans, strict=True) if not step.tag.position]
    agreements, rivals = _weigh(chosen, starts, float(times[-1, 1]), candidates)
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


def _add_units(
    network: WordNetwork,
    source: int,
    target: int,
    units: Sequence[Unit],
    weight: float,
    ways: Mapping[str, Ways],
) -> None:
    """A chain of units, with every reading of each. They share the weight, or a long chain would be
    pruned before it could earn it back."""
    low, step = network.rank(source), 1 / max(len(units), 1)
    ends = [source, *(network.node(low + at * step) for at in range(1, len(units))), target]
    for at, unit in enumerate(units):
        for number, reading in enumerate(unit.readings):
            inner = (low + (at + k / len(reading)) * step for k in range(1, len(reading)))
            nodes = [ends[at], *map(network.node, inner), ends[at + 1]]
            price = _RARER_READING_PRICE * (number > 0) - weight * step
            for position, word in enumerate(reading):
                price += WORD_PRICE if ways[word] else _UNPRONOUNCED_PRICE
                place = _Place(unit, reading, position)
                network.add(
                    nodes[position], nodes[position + 1], ways[word] or SILENT, -price, place
                )
                price = 0
    if not units:
        network.add(source, target, SILENT, weight, None)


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


def _first_pass_price(
    replaced: Sequence[Unit], others: Sequence[Unit], bonuses: Mapping[str, float]
) -> float:
    words = [word for unit in others if unit not in replaced for word in unit.readings[0]]
    lost = sum(len(unit.readings[0]) for unit in replaced if unit not in others)
    gains = [bonuses[word] for word in words if word in bonuses]
    plain = len(words) - len(gains)
    price = REPLACED_WORD_PRICE * min(lost, plain)
    if gains:
        return price + ADDED_WORD_PRICE * max(plain - lost, 0) - sum(gains)
    return price + ADDED_WORD_PRICE * abs(plain - lost) + DETOUR_PRICE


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
