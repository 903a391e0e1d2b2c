"""Which words' written form may still change, because a number or an address may go on."""

from collections.abc import Sequence

from streamdp.writing.english.addresses import JOINERS
from streamdp.writing.english.forms import may_open

_REACH = 4
"""No reader looks further than this past the last word that could open a form."""


def settled(words: Sequence[str]) -> int:
    """How many leading words keep their shares, whatever words come after the last.

    Only a mark may be added to the last of them.
    """
    count, quiet = max(len(words) - 1, 0), 0
    for at in reversed(range(len(words))):
        word, after = words[at], words[at + 1 : at + 2]
        is_word = word in ("a", "i") and after and not (may_open(after[0]) or after[0] in JOINERS)
        is_link = word in JOINERS or word in ("at", "slash", "colon") or "." in word[1:-1]
        if is_link or (may_open(word.partition("-")[0]) and not is_word):
            count, quiet = max(at - 1, 0), 0  # The word before may begin an address.
        elif (quiet := quiet + 1) == _REACH:
            break
    return count
