"""Pronunciation rules and variants, from the alignments of what was expected and what was heard.

A rule is an edit that many different words undergo in one context. A word's variants are those that
the rules give it and those that it was heard as. Their probabilities are its own counts, smoothed
by what the rules expect, so a word that was never heard has the rules' alone.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from streamdp.language.tokens import Tokens
from streamdp.language.tree import Pronunciation
from streamdp.search.alignment import Alignment
from streamdp.training.phones.examples import Example

Labels = tuple[int, ...]
Place = tuple[int, int, int]
"""The left, expected and right phone. An insertion expects null."""


class Thresholds(NamedTuple):
    rule_words: int = 4
    """A rule must apply to this many different words."""
    rule_probability: float = 0.15
    """A rule needs at least this probability."""
    variant_count: int = 3
    """A word must have been heard in a new way this often."""
    variant_share: float = 0.03
    """A new variant must be this likely, beside the word's likeliest."""
    smoothing: float = 3.0
    """What the rules expect counts as much as hearing the word this often."""
    least_share: float = 0.02
    """A pronunciation that the model had is kept, and is no less likely than this."""


class Rule(NamedTuple):
    place: Place
    heard: int
    probability: float
    words: int


def derive_rules(
    examples: Sequence[Example],
    alignments: Sequence[Alignment],
    tokens: Tokens,
    thresholds: Thresholds,
) -> list[Rule]:
    """The likeliest first. Each word has one vote, or the rules would be those of "the"."""
    spoken: dict[Labels, list[list[list[int]]]] = defaultdict(list)
    for example, alignment in zip(examples, alignments, strict=True):
        for ways, way, edits in zip(
            example.ways, alignment.chosen, _by_word(alignment), strict=True
        ):
            spoken[ways[way].labels].append(edits)
    chances: Counter[Place] = Counter()
    votes: dict[tuple[Place, int], float] = defaultdict(float)
    voters = defaultdict(set)
    for labels, occurrences in spoken.items():
        chances.update(place for place, _ in _places(labels, tokens.blank))
        for edits in occurrences:
            for left, expected, right, heard in set(map(tuple, edits)):
                if heard not in (expected, tokens.boundary):
                    votes[(left, expected, right), heard] += 1 / len(occurrences)
                    voters[(left, expected, right), heard].add(labels)
    rules = [
        Rule(place, heard, vote / (chances[place] + 1), len(voters[place, heard]))
        for (place, heard), vote in votes.items()
    ]
    kept = [
        rule
        for rule in rules
        if rule.words >= thresholds.rule_words and rule.probability >= thresholds.rule_probability
    ]
    return sorted(kept, key=lambda rule: (-rule.probability, rule))


def heard_forms(
    examples: Sequence[Example], alignments: Sequence[Alignment], tokens: Tokens
) -> dict[str, list[tuple[Labels, Labels]]]:
    """For each occurrence of a word, its nearest pronunciation and what was heard."""
    forms = defaultdict(list)
    for example, alignment in zip(examples, alignments, strict=True):
        each = zip(example.words, example.ways, alignment.chosen, _by_word(alignment), strict=False)
        for word, ways, way, edits in each:
            heard = (edit[-1] for edit in edits if edit[-1] not in (tokens.blank, tokens.boundary))
            forms[word].append((ways[way].labels, tuple(heard)))
    return forms


def derive_variants(
    known: Iterable[tuple[str, Sequence[Pronunciation]]],
    forms: Mapping[str, Sequence[tuple[Labels, Labels]]],
    rules: Sequence[Rule],
    null: int,
    thresholds: Thresholds,
) -> dict[str, list[Pronunciation]]:
    """All the pronunciations of each word for which something was learned. Its likeliest has 1."""
    by_place = defaultdict(list)
    for rule in rules:
        by_place[rule.place].append(rule)
    learned = {}
    for word, ways in known:
        old = {way.labels for way in ways}
        weights = _expected(ways, by_place, null, thresholds.smoothing)
        counts = Counter(heard for _, heard in forms.get(word, ()))
        for aligned, heard in forms.get(word, ()):
            # A form that is too rare to be listed still speaks for its nearest pronunciation.
            listed = heard in weights or (heard and counts[heard] >= thresholds.variant_count)
            weights[heard if listed else aligned] += 1
        most = max(weights.values(), default=1.0)
        variants = [
            Pronunciation(labels, math.log(max(weight / most, thresholds.least_share)))
            for labels, weight in sorted(weights.items(), key=lambda pair: (-pair[1], pair[0]))
            if labels in old or weight >= thresholds.variant_share * most
        ]
        if len(variants) > 1 and (word in forms or len(variants) > len(old)):
            learned[word] = variants
    return learned


def rules_text(rules: Sequence[Rule], tokens: Tokens) -> str:
    def name(label: int, nothing: str) -> str:
        return nothing if label == tokens.blank else tokens.names[label]

    return "expected\theard\tleft\tright\tprobability\twords\n" + "".join(
        f"{name(expected, '-')}\t{name(heard, '-')}\t{name(left, '|')}\t{name(right, '|')}\t"
        f"{probability:.2f}\t{words}\n"
        for (left, expected, right), heard, probability, words in rules
    )


def _expected(
    ways: Sequence[Pronunciation], rules: Mapping[Place, list[Rule]], null: int, total: float
) -> dict[Labels, float]:
    """`total` shared between the pronunciations, and the forms that one rule makes of them."""
    weights: dict[Labels, float] = defaultdict(float)
    for labels, log_prob in ways:
        odds = {labels: 1.0}
        for place, at in _places(labels, null):
            rest = labels[at + (place[1] != null) :]
            unchanged = max(1 - sum(rule.probability for rule in rules.get(place, ())), 0.1)
            for rule in rules.get(place, ()):
                if form := (*labels[:at], *[rule.heard] * (rule.heard != null), *rest):
                    odds[form] = odds.get(form, 0.0) + rule.probability / unchanged
        for form, each in odds.items():
            weights[form] += math.exp(log_prob) * each / sum(odds.values())
    scale = total / (sum(weights.values()) or 1.0)
    return defaultdict(float, {form: weight * scale for form, weight in weights.items()})


def _places(labels: Labels, null: int) -> Iterator[tuple[Place, int]]:
    """Each phone and each gap, with its index."""
    padded = (null, *labels, null)
    for at in range(len(labels) + 1):
        yield (padded[at], null, padded[at + 1]), at
        if at < len(labels):
            yield (padded[at], padded[at + 1], padded[at + 2]), at


def _by_word(alignment: Alignment) -> list[list[list[int]]]:
    words: list[list[list[int]]] = [[] for _ in alignment.chosen]
    for word, edit in zip(alignment.words.tolist(), alignment.edits.tolist(), strict=True):
        if words:
            words[word].append(edit)
    return words
