"""Estimates an n-gram from sentences, and mixes two n-grams into one.

The estimate is interpolated Kneser-Ney with three discounts (Chen and Goodman, "An Empirical Study
of Smoothing Techniques for Language Modeling", 1998). A mixture lists the n-grams of both models
at their mixed probabilities. Either way the back-off weights are derived last, so that the
probabilities sum to 1 in every context.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamdp.kernels.compiling import Doubles, Ints, Longs
from streamdp.language.ngram.tables import END, START, NGrams, Order

_NEVER = 1e-99
"""The probability that stands for 0, as in ARPA files."""
_LEAST_SPARE = 1e-6
_PLAIN_DISCOUNTS = (0.5, 1.0, 1.5)
"""For a text that is too small or too regular to estimate them from."""


class _Level(NamedTuple):
    """The n-grams of one length, with their numbers in the level below."""

    words: Ints
    history: Longs
    """Each n-gram without its last word, as a row of the order below."""
    shorter: Longs
    """Each n-gram without its first word, as a row of the order below."""


class _Trie:
    """Numbers every run of words in some tables of n-grams. Level 0 is the whole vocabulary."""

    def __init__(self, size: int, tables: Sequence[Ints]) -> None:
        zeros = np.zeros(size, np.int64)
        self.levels = [_Level(np.arange(size, dtype=np.int32)[:, None], zeros, zeros)]
        runs = [table.astype(np.int64) for table in tables]
        for length in range(1, max(table.shape[1] for table in tables)):
            longer = [at for at, table in enumerate(tables) if table.shape[1] > length]
            parts = [runs[at][:, :-1] * size + tables[at][:, length:] for at in longer]
            keys, numbers = np.unique(np.concatenate(parts, axis=None), return_inverse=True)
            shorter = np.empty(len(keys), np.int64)
            shorter[numbers] = np.concatenate([runs[at][:, 1:] for at in longer], axis=None)
            history, last = np.divmod(keys, size)
            words = np.column_stack((self.levels[-1].words[history], last.astype(np.int32)))
            self.levels.append(_Level(words, history, shorter))
            found = np.split(numbers, np.cumsum([part.size for part in parts]))
            for at, part, its in zip(longer, parts, found, strict=False):
                runs[at] = its.reshape(part.shape)
        self.numbers = [run[:, 0] for run in runs]
        """The number of each row of each table, in the level of that row's length."""

    def probabilities(self, orders: Sequence[Order], numbers: Sequence[Longs]) -> list[Doubles]:
        """What a back-off model gives every n-gram here. `numbers` are those of its own."""
        result, lower, backoff = [], np.zeros(1), np.ones(1)
        for length, level in enumerate(self.levels):
            lower, backoff = (
                backoff[level.history] * lower[level.shorter],
                np.ones(len(level.words)),
            )
            if length < len(orders):
                lower[numbers[length]] = np.exp(orders[length].log_prob, dtype=np.float64)
            if length < len(orders) - 1:
                backoff[numbers[length]] = np.exp(orders[length].backoff, dtype=np.float64)
            result.append(lower)
        return result

    def normalised(self, words: list[str], probabilities: list[Doubles]) -> NGrams:
        """Each context gives the words that it does not list what those that it lists leave."""
        if START in words:
            for level, listed in zip(self.levels, probabilities, strict=True):
                listed[level.words[:, -1] == words.index(START)] = 0
        shares, backoffs = [probabilities[0] / probabilities[0].sum()], []
        for level, listed in zip(self.levels[1:], probabilities[1:], strict=True):
            contexts = len(shares[-1])
            taken = np.bincount(level.history, listed, contexts)
            below = 1 - np.bincount(level.history, shares[-1][level.shorter], contexts)
            spare = np.where(below > 1e-12, np.maximum(1 - taken, _LEAST_SPARE), 0)
            shares.append(listed * ((1 - spare) / np.maximum(taken, _NEVER))[level.history])
            backoffs.append(np.where(spare > 0, spare / np.maximum(below, 1e-12), 1))
        backoffs.append(np.ones(len(shares[-1])))
        rows = zip(self.levels, shares, backoffs, strict=True)
        return NGrams(words, [Order(level.words, _log(p), _log(b)) for level, p, b in rows])


