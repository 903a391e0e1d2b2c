"""The capitals and punctuation of written words, and of the shares of a sentence's words."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import pairwise

from streamdp.language.text.languages import is_english, uppered
from streamdp.language.text.scripts import full_stop

_STOPS = ".?!。？！؟।។။།"

_TITLES = ("Mr.", "Mrs.", "Ms.", "Dr.", "St.")
_QUESTION = re.compile(
    r"(?:(?:what|where|when|why|who|how(?: many| much| long)?) "
    r"(?:is|are|was|were|do|does|did|can|could|will|would|should)\b|what's|where's"
    r"|(?:is|are|was|were|do|does|did|can|could|will|would|should) "
    r"(?:you|i|we|he|she|they|there)\b)"
)
_ADDRESS = re.compile(r"@|\w\.[a-z]{2}")
_PARTS = re.compile(
    r"""([\s"“‘'(\[¿¡「『（《]*)(.*?)([\s"”’)\].,;:!?…—。，、；：！？」』）》؟،।។။།-]*)""",
    re.DOTALL,
)


def rewrite(words: Sequence[str], old: Sequence[str], old_shares: Sequence[str]) -> list[str]:
    """The shares of `words`, which keep those of an older sentence wherever the two agree."""
    shares = list(words)
    kept = SequenceMatcher(None, old, words, autojunk=False).get_matching_blocks()
    for first, at, size in kept[:-1]:
        starts = [n for n in range(first, first + size + 1) if n == len(old) or old_shares[n]]
        for start, end in pairwise(starts):
            shares[at + start - first : at + end - first] = old_shares[start:end]
    if shares and old and old_shares[0][:1].isupper():
        shares[0] = capitalised(shares[0])
    return marked(shares, split(next(filter(None, reversed(old_shares)), ""))[2])


def split(share: str) -> tuple[str, str, str]:
    """The punctuation before a written word, the word, and the punctuation after it."""
    if share.isalnum():
        return "", share, ""
    match = _PARTS.fullmatch(share)
    assert match
    before, core, after = match.groups()
    if after[:1] == "." and (f"{core}." in _TITLES or re.fullmatch(r"(?:[^\W\d]\.)+[^\W\d]", core)):
        return before, f"{core}.", after[1:]
    return before, core, after


def capitalised(share: str, language: str | None = None) -> str:
    """A word with a capital of its own, such as "iPhone", stays as it is. So does an address."""
    before, core, after = split(share)
    if not core.islower() or _is_marker(share) or _ADDRESS.search(core):
        return share
    return before + uppered(core[:1], language) + core[1:] + after


def has_stop(mark: str) -> bool:
    return any(stop in mark for stop in _STOPS)


def ends_sentence(share: str) -> bool:
    return share.endswith("\n") or has_stop(split(share)[2])


def with_mark(share: str, mark: str) -> str:
    """The share with `mark` in place of the punctuation after its word."""
    before, core, _ = split(share)
    if _is_marker(share):
        return share
    return before + core + (mark.removeprefix(".") if core.endswith(".") else mark)


def marked(shares: Sequence[str], mark: str) -> list[str]:
    """The shares with `mark` as the punctuation after the last word."""
    shares = list(shares)
    for at in reversed(range(len(shares))):
        if shares[at]:
            shares[at] = with_mark(shares[at], mark)
            break
    return shares


def stop_for(words: Sequence[str], language: str | None = None) -> str:
    """The mark at the end of a sentence of these words."""
    if is_english(language) and _QUESTION.match(" ".join(words[:4])):
        return "?"
    return full_stop(words)


def _is_marker(share: str) -> bool:
    """Such as [unk], which is no part of a sentence."""
    return share.endswith("]")
