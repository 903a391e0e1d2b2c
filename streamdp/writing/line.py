"""A final's words as the readers of written forms see them: a row of tokens, with its marks."""

import re
from collections.abc import Callable, Container, Sequence
from typing import NamedTuple

from streamdp.writing.marks import split

COMMA, STOP = ",", "."
"""The tokens for a comma, and for any other mark or a long pause."""
LONG_PAUSE_SECONDS = 2.0
"""No number or address goes on after this much silence."""

_HYPHENATED = re.compile(r"[^\W\d_]{2,}(?:-[^\W\d_]+)+")


class Said(NamedTuple):
    """A spoken word. One with a capital is in the user's own spelling, and is left as it is."""

    word: str
    text: str
    """The model's own share of the written text. It is empty if the word before has all of it."""
    start: float = 0.0
    end: float = 0.0


class Form(NamedTuple):
    """How the tokens from some place up to `end` are written."""

    end: int
    text: str | None
    """None if the reading is in doubt, so that they stay words."""


class Number(NamedTuple):
    """The value of the tokens from some place up to `end`."""

    value: int
    end: int


class Line:
    def __init__(self, said: Sequence[Said], is_acronym: Callable[[str], bool]) -> None:
        self.said, self.is_acronym = said, is_acronym
        self.tokens: list[str] = []
        self.owners: list[int] = []
        """The number of each token's word. A mark belongs to the word before it."""
        mark = ""
        for number, (word, text, start, _) in enumerate(said):
            if text:
                opening, _, closing = split(text)
                if number and (opening or start - said[number - 1].end >= LONG_PAUSE_SECONDS):
                    mark = STOP
                if mark:
                    self._add([COMMA if mark == COMMA else STOP], number - 1)
                mark = closing
            is_compound = "-" in word and word.islower() and _HYPHENATED.fullmatch(word)
            self._add(word.split("-") if is_compound else [word], number)

    def __getitem__(self, at: int) -> str:
        """Beyond either end there are stops."""
        return self.tokens[at] if 0 <= at < len(self.tokens) else STOP

    def __len__(self) -> int:
        return len(self.tokens)

    def is_mark(self, at: int) -> bool:
        return self[at] in (COMMA, STOP)

    def past_mark(self, at: int) -> int:
        return at + (at < len(self.tokens) and self.is_mark(at))

    def says(self, at: int, *words: str) -> bool:
        return at >= 0 and tuple(self.tokens[at : at + len(words)]) == words

    def text(self, at: int) -> str:
        """What the model wrote for the token's word, without its marks."""
        return "" if self.is_mark(at) else split(self.said[self.owners[at]].text)[1]

    def is_name(self, at: int) -> bool:
        """Whether the model gave it a capital inside a sentence."""
        return self[at - 1] != STOP and self.text(at)[:1].isupper()

    def follows(self, at: int, cues: Container[str], reach: int) -> bool:
        """Whether one of the `cues` is among the last few words of the sentence."""
        for place in range(at - 1, at - 1 - reach, -1):
            if self[place].lower() in cues:
                return True
            if self[place] == STOP:
                break
        return False

    def _add(self, tokens: Sequence[str], owner: int) -> None:
        self.tokens += tokens
        self.owners += [owner] * len(tokens)


def words_in(text: str) -> frozenset[str]:
    return frozenset(text.split())
