"""Language-model look-ahead: the best probability of any word below a node of the tree.

Ney and Ortmanns, "Progress in Dynamic Programming Search for LVCSR", equation 5. The words
below a node are one range of leaves. So each state's arcs are listed again in the order of the
leaves, and the look-ahead is the maximum over a range, for each state of the back-off chain.
"""

from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Floats, Ints, Records, as_int, frozen, inline
from streamdp.language.automaton import NO_STATE, Automaton, lower_bound
from streamdp.language.tree import Tree

BLOCK = 32
"""Entries that share one precomputed maximum, to shorten scans near the root."""


class Lookahead(NamedTuple):
    first_entry: Ints
    """[states + 1]"""
    leaf: Ints
    log_prob: Floats
    block_log_prob: Floats


def build_lookahead(lm: Automaton, tree: Tree, first_leaf: int = 0) -> Lookahead:
    by_word = np.argsort(tree.leaves["word"], kind="stable").astype(np.int32)
    counts = np.bincount(tree.leaves["word"], minlength=lm.arc_word.max(initial=0) + 1)
    repeats = counts[lm.arc_word]
    starts = np.concatenate([[0], np.cumsum(repeats)])
    first_entry = starts[lm.first_arc].astype(np.int32)
    position = np.repeat((np.cumsum(counts) - counts)[lm.arc_word] - starts[:-1], repeats)
    position += np.arange(len(position))
    leaf = by_word[position]
    key = np.repeat(np.arange(len(first_entry) - 1) * len(by_word), np.diff(first_entry))
    key += leaf
    order = np.argsort(key, kind="stable")
    log_prob = np.repeat(lm.arc_log_prob, repeats)[order]
    blocks = log_prob[: len(log_prob) // BLOCK * BLOCK].reshape(-1, BLOCK).max(axis=1)
    leaf = leaf[order] + first_leaf
    return Lookahead(frozen(first_entry), frozen(leaf), frozen(log_prob), frozen(blocks))


def best_below(table: Lookahead, tree: Tree, state: int) -> Floats:
    """One state's own look-ahead at every node."""
    entries = slice(table.first_entry[state], table.first_entry[state + 1])
    by_leaf = np.full(len(tree.leaves) + 1, -np.inf, np.float32)
    by_leaf[table.leaf[entries]] = table.log_prob[entries]
    bounds = np.stack([tree.nodes["first_leaf"], tree.nodes["leaf_end"]], axis=1).ravel()
    return frozen(np.maximum.reduceat(by_leaf, bounds)[::2])


@inline
def best_in_range(table: Lookahead, state: int, node: Records) -> float:
    """The best of the state's own entries for the leaves below `node`."""
    leaf, best = table.leaf, -np.inf
    low, high = as_int(table.first_entry[state]), as_int(table.first_entry[state + 1])
    if node.first_leaf:
        low = lower_bound(leaf, low, high, node.first_leaf)
    if low + BLOCK < high and leaf[low + BLOCK] < node.leaf_end:
        # A long range: its ragged ends, and the whole blocks between them.
        if leaf[high - 1] >= node.leaf_end:
            high = lower_bound(leaf, low, high, node.leaf_end)
        first, last = (low + BLOCK - 1) // BLOCK, high // BLOCK
        best = _largest(table.log_prob, low, first * BLOCK, best)
        best = _largest(table.log_prob, last * BLOCK, high, best)
        return _largest(table.block_log_prob, first, last, best)
    while low < high and leaf[low] < node.leaf_end:
        best, low = _largest(table.log_prob, low, low + 1, best), low + 1
    return best


@inline
def _largest(values: Floats, low: int, high: int, best: float) -> float:
    """Unsigned indexes and a plain comparison spare Numba's checks for negatives and NaN."""
    for index in range(low, high):
        value = values[np.uint32(index)]
        best = value if value > best else best
    return best


@inline
def best_on_chain(
    table: Lookahead, lm: Automaton, state: int, node: Records, base: int, base_best: float
) -> float:
    """The look-ahead along a back-off chain, given that of the state `base`, where it ends."""
    best, backed_off = -np.inf, 0.0
    while state != NO_STATE:
        if state == base:
            return max(best, backed_off + base_best)
        best = max(best, backed_off + best_in_range(table, state, node))
        backed_off += lm.backoff_log_prob[state]
        state = lm.backoff_state[state]
    return best
