"""Reads the binary n-grams of CMU Sphinx (`.lm.bin`).

The file is a bit-packed trie that starts at the predicted word and walks back through its history.
An entry's children in the next level run from its `next` to that of the following entry.
"""

import math
from pathlib import Path

import numpy as np

from streamdp.errors import InputError
from streamdp.kernels.compiling import Floats, Longs
from streamdp.language.ngram.tables import NGrams, Order, standard_spellings

SIGNATURE = b"Trie Language Model"
_TO_NATS = np.float32(math.log(1.0001))
_INDEX_BITS = 16
"""A weight above the unigrams is stored as an index into a table of values."""
_UNIGRAM = np.dtype([("log_prob", "<f4"), ("backoff", "<f4"), ("next", "<u4")])


def parse_sphinx_lm(data: bytes, path: str | Path) -> NGrams:
    """`data` starts with `SIGNATURE`."""
    file = _Cursor(data, path)
    counts = file.take("<u4", int(file.take("u1", 1)[0])).tolist()
    file.check(bool(counts) and counts[0] > 0, "it has no words")
    tables = _read_tables(file, len(counts))
    unigrams = file.take(_UNIGRAM, counts[0] + 1)
    rows = np.arange(counts[0], dtype=np.int32)[:, None]
    with np.errstate(invalid="ignore"):
        orders = [Order(rows, *(unigrams[f][:-1] * _TO_NATS for f in ("log_prob", "backoff")))]
    first_child = unigrams["next"].astype(np.int64)
    for _ in counts[1:]:
        order, first_child = _read_level(file, counts, tables, orders[-1], first_child)
        orders.append(order)
    for order in orders:
        usable = (order.log_prob < np.inf).all() and (order.backoff < np.inf).all()
        file.check(bool(usable), "a weight is not a number")
    return NGrams(_read_words(file, counts[0]), orders)


class _Cursor:
    def __init__(self, data: bytes, path: str | Path) -> None:
        self._data, self.path, self._at = data, path, len(SIGNATURE)

    def take(self, dtype: str | np.dtype, count: int) -> np.ndarray:
        start, self._at = self._at, self._at + count * np.dtype(dtype).itemsize
        self.check(self._at <= len(self._data), "it is cut short")
        return np.frombuffer(self._data, dtype, count, start)

    def check(self, holds: bool, otherwise: str) -> None:
        if not holds:
            raise InputError(f"{self.path} is a damaged Sphinx language model: {otherwise}")


def _read_tables(file: _Cursor, order: int) -> Floats:
    """Log-probabilities and back-offs by turns, from the bigrams up. The last has no back-offs."""
    if order == 1:
        return np.empty((0, 0), np.float32)
    file.take("<i4", 1)  # Unused.
    with np.errstate(invalid="ignore"):
        return (
            file.take("<f4", (2 * order - 3) << _INDEX_BITS).reshape(2 * order - 3, -1) * _TO_NATS
        )


def _read_level(
    file: _Cursor, counts: list[int], tables: Floats, parents: Order, first_child: Longs
) -> tuple[Order, Longs]:
    """The n-grams one longer than `parents`, and where the children of each begin."""
    level = parents.words.shape[1]
    is_last = level == len(counts) - 1
    word_bits = counts[0].bit_length()
    next_bits = 0 if is_last else counts[level + 1].bit_length()
    entry_bits = word_bits + _INDEX_BITS * (1 if is_last else 2) + next_bits
    packed = file.take("u1", ((counts[level] + 1) * entry_bits + 7) // 8 + 8)
    # The header may overstate a count, so trust the last pointer.
    count, children = int(first_child[-1]), np.diff(first_child)
    in_order = first_child[0] == 0 and count <= counts[level] and (children >= 0).all()
    file.check(bool(in_order), f"its {level + 1}-grams are out of order")
    windows = np.ndarray(len(packed) - 7, "<i8", packed, strides=(1,))

    def field(offset: int, bits: int, entries: int = count) -> Longs:
        at = np.arange(entries, dtype=np.int64) * entry_bits + offset
        return (windows[at >> 3] >> (at & 7)) & ((1 << bits) - 1)

    oldest = field(0, word_bits).astype(np.int32)
    file.check(bool((oldest < counts[0]).all()), "an n-gram has a word that is not in its list")
    words = np.column_stack((oldest, np.repeat(parents.words, children, axis=0)))
    log_prob = tables[2 * level - 2][field(entry_bits - next_bits - _INDEX_BITS, _INDEX_BITS)]
    if is_last:
        return Order(words, log_prob, np.zeros(count, np.float32)), first_child
    backoff = tables[2 * level - 1][field(word_bits, _INDEX_BITS)]
    return Order(words, log_prob, backoff), field(entry_bits - next_bits, next_bits, count + 1)


def _read_words(file: _Cursor, count: int) -> list[str]:
    text = file.take("u1", int(file.take("<u4", 1)[0])).tobytes()
    try:
        words = text.decode().split("\0")[:-1]
    except UnicodeDecodeError:
        problem = "its words are not UTF-8; save its ARPA file as UTF-8, and convert that again"
        raise InputError(f"{file.path}: {problem}") from None
    file.check(len(words) == len(set(words)) == count and all(words), "its word list is wrong")
    return standard_spellings(words)
