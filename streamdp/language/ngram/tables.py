"""Back-off n-grams as tables, and their compilation into an automaton."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Floats, Ints, Longs, frozen
from streamdp.language.automaton import NO_STATE, Automaton, LanguageModel

START, END, UNKNOWN = "<s>", "</s>", "<unk>"
EMPTY_HISTORY = 0
"""The state that every back-off chain of an n-gram ends in."""


class Order(NamedTuple):
    """All n-grams of one length, each once, in any order. Weights are natural logs."""

    words: Ints
    """[count, n], oldest word first."""
    log_prob: Floats
    backoff: Floats


@dataclass(frozen=True)
class NGrams:
    words: list[str]
    """Each has a unigram. `<s>`, `</s>` and `<unk>` are spelt so, where they are present."""
    orders: list[Order]
    """Unigrams first."""


def standard_spellings(words: list[str]) -> list[str]:
    """The same words, with `<S>`, `</S>` and `<UNK>` in lower case unless that is taken."""
    words = list(words)
    for standard in START, END, UNKNOWN:
        if standard not in words and standard.upper() in words:
            words[words.index(standard.upper())] = standard
    return words


def with_unigrams(ngrams: NGrams, words: Sequence[str], log_prob: float) -> NGrams:
    """With those of `words` that it lacks, each of which gets only a unigram."""
    known, old = set(ngrams.words), ngrams.orders[0]
    new = [word for word in words if word not in known]
    numbers = np.arange(len(ngrams.words), len(ngrams.words) + len(new), dtype=np.int32)
    unigrams = Order(
        np.concatenate((old.words, numbers[:, None])),
        np.concatenate((old.log_prob, np.full(len(new), log_prob, np.float32))),
        np.concatenate((old.backoff, np.zeros(len(new), np.float32))),
    )
    return NGrams([*ngrams.words, *new], [unigrams, *ngrams.orders[1:]])


class _Histories:
    """Numbers the word sequences that deserve a state: those that change what follows them."""

    def __init__(self, ngrams: NGrams) -> None:
        self._vocabulary = len(ngrams.words)
        self._keys: list[Longs] = []
        self._first = [1]
        self.rows = self._needed(ngrams.orders)
        for length, rows in enumerate(self.rows):
            keys, unique = np.unique(self._key(self.find(rows[:, :-1]), rows), return_index=True)
            self.rows[length] = rows[unique]
            self._keys.append(keys)
            self._first.append(self._first[-1] + len(keys))
        self.count = self._first[-1]

    @staticmethod
    def _needed(orders: list[Order]) -> list[Ints]:
        needed: list[Ints] = []
        for shorter, longer in zip(orders[-2::-1], orders[:0:-1], strict=True):
            parts = [shorter.words[shorter.backoff != 0], longer.words[:, :-1]]
            parts += [rows[:, :-1] for rows in needed[:1]]
            rows = np.concatenate(parts)
            needed.insert(0, rows[np.diff(rows, axis=0, prepend=-1).any(axis=1)])
        return needed

    def _key(self, prefix_states: Ints, rows: Ints) -> Longs:
        return prefix_states.astype(np.int64) * self._vocabulary + rows[:, -1]

    def extend(self, prefix_states: Ints, rows: Ints) -> Ints:
        """The state of exactly each row, or NO_STATE, given that of all but its last word."""
        level = rows.shape[1] - 1
        if level >= len(self._keys):
            return np.full(len(rows), NO_STATE, np.int32)
        at = _positions(self._keys[level], self._key(prefix_states, rows))
        return np.where(at < 0, NO_STATE, at + self._first[level]).astype(np.int32)

    def find(self, rows: Ints) -> Ints:
        """The state of exactly each row, or NO_STATE."""
        if not rows.shape[1]:
            return np.full(len(rows), EMPTY_HISTORY, np.int32)
        words = np.arange(self._vocabulary, dtype=np.int32)
        states = self.extend(np.full_like(words, EMPTY_HISTORY), words[:, None])[rows[:, 0]]
        for length in range(2, rows.shape[1] + 1):
            states = self.extend(states, rows[:, :length])
        return states

    def longest_suffix(self, rows: Ints) -> Ints:
        states = np.full(len(rows), NO_STATE, np.int32)
        for skipped in range(max(0, rows.shape[1] - len(self._keys)), rows.shape[1] + 1):
            missing = np.flatnonzero(states == NO_STATE)
            states[missing] = self.find(rows[missing, skipped:])
        return states


def _positions(keys: Longs, wanted: Longs) -> Longs:
    """The index of each wanted key, or -1. Looking them up in order is far kinder to the cache."""
    positions = np.full(len(wanted), -1)
    if len(keys):
        order = wanted.argsort()
        wanted = wanted[order]
        at = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        positions[order] = np.where(keys[at] == wanted, at, -1)
    return positions


def _arcs(ngrams: NGrams, histories: _Histories) -> tuple[list[np.ndarray], Floats]:
    """Columns of source, word, log-probability and target, and each state's back-off weight."""
    backoff_log_prob = np.zeros(histories.count, np.float32)
    is_listed = np.zeros(histories.count, np.bool_)
    tables = []
    for rows, log_prob, backoff in ngrams.orders:
        source = histories.find(rows[:, :-1])
        target = histories.extend(source, rows)
        is_state = target != NO_STATE
        backoff_log_prob[target[is_state]], is_listed[target[is_state]] = backoff[is_state], True
        target[~is_state] = histories.longest_suffix(rows[~is_state, 1:])
        tables.append((source, rows[:, -1], log_prob, target))
    # A history that the file extends but does not list needs an arc too, or nothing reaches it.
    # Its log-probability is NaN until it has been found by backing off.
    first = EMPTY_HISTORY + 1
    for rows in histories.rows:
        unlisted = np.flatnonzero(~is_listed[first : first + len(rows)]).astype(np.int32)
        unknown = np.full(len(unlisted), np.nan, np.float32)
        source = histories.find(rows[unlisted, :-1])
        tables.append((source, rows[unlisted, -1], unknown, first + unlisted))
        first += len(rows)
    return [np.concatenate(column) for column in zip(*tables, strict=True)], backoff_log_prob


