"""The syntax tree of a grammar.

`[x]` is a choice between x and `NULL`, and `x*` is a choice between `Repeat(x)` and `NULL`.
Weights are natural logs. The likeliest of a set of alternatives has weight 0, so in a grammar
that states no weights all sentences are equally likely.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from streamdp.language.text.spoken import SIGNS

UNKNOWN = "[unk]"
"""The word that stands for any speech."""


@dataclass(frozen=True, slots=True)
class Token:
    word: str
    """As the user spelt it. It has no spaces."""


@dataclass(frozen=True, slots=True)
class Reference:
    rule: str
    """A key of `Rules.bodies`."""


@dataclass(frozen=True, slots=True)
class Series:
    items: tuple["Expansion", ...]


@dataclass(frozen=True, slots=True)
class Choice:
    items: tuple["Expansion", ...]
    weights: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Repeat:
    """Once or more."""

    item: "Expansion"


@dataclass(frozen=True, slots=True)
class Tagged:
    item: "Expansion"
    tag: str


Expansion = Token | Reference | Series | Choice | Repeat | Tagged

NULL = Series(())
"""Matches without a word."""
VOID = Choice((), ())
"""Never matches."""


@dataclass(frozen=True, eq=False)
class Rules:
    bodies: dict[str, Expansion]
    """The rules that the public ones reach. An imported one is named `grammar.rule`."""
    public: tuple[str, ...]
    """A sentence matches any one of these."""

    @property
    def has_tags(self) -> bool:
        return any(isinstance(part, Tagged) for body in self.bodies.values() for part in walk(body))


def optional(item: Expansion) -> Choice:
    return Choice((item, NULL), (0.0, 0.0))


def in_series(items: Iterable[Expansion]) -> Expansion:
    items = tuple(items)
    return items[0] if len(items) == 1 else Series(items)


def split_words(text: str) -> list[str]:
    """The words of a sentence as they are spelt. Punctuation that stands alone is no word."""
    return [
        word
        for word in text.split()
        if word.isalnum() or any(sign.isalnum() or sign in SIGNS for sign in word)
    ]


def with_words_split(rules: Rules, split: Callable[[str], list[str]]) -> Rules:
    """The same rules, with each word replaced by its parts."""

    def change(leaf: Token | Reference) -> Expansion:
        return in_series(map(Token, split(leaf.word))) if isinstance(leaf, Token) else leaf

    return Rules({name: mapped(body, change) for name, body in rules.bodies.items()}, rules.public)


def mapped(part: Expansion, change: Callable[[Token | Reference], Expansion]) -> Expansion:
    """The same tree with each of its leaves changed."""
    if isinstance(part, Series | Choice):
        return replace(part, items=tuple(mapped(item, change) for item in part.items))
    if isinstance(part, Repeat | Tagged):
        return replace(part, item=mapped(part.item, change))
    return change(part)


def walk(expansion: Expansion) -> Iterator[Expansion]:
    """It and all its parts, in the order of the text. References are not followed."""
    stack = [expansion]
    while stack:
        yield (part := stack.pop())
        if isinstance(part, Series | Choice):
            stack += reversed(part.items)
        elif isinstance(part, Repeat | Tagged):
            stack.append(part.item)
