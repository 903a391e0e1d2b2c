"""The lexical tree: pronunciations that begin alike share their first nodes."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Records, frozen

ROOT = 0
NO_LABEL = -1

NODE = np.dtype(
    [
        ("label", "i4"),
        ("first_child", "i4"),
        ("child_end", "i4"),
        # Leaves are sorted by their labels, so all those at or below a node are one range.
        # It starts with the ones that end at the node itself.
        ("first_leaf", "i4"),
        ("own_leaf_end", "i4"),
        ("leaf_end", "i4"),
    ]
)
LEAF = np.dtype([("word", "i4"), ("log_prob", "f4")])


class Pronunciation(NamedTuple):
    labels: tuple[int, ...]
    log_prob: float = 0.0


class Tree(NamedTuple):
    nodes: Records
    """Breadth first, so a node's children are neighbours."""
    leaves: Records
    """One for each pronunciation of each word."""


def build_tree(
    lexicon: Iterable[tuple[int, Sequence[Pronunciation]]], first_node: int = 0, first_leaf: int = 0
) -> Tree:
    """From (word, pronunciations) pairs. The numbering may continue that of another tree."""
    entries = sorted(
        (labels, word, log_prob) for word, ways in lexicon for labels, log_prob in ways if labels
    )
    lengths = np.array([len(entry[0]) for entry in entries], np.int64)
    labels = np.fromiter(chain.from_iterable(entry[0] for entry in entries), np.int32)
    offsets = np.cumsum(lengths) - lengths

    root = np.zeros(1, NODE)
    root["label"], root["leaf_end"] = NO_LABEL, len(entries)
    levels, parents = [root], [np.array([-1])]
    leaf = np.arange(len(entries))  # The leaves that reach this depth, and their nodes so far.
    node = np.zeros(len(entries), np.int64)
    count = 1
    for depth in range(lengths.max(initial=0)):
        label = labels[offsets[leaf] + depth]
        branches = (np.diff(node, prepend=-1) != 0) | (np.diff(label, prepend=-1) != 0)
        first = np.flatnonzero(branches)
        ends_here = lengths[leaf] == depth + 1
        level = np.zeros(len(first), NODE)
        level["label"], level["first_leaf"] = label[first], leaf[first]
        level["own_leaf_end"] = leaf[first] + np.add.reduceat(ends_here, first, dtype=np.int64)
        level["leaf_end"] = leaf[first] + np.diff(first, append=len(leaf))
        levels.append(level)
        parents.append(node[first])
        leaf, node = leaf[~ends_here], (count + np.cumsum(branches) - 1)[~ends_here]
        count += len(first)

    nodes = np.concatenate(levels)
    children = np.searchsorted(np.concatenate(parents), np.arange(count + 1)) + first_node
    nodes["first_child"], nodes["child_end"] = children[:-1], children[1:]
    for name in ("first_leaf", "own_leaf_end", "leaf_end"):
        nodes[name] += first_leaf
    return Tree(frozen(nodes), frozen(np.array([entry[1:] for entry in entries], LEAF)))