def estimate(sentences: Sequence[Sequence[str]], words: list[str], order: int) -> NGrams:
    """`words` holds all of theirs, `<s>` and `</s>`. Any other gets no probability."""
    tables = _events(sentences, words, order)
    trie = _Trie(len(words), tables)
    probabilities: list[Doubles] = []
    for length, level in enumerate(trie.levels):
        counts = np.bincount(trie.numbers[length], minlength=len(level.words))
        if length + 1 < order:  # A shorter n-gram counts the different words that precede it.
            counts += np.bincount(trie.levels[length + 1].shorter, minlength=len(counts))
        if not length:
            probabilities.append(counts / counts.sum())
            continue
        discounts = _discounts(counts)
        spare = np.bincount(level.history, discounts)[level.history]
        totals = np.bincount(level.history, counts)[level.history]
        probabilities.append(
            (counts - discounts + spare * probabilities[-1][level.shorter]) / totals
        )
    return trie.normalised(words, probabilities)


def mix(first: NGrams, second: NGrams, weight: float) -> NGrams:
    """`weight` is the share of `second`, whose vocabulary starts with that of `first`."""
    trie, ours, theirs = _side_by_side(first, second)
    mixed = [(1 - weight) * one + weight * other for one, other in zip(ours, theirs, strict=True)]
    return trie.normalised(second.words, mixed)


def best_weight(first: NGrams, second: NGrams, sentences: Sequence[Sequence[str]]) -> float:
    """The `weight` for `mix` that makes these sentences likeliest, by expectation-maximisation."""
    events = _events(sentences, second.words, len(second.orders))
    trie, *models = _side_by_side(first, second, events)
    numbers = list(enumerate(trie.numbers[-len(events) :]))
    ours, theirs = (np.concatenate([model[n][rows] for n, rows in numbers]) for model in models)
    known, weight = ours + theirs > 1e-30, 0.5
    for _ in range(50 * known.any()):
        share = weight * theirs[known]
        weight = float(np.mean(share / (share + (1 - weight) * ours[known])))
    return weight


def _side_by_side(
    first: NGrams, second: NGrams, more: Sequence[Ints] = ()
) -> tuple[_Trie, list[Doubles], list[Doubles]]:
    tables = [order.words for order in (*first.orders, *second.orders)]
    trie = _Trie(len(second.words), [*tables, *more])
    ours = trie.probabilities(first.orders, trie.numbers)
    return trie, ours, trie.probabilities(second.orders, trie.numbers[len(first.orders) :])


def _events(sentences: Sequence[Sequence[str]], words: list[str], order: int) -> list[Ints]:
    """Each word and sentence end with its longest history, in one table for each length."""
    numbers = {word: number for number, word in enumerate(words)}
    marked = chain.from_iterable((START, *sentence, END) for sentence in sentences)
    text = np.fromiter(map(numbers.__getitem__, marked), np.int32)
    lengths = np.array([len(sentence) + 2 for sentence in sentences])
    place = np.arange(len(text)) - np.repeat(lengths.cumsum() - lengths, lengths)
    rows = sliding_window_view(np.pad(text, (order - 1, 0)), order)[place > 0]
    known = np.minimum(place[place > 0] + 1, order)
    return [rows[known == length, order - length :] for length in range(1, order + 1)]


def _discounts(counts: Longs) -> Doubles:
    """What each count gives up, from the numbers of n-grams seen once, twice, and so on."""
    seen = np.bincount(counts.clip(max=5), minlength=6)[1:5]
    amounts = np.array(_PLAIN_DISCOUNTS)
    if seen.all():
        ratio, times = seen[0] / (seen[0] + 2 * seen[1]), np.arange(1, 4)
        estimated = times - (times + 1) * ratio * seen[1:] / seen[:-1]
        amounts = estimated if (estimated > 0.05).all() else amounts
    return amounts[counts.clip(max=3) - 1]


def _log(probabilities: Doubles) -> np.ndarray:
    return np.log(np.maximum(probabilities, _NEVER)).astype(np.float32)
