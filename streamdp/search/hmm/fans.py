"""The HMM states of every phone in every context, in a form that needs no expanded lexicon.

When a phone begins, the phone before it is known and the one after is not. So the HMMs for all
right contexts form a *fan*: a small tree in which they share their states for as long as their
senones agree. Each state knows which right contexts are still open. Equal branches of different
fans are one, so that hypotheses with the same future recombine.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Doubles, Flags, Ints, Longs, Records

INSIDE, FIRST, LAST, ALONE = range(4)
"""A phone's position in its word. FIRST and LAST are bits."""
ANY = 0
"""The row of `rights` that allows every phone."""

STATE = np.dtype(
    [
        ("first_step", "i4"),  # Its loop is among them.
        ("step_end", "i4"),
        ("leave", "f4"),  # The log-probability of leaving the phone from here.
        ("rights", "i4"),
        ("ends_word", "i4"),
    ]
)
STEP = np.dtype([("target", "i4"), ("senone", "i4"), ("rights", "i4"), ("log_prob", "f4")])
"""A move between two HMM states, with the senone and the right contexts of its target."""


class Fans(NamedTuple):
    entry: Ints
    """[position, phone, left phone]: a silent state whose steps lead into the fan."""
    states: Records
    steps: Records
    rights: Flags
    """[sets, phones]: sets of right contexts."""
    context: Ints
    """What each phone counts as to its neighbours: itself, or silence."""
    fillers: Ints
    """The phones that may come between words, silence first."""


class Inventory(NamedTuple):
    """The HMMs of a model's phones, and then of its triphones."""

    senones: Longs
    """[HMMs, states]"""
    matrices: Longs
    transitions: Doubles
    """[matrices, states, states + 1], as logs."""
    triphones: Longs
    """[triphones, 4]: position, phone, left phone, right phone."""
    fillers: Sequence[int]
    """Silence first."""


def build_fans(inventory: Inventory, garbage_senone: int) -> Fans:
    """The inventory's fans, and one for garbage, whose states all have `garbage_senone`."""
    phones = len(inventory.senones) - len(inventory.triphones)
    context = np.arange(phones + 1, dtype=np.int32)
    context[[*inventory.fillers, phones]] = inventory.fillers[0]
    length = inventory.senones.shape[1]
    with np.errstate(divide="ignore"):
        free = np.log(np.eye(length, length + 1) + np.eye(length, length + 1, 1))
    hmms = np.column_stack((inventory.matrices, inventory.senones))
    hmms = np.insert(hmms, phones, [len(inventory.transitions), *[garbage_senone] * length], axis=0)
    builder = _Builder(np.concatenate((inventory.transitions, [free])), phones + 1)
    entry = np.zeros((4, phones + 1, phones + 1), np.int32)
    for phone in range(phones + 1):
        chosen = _choose_hmms(inventory, phone, context)
        for position, left in np.ndindex(4, phones + 1):
            entry[position, phone, left] = builder.fan(hmms[chosen[position, left]], position)
    return Fans(entry, *builder.tables(), context, np.array(inventory.fillers, np.int32))


def _choose_hmms(inventory: Inventory, phone: int, context: Ints) -> Longs:
    """[position, left, right]. For a missing triphone take, as pocketsphinx does, that of another
    position, then that with silence across the word's edges, then the phone without context."""
    listed = np.full((4, len(context), len(context)), -1)
    if context[phone] != inventory.fillers[0]:
        rows = np.flatnonzero(inventory.triphones[:, 1] == phone)
        position, _, left, right = inventory.triphones[rows].T
        listed[position, left, right] = rows + len(context)
    chosen = listed[:, context][:, :, context]
    for other in chosen.copy():
        chosen = np.where(chosen < 0, other, chosen)
    silence = np.full_like(context, inventory.fillers[0])
    for position, own in enumerate(chosen):
        edged = own[silence if position & FIRST else context]
        chosen[position] = np.where(own < 0, edged[:, silence if position & LAST else context], own)
    return np.where(chosen < 0, phone, chosen)


class _Branch(NamedTuple):
    matrix: int
    senone: int
    depth: int
    ends_word: bool
    rights: tuple[int, ...]
    children: tuple[int, ...]


class _Builder:
    def __init__(self, transitions: Doubles, phones: int) -> None:
        self._transitions, self._phones = transitions.tolist(), phones
        self._length = transitions.shape[1]
        # State 0 leads nowhere. It is that of the hypothesis which an empty segment holds.
        self._numbers = {_Branch(0, 0, -1, False, tuple(range(phones)), ()): 0}
        self._fans: dict[tuple[bytes, bool], int] = {}

    def fan(self, hmms: Longs, position: int) -> int:
        """`hmms` has a matrix and senones for each right context."""
        ends_word = bool(position & LAST)
        if (key := (hmms.tobytes(), ends_word)) not in self._fans:
            everything = tuple(range(self._phones))
            self._fans[key] = self._grow(hmms.tolist(), everything, -1, ends_word)
        return self._fans[key]

    def _grow(
        self, hmms: list[list[int]], rights: tuple[int, ...], depth: int, ends_word: bool
    ) -> int:
        """The state at `depth` that the HMMs of `rights` share; at -1, the fan's entry."""
        groups: dict[tuple[int, int], list[int]] = {}
        for right in rights if depth + 1 < self._length else ():
            groups.setdefault((hmms[right][0], hmms[right][depth + 2]), []).append(right)
        children = [self._grow(hmms, tuple(g), depth + 1, ends_word) for g in groups.values()]
        hmm = hmms[rights[0]]
        senone = hmm[depth + 1] if depth >= 0 else 0
        branch = _Branch(hmm[0], senone, depth, ends_word, rights, tuple(children))
        return self._numbers.setdefault(branch, len(self._numbers))

    def tables(self) -> tuple[Records, Records, Flags]:
        branches = list(self._numbers)
        sets = {rights: row for row, rights in enumerate(dict.fromkeys(b.rights for b in branches))}
        states: list[tuple[int, int, float, int, bool]] = []
        steps: list[tuple[int, int, int, float]] = []
        for number, branch in enumerate(branches):
            *onward, leave = self._log_probs(branch)
            first, targets = len(steps), [number]
            for log_prob in onward:
                for target in targets if log_prob > -np.inf else ():
                    reached = branches[target]
                    steps.append((target, reached.senone, sets[reached.rights], log_prob))
                targets = [child for target in targets for child in branches[target].children]
            states.append((first, len(steps), leave, sets[branch.rights], branch.ends_word))
        allowed = np.zeros((len(sets), self._phones), np.bool_)
        for rights, row in sets.items():
            allowed[row, list(rights)] = True
        return np.array(states, STATE), np.array(steps, STEP), allowed

    def _log_probs(self, branch: _Branch) -> list[float]:
        """The log-probabilities of staying, of going on one state or more, and of leaving."""
        if branch.depth < 0:
            return [-np.inf, 0.0, -np.inf]
        return self._transitions[branch.matrix][branch.depth][branch.depth :]
