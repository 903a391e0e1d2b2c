"""The spellings of the words in progress, and the predictor's context at each.

They form a tree that grows with the search. A root is a context that a word begins in, and each
step from it is one *part* of a token: a token that spans words has a part for each. A *context*
is a number for all that the predictor sees, so hypotheses with the same one get the same scores.
"""

from typing import NamedTuple

import numpy as np

from streamdp.acoustic.joiner import TOKEN_BITS
from streamdp.kernels.compiling import Ints, Records, inline, kernel, typed_once
from streamdp.search.column import HASH_FACTOR, Column, first_slot

PREFIX = np.dtype(
    [
        ("context", "i8"),  # The key is this, the parent and the part.
        ("parent", "i4"),  # The prefix that this one extends, or NO_PREFIX for a root.
        ("part", "i4"),  # The part of a token that it adds.
        ("recent", "i8"),  # The last four tokens, packed into one number.
        ("before", "i8"),  # The context before the last token, from which the predictor goes on.
        ("token", "i4"),  # The last token.
        ("slot", "i4"),  # Its place in the hash table.
        ("row", "i4"),  # Its row of the joiner's scores, while a hypothesis is here.
        ("row_before", "i4"),  # The row that scored the last token, in the round that took it.
        ("alone", "i4"),  # Whether the last letter is a word by itself, as a Chinese character is.
    ],
    align=True,
)
NO_PREFIX = -1


@typed_once
class Prefixes(NamedTuple):
    entries: Records
    slots: Ints
    """A hash table of the entries' numbers. A slot counts only if its entry points back at it."""
    used: Ints
    """The number of entries, in an array so that kernels can change it."""


def new_prefixes(capacity: int, old: Prefixes | None = None) -> Prefixes:
    """With room for `capacity` prefixes, a power of two, and holding those of `old`.

    The old ones keep their numbers, but only those that `index_all` enters can be found again.
    """
    entries = np.empty(capacity, PREFIX)
    count = np.zeros(1, np.int32) if old is None else old.used
    if old is not None:
        entries[: len(old.entries)] = old.entries
    return Prefixes(entries, np.zeros(2 * capacity, np.int32), count)


@kernel
def index_all(prefixes: Prefixes) -> None:
    """Fill the slots of a table that is new, or whose entries have been replaced."""
    for index in range(prefixes.used[0]):
        entry = prefixes.entries[index]
        _, slot = _look_up(prefixes, index, entry.context, entry.parent, entry.part)
        entry.slot, prefixes.slots[slot] = slot, index


@inline
def _look_up(
    prefixes: Prefixes, count: int, context: int, parent: int, part: int
) -> tuple[int, int]:
    """A prefix's number among the first `count` or -1, and its slot or a free one."""
    slots, entries = prefixes.slots, prefixes.entries
    slot = first_slot(slots, context, parent, part)
    while slots[slot] < count and entries[slots[slot]].slot == slot:
        entry = entries[slots[slot]]
        if entry.parent == parent and entry.context == context and entry.part == part:
            return slots[slot], slot
        slot = (slot + 1) & len(slots) - 1
    return -1, slot


@inline
def _find(prefixes: Prefixes, column: Column, context: int, parent: int, part: int) -> int:
    """Find or add a prefix. On overflow the result is of no use, but can be written to."""
    count = prefixes.used[0]
    index, slot = _look_up(prefixes, count, context, parent, part)
    if index >= 0:
        return index
    if count == len(prefixes.entries) - 1:
        column.tally[0].overflow = 1
        return count
    new = prefixes.entries[count]
    new.context, new.parent, new.part, new.slot = context, parent, part, slot
    prefixes.slots[slot], prefixes.used[0] = count, count + 1
    return count


@inline
def after_token(
    prefixes: Prefixes, column: Column, parent: int, part: int, token: int, history_mask: int
) -> int:
    """The prefix with the first part of `token` added. A `history_mask` of 0 keeps all tokens."""
    old = prefixes.entries[parent]
    before, recent = old.context, old.recent << TOKEN_BITS | token
    context = recent & history_mask
    if history_mask == 0:
        context = (before + token + 2) * HASH_FACTOR
        context ^= context >> 31
    index = _find(prefixes, column, context, parent, part)
    new = prefixes.entries[index]
    new.recent, new.before, new.token, new.alone = recent, before, token, old.alone
    new.row_before = old.row
    return index


@inline
def in_same_context(prefixes: Prefixes, column: Column, like: int, parent: int, part: int) -> int:
    """A prefix with the context of `like`: a root, or one with a later part of the same token."""
    old = prefixes.entries[like]
    index = _find(prefixes, column, old.context, parent, part)
    new = prefixes.entries[index]
    new.recent, new.before, new.token = old.recent, old.before, old.token
    new.alone, new.row_before = old.alone if parent != NO_PREFIX else 0, old.row_before
    return index
