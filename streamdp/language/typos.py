"""What slips of the keyboard and of spelling cost, in nats.

These are estimates, not counts, and it is their order that matters. A letter left out is likelier
than any one of the many wrong letters, and vowels and doubled letters are the least sure.
"""

from collections.abc import Sequence

import numpy as np

from streamdp.language.confusions import EditTable, plain_table

SWAP_COST = 6.0
_DROPPED, _VOWEL_DROPPED, _DOUBLE_DROPPED = 5.0, 4.0, 2.5
_ADDED, _VOWEL_ADDED, _DOUBLED = 8.5, 7.0, 4.5
_CHANGED, _NEIGHBOUR, _ALIKE = 9.5, 7.5, 5.5

_VOWELS = "aeiou"
_SOUND_ALIKE = (_VOWELS, "iy", "ck", "cs", "sz", "kq", "fv", "vw", "gj", "mn", "dt", "fp")
_KEYBOARD = ("qwertyuiop", "asdfghjkl", "zxcvbnm")
_KEYS = {key: (y, x + y / 3) for y, row in enumerate(_KEYBOARD) for x, key in enumerate(row)}


def typo_table(letters: Sequence[str]) -> EditTable:
    """The first letter is "", for none."""
    letters = [*letters, "?"]  # The table has a place for garbage.
    costs = np.array([[_cost(meant, typed) for typed in letters] for meant in letters])
    costs = np.repeat(costs[None], len(letters), axis=0)
    before = np.arange(1, len(letters))
    costs[before, before, 0], costs[before, 0, before] = _DOUBLE_DROPPED, _DOUBLED
    return plain_table(-costs, 0.0, 0)


def _cost(meant: str, typed: str) -> float:
    if meant == typed:
        return 0.0
    if not typed:
        return _DOUBLE_DROPPED if meant == "'" else _VOWEL_DROPPED if meant in _VOWELS else _DROPPED
    if not meant:
        return _VOWEL_ADDED if typed in _VOWELS else _ADDED
    if any(meant in group and typed in group for group in _SOUND_ALIKE):
        return _ALIKE
    if (
        meant in _KEYS
        and typed in _KEYS
        and np.abs(np.subtract(_KEYS[meant], _KEYS[typed])).max() < 1.1
    ):
        return _NEIGHBOUR
    return _CHANGED