def compile_ngrams(ngrams: NGrams) -> LanguageModel:
    """The automaton that gives every sentence exactly the n-gram's probability."""
    histories, size = _Histories(ngrams), len(ngrams.words)
    backoff_state = np.concatenate(
        [[NO_STATE], *(histories.longest_suffix(rows[:, 1:]) for rows in histories.rows)]
    ).astype(np.int32)
    arcs, backoff_log_prob = _arcs(ngrams, histories)
    keys, kept = np.unique(arcs[0].astype(np.int64) * size + arcs[1], return_index=True)
    source, word, log_prob, target = (column[kept] for column in arcs)

    def backed_off(states: Ints, words: Ints) -> Floats:
        result = np.zeros(len(states), np.float32)
        pending = np.arange(len(states))
        while len(pending):
            at = _positions(keys, states.astype(np.int64) * size + words[pending])
            found = (at >= 0) & ~np.isnan(log_prob[at])
            result[pending] += np.where(found, log_prob[at], backoff_log_prob[states])
            states, pending = backoff_state[states[~found]], pending[~found]
            result[pending[states == NO_STATE]] = -np.inf
            states, pending = states[states != NO_STATE], pending[states != NO_STATE]
        return result

    unlisted = np.isnan(log_prob)
    log_prob[unlisted] = backed_off(source[unlisted], word[unlisted])
    states = np.arange(histories.count, dtype=np.int32)
    final = np.zeros(histories.count, np.float32)
    if END in ngrams.words:
        final = backed_off(states, np.full_like(states, ngrams.words.index(END)))
    start = EMPTY_HISTORY
    if START in ngrams.words:
        start = int(histories.longest_suffix(np.array([[ngrams.words.index(START)]], "i4"))[0])
    first_arc = np.searchsorted(source, np.arange(histories.count + 1)).astype(np.int32)
    automaton = Automaton(first_arc, word, log_prob, target, backoff_state, backoff_log_prob, final)
    return LanguageModel(ngrams.words, Automaton._make(map(frozen, automaton)), start)
