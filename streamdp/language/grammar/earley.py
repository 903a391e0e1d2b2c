"""An incremental parser for grammars with any recursion.

Earley, "An Efficient Context-Free Parsing Algorithm", with the best weight kept for each item. An
item is a place in a production and the chart where that production began. A `Chart` holds the items
after some words and never changes, so the hypotheses of a search can branch from it freely.

A chart's weights are relative to its best item, and the difference is the weight of the word that
led there. So a sentence's words and its end add up to the weight of its best parse.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any, NamedTuple

from streamdp.events import Parse
from streamdp.language.grammar.productions import SENTENCE, Productions
from streamdp.language.grammar.rules import Rules

MAX_DEPTH = 100
"""Rules deeper in a parse are merged into their parents, so that any JSON reader can take it."""

Reading = tuple[tuple[int, float], ...]
"""The categories that a word is in, with its weight in each."""
Matched = tuple[Any, Any] | None
"""A linked list, last first, of words, `_Branch`es, and symbols that matched no word."""


class _Branch(NamedTuple):
    symbol: int
    matched: Matched


class Item(NamedTuple):
    place: int
    origin: "Chart"
    log_prob: float
    matched: Matched


class Chart:
    def __init__(self) -> None:
        self.awaiting: dict[int, list[Item]] = {}
        """The items by the symbol or category that each needs next."""
        self.predicted: dict[int, float] | None = None
        """For each symbol that may begin here, the best weight of all that leads to it."""
        self.final_log_prob = -math.inf
        self.sentence: Matched = None
        self.work = 0
        """Items looked at, in making it."""

    def key(self) -> object:
        """Equal for charts that accept the same words from here on. Ask before predicting."""
        items = (item for items in self.awaiting.values() for item in items)
        held = frozenset((item.place, item.origin, round(item.log_prob, 6)) for item in items)
        return held, round(self.final_log_prob, 6)


class Parser:
    """Threads may share it, but not the charts that it makes."""

    def __init__(self, rules: Rules) -> None:
        self._grammar = grammar = Productions(rules)
        self._public = rules.public
        self._next: list[int | None] = []  # At each place: a production has one more than parts.
        self._symbol: list[int] = []
        self._beginnings: dict[int, list[tuple[int, float]]] = defaultdict(list)
        for symbol, parts, log_prob in grammar.useful:
            self._beginnings[symbol].append((len(self._next), log_prob))
            self._next += [*parts, None]
            self._symbol += [symbol] * (len(parts) + 1)
        readings = defaultdict(list)
        for number, category in enumerate(grammar.categories):
            for word, log_prob in category.items():
                readings[word].append((~number, log_prob))
        self.readings: dict[str, Reading] = {word: tuple(each) for word, each in readings.items()}
        self.start = Chart()
        self._predict(self.start, [(0.0, SENTENCE)])
        if SENTENCE in grammar.empty:
            self.start.final_log_prob = grammar.empty[SENTENCE].log_prob
            self.start.sentence = None, SENTENCE

    def categories(self, chart: Chart) -> list[int]:
        """The categories that may come next."""
        if chart.predicted is None:
            wanted = [
                (-max(self._forward(item) for item in items), symbol)
                for symbol, items in chart.awaiting.items()
                if symbol >= 0
            ]
            self._predict(chart, wanted)
        return [part for part in chart.awaiting if part < 0]

    def advance(self, chart: Chart, reading: Reading, word: str = "") -> tuple[float, Chart] | None:
        """The weight of a word and the chart after it, if the word may come next."""
        if chart.predicted is None:
            self.categories(chart)
        scanned = [
            Item(item.place + 1, item.origin, item.log_prob + log_prob, (item.matched, word))
            for category, log_prob in reading
            for item in chart.awaiting.get(category, ())
        ]
        if not scanned:
            return None
        best = max(map(self._forward, scanned))
        return best, self._complete(
            item._replace(log_prob=item.log_prob - best) for item in scanned
        )

    def explain(self, words: Sequence[str]) -> tuple[list[str], Parse] | None:
        """The tags, in the order of the text, and the best parse. None if it is no sentence."""
        chart = self._after(words)
        return self._unfold(chart.sentence) if chart and chart.sentence else None

    def continuations(self, words: Sequence[str]) -> tuple[bool, bool]:
        """Whether these words are a sentence, and whether they begin a longer one."""
        chart = self._after(words)
        return (bool(chart.sentence), bool(self.categories(chart))) if chart else (False, False)

    def _after(self, words: Sequence[str]) -> Chart | None:
        chart = self.start
        for word in words:
            step = self.advance(chart, self.readings.get(word, ()), word)
            if step is None:
                return None
            chart = step[1]
        return chart

    def _forward(self, item: Item) -> float:
        """The item's weight with that of all that leads to it."""
        assert item.origin.predicted is not None
        return item.origin.predicted[self._symbol[item.place]] + item.log_prob

    def _predict(self, chart: Chart, wanted: list[tuple[float, int]]) -> None:
        """`wanted` has (cost, symbol) pairs. The likeliest go first, so each is done once."""
        chart.predicted = {}
        heapq.heapify(wanted)
        while wanted:
            cost, symbol = heapq.heappop(wanted)
            if symbol in chart.predicted:
                continue
            chart.predicted[symbol] = -cost
            for place, log_prob in self._beginnings.get(symbol, ()):
                item: Item | None = Item(place, chart, log_prob, None)
                while item and (part := self._next[item.place]) is not None:
                    chart.awaiting.setdefault(part, []).append(item)
                    chart.work += 1
                    if part >= 0:
                        heapq.heappush(wanted, (cost - item.log_prob, part))
                    item = self._past_empty(item, part)

    def _complete(self, scanned: Iterable[Item]) -> Chart:
        """The likeliest items go first here too: an item's first weight is its best."""
        chart, order = Chart(), count()
        agenda = sorted((-self._forward(item), next(order), item) for item in scanned)
        done: set[tuple[int, Chart]] = set()
        while agenda:
            item = heapq.heappop(agenda)[2]
            part, symbol = self._next[item.place], self._symbol[item.place]
            identity = ~symbol if part is None else item.place, item.origin
            chart.work += 1
            if identity in done:
                continue
            done.add(identity)
            if part is not None:
                chart.awaiting.setdefault(part, []).append(item)
                following = [skipped] if (skipped := self._past_empty(item, part)) else []
            else:
                branch = _Branch(symbol, item.matched)
                following = [
                    Item(place + 1, origin, log_prob + item.log_prob, (matched, branch))
                    for place, origin, log_prob, matched in item.origin.awaiting.get(symbol, ())
                ]
                if symbol == SENTENCE:
                    chart.final_log_prob, chart.sentence = item.log_prob, item.matched
            for each in following:
                heapq.heappush(agenda, (-self._forward(each), next(order), each))
        return chart

    def _past_empty(self, item: Item, part: int) -> Item | None:
        """A part that can match nothing is stepped over at once, since no word will complete it."""
        empty = self._grammar.empty.get(part)
        if empty is None:
            return None
        log_prob = item.log_prob + empty.log_prob
        return Item(item.place + 1, item.origin, log_prob, (item.matched, part))

    def _unfold(self, sentence: Matched) -> tuple[list[str], Parse]:
        """Without recursion, and from the last word back. Rules that match no word are left out."""
        grammar, top = self._grammar, Parse("", [])
        tags: list[str] = []
        stack: list[tuple[Matched, Parse, int]] = [(sentence, top, 0)]
        while stack:
            matched, parent, depth = stack.pop()
            if matched is None:
                continue
            earlier, last = matched
            stack.append((earlier, parent, depth))
            if isinstance(last, str):
                parent.children.insert(0, last)
            elif isinstance(last, int):
                tags += reversed(grammar.empty[last].tags)
            else:
                tags += [grammar.tags[last.symbol]] if last.symbol in grammar.tags else []
                if last.symbol in grammar.rule_names and depth < MAX_DEPTH:
                    parent.children.insert(0, rule := Parse(grammar.rule_names[last.symbol], []))
                    parent, depth = rule, depth + 1
                stack.append((last.matched, parent, depth))
        if top.children and isinstance(root := top.children[0], Parse):
            return tags[::-1], root
        empty = {grammar.rule_names.get(symbol) for symbol in grammar.empty}
        return tags[::-1], Parse(next(name for name in self._public if name in empty), [])
