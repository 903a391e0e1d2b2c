"""Which words' written form may still change, because a number or an address may go on."""

from collections.abc import Sequence
from itertools import groupby, takewhile

from streamdp.language.text.repeats import SHORTEST_RUN
from streamdp.writing.english.addresses import JOINERS
from streamdp.writing.english.cardinals import DIGITS, MULTIPLIERS, SOUND_ALIKE
from streamdp.writing.english.forms import may_open

_REACH = 4
"""No reader looks further than this past the last word that could open a form."""
_HEARD_AS_DIGITS = {*DIGITS, *SOUND_ALIKE}
_OPEN_GROUPS = 3, 6
"""A telephone number has pauses after so many digits."""


def settled(words: Sequence[str]) -> int:
    """How many leading words keep their shares, whatever words come after the last.

    The last of them may still grow: by a mark, or into an address, which has no capitals.
    """
    count, quiet = len(words), 0
    for at in reversed(range(len(words))):
        word, after = words[at], words[at + 1 : at + 2]
        is_word = word in ("a", "i") and after and not (may_open(after[0]) or after[0] in JOINERS)
        is_link = word in JOINERS or word in ("at", "slash", "colon") or "." in word[1:-1]
        if is_link or (may_open(word.partition("-")[0]) and not is_word):
            count, quiet = at, 0
        elif (quiet := quiet + 1) == _REACH:
            break
    return count


def is_unfinished(words: Sequence[str]) -> bool:
    """Whether a pause after these words is likely to lie inside a number."""
    last, before = [*reversed(words[-2:]), "", ""][:2]
    if last in ("hundred", "thousand") or (last in ("and", "point") and before in MULTIPLIERS):
        return True
    digits = list(takewhile(lambda word: word in _HEARD_AS_DIGITS, reversed(words)))
    # A first pass often misses one of a digit that is said many times in a row.
    has_repeats = any(len(list(run)) >= SHORTEST_RUN for _, run in groupby(digits))
    is_open = len(digits) in _OPEN_GROUPS or (has_repeats and len(digits) + 1 in _OPEN_GROUPS)
    return is_open and not DIGITS.keys().isdisjoint(digits)
