"""A grammar as plain context-free productions over categories of words."""

import heapq
from collections import defaultdict
from typing import NamedTuple

from streamdp.language.grammar.rules import (
    Choice,
    Expansion,
    Reference,
    Repeat,
    Rules,
    Series,
    Tagged,
    Token,
)

SENTENCE = 0
"""The symbol that stands for any public rule."""
MAX_EMPTY_TAGS = 100
"""Kept for a part that matches no word. Rules that each use the next twice can double them."""


class Production(NamedTuple):
    symbol: int
    parts: tuple[int, ...]
    """A negative one is the category `~part`."""
    log_prob: float


class Empty(NamedTuple):
    """The best way for a symbol to match no word."""

    log_prob: float
    tags: tuple[str, ...]


class Productions:
    """The single words among a set of alternatives are one category, so a rule that lists a part of
    speech costs the parser one item, however long the list is."""

    def __init__(self, rules: Rules) -> None:
        self.categories: list[dict[str, float]] = []
        """The words of each, with their weights."""
        self.rule_names = dict(enumerate(rules.bodies, SENTENCE + 1))
        self.tags: dict[int, str] = {}
        self._symbols = {name: symbol for symbol, name in self.rule_names.items()}
        self._count = len(self._symbols) + 1
        self._category_numbers: dict[tuple[tuple[str, float], ...], int] = {}
        self._all = [Production(SENTENCE, (self._symbols[name],), 0.0) for name in rules.public]
        for name, body in rules.bodies.items():
            self._define(self._symbols[name], body)

        # Without the productions that can never finish, whatever is predicted can be completed.
        finishing = self._cheapest(words_allowed=True)
        self.useful = [p for p in self._all if all(s < 0 or s in finishing for s in p.parts)]
        self.empty: dict[int, Empty] = {}
        for symbol, (log_prob, parts) in self._cheapest(words_allowed=False).items():
            tags = [tag for part in parts for tag in self.empty[part].tags][:MAX_EMPTY_TAGS]
            own = [self.tags[symbol]] if symbol in self.tags else []
            self.empty[symbol] = Empty(log_prob, (*tags, *own))

    def _define(self, symbol: int, body: Expansion) -> None:
        if not isinstance(body, Choice):
            self._all.append(Production(symbol, self._parts(body), 0.0))
            return
        words: dict[str, float] = {}
        for item, weight in zip(body.items, body.weights, strict=True):
            if isinstance(item, Token):
                words[item.word] = max(weight, words.get(item.word, weight))
            else:
                self._all.append(Production(symbol, self._parts(item), weight))
        if words:
            self._all.append(Production(symbol, (self._category(words),), 0.0))

    def _parts(self, item: Expansion) -> tuple[int, ...]:
        match item:
            case Token(word):
                return (self._category({word: 0.0}),)
            case Reference(rule):
                return (self._symbols[rule],)
            case Series(items):
                return tuple(part for each in items for part in self._parts(each))
        symbol, self._count = self._count, self._count + 1
        match item:
            case Repeat(repeated):  # To the left, which leaves the parser nothing to remember.
                once = self._parts(repeated)
                self._all += [Production(symbol, parts, 0.0) for parts in (once, (symbol, *once))]
            case Tagged(tagged, tag):
                self.tags[symbol] = tag
                self._define(symbol, tagged)
            case _:
                self._define(symbol, item)
        return (symbol,)

    def _category(self, words: dict[str, float]) -> int:
        number = self._category_numbers.setdefault(tuple(words.items()), len(self.categories))
        if number == len(self.categories):
            self.categories.append(words)
        return ~number

    def _cheapest(self, words_allowed: bool) -> dict[int, tuple[float, tuple[int, ...]]]:
        """Each symbol's best weight and the parts that give it, parts first. This is Dijkstra's
        algorithm, with a production waiting for all of its symbols."""
        usable = [p for p in self._all if words_allowed or min(p.parts, default=0) >= 0]
        users, missing = defaultdict(list), []
        for number, production in enumerate(usable):
            symbols = [part for part in production.parts if part >= 0]
            missing.append(len(symbols))
            for symbol in symbols:
                users[symbol].append(number)
        costs = [-production.log_prob for production in usable]
        ready = sorted((costs[number], number) for number, count in enumerate(missing) if not count)
        best: dict[int, tuple[float, tuple[int, ...]]] = {}
        while ready:
            cost, number = heapq.heappop(ready)
            symbol, parts, _ = usable[number]
            if symbol not in best:
                best[symbol] = -cost, parts
                for user in users[symbol]:
                    costs[user] += cost
                    missing[user] -= 1
                    if not missing[user]:
                        heapq.heappush(ready, (costs[user], user))
        return best
