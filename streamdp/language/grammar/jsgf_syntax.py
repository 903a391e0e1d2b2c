"""Reads the text of the JSpeech Grammar Format (W3C note, 2000), without resolving rule names.

Beyond the note: the header and the grammar's name may be left out, an alternative without a weight
has weight 1, `[unk]` is a word, and one text may hold several grammars.
"""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from streamdp.errors import LimitError, RequestError
from streamdp.language.grammar.rules import (
    NULL,
    UNKNOWN,
    VOID,
    Choice,
    Expansion,
    Reference,
    Repeat,
    Tagged,
    Token,
    in_series,
    optional,
    split_words,
)

MAX_CHARACTERS = 1_500_000
MAX_SYMBOLS = 120_000
MAX_NESTING = 50

_SYMBOL = re.compile(
    r"""(?:\s++|//[^\n]*+|/\*.*?\*/|\#(?i:JSGF)\b[^;\n]*+;?)*+
    (?: (?P<word>\[unk\]|(?:[^\s;=|*+<>()\[\]{}"/]++|(?<=\w)/(?=\w))++)
      | (?P<sign>[;=|*+()\[\]])
      | (?P<rule><[^<>\n;]*+>)
      | (?P<quoted>"(?:[^"\\\n]++|\\.)*+")
      | (?P<tag>\{(?:[^}\\]++|\\.)*+\})
      | (?P<weight>/(?!\*)[^/\n]*+/)
      | (?P<end>\Z)
      | (?P<stray>/\*|.) )""",
    re.VERBOSE | re.DOTALL,
)
_UNCLOSED = {"/*": "comment", '"': "quotation", "{": "tag", "<": "rule name", "/": "weight"}
_SPECIAL_RULES: dict[str, Expansion] = {"NULL": NULL, "VOID": VOID}


class Source(NamedTuple):
    text: str
    origin: str
    """What to call it in a message."""

    def fault(self, position: int, problem: str) -> str:
        line = self.text.count("\n", 0, position) + 1
        column = position - self.text.rfind("\n", 0, position)
        return f"{self.origin}, line {line}, column {column}: {problem}"


@dataclass
class Unit:
    """One grammar as it is written. The numbers are positions in the text."""

    name: str = ""
    imports: dict[str, int] = field(default_factory=dict)
    bodies: dict[str, Expansion] = field(default_factory=dict)
    public: list[str] = field(default_factory=list)
    references: dict[str, int] = field(default_factory=dict)


def read_units(source: Source) -> list[Unit]:
    """The grammars of one text. There is at least one."""
    if len(source.text) > MAX_CHARACTERS:
        raise LimitError(f"{source.origin} is longer than the limit, {MAX_CHARACTERS:,} characters")
    if len(source.text) > MAX_SYMBOLS and _has_too_many_symbols(source.text):
        problem = f"has more words and signs than the limit, {MAX_SYMBOLS:,}"
        raise LimitError(f"{source.origin} {problem}")
    return _Parser(source).units()


def _has_too_many_symbols(text: str) -> bool:
    count = 0
    for match in _SYMBOL.finditer(text):
        kind = match.lastgroup
        count += len(match[kind].split()) + 1 if kind == "quoted" else 1
        if count > MAX_SYMBOLS or kind == "stray":  # The parser will stop at a stray sign.
            break
    return count > MAX_SYMBOLS


def shortened(text: str) -> str:
    """Users' text, fit for a message."""
    return text if len(text) <= 60 else text[:60] + "…"


class _Parser:
    """Recursive descent, with one symbol of look-ahead: `_kind`, `_text` and `_position`."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._symbols = _SYMBOL.finditer(source.text.replace("\ufeff", " "))
        self._unit = Unit()
        self._kind, self._text, self._position = "", "", 0
        self._deepest = 0
        self._take()

    def units(self) -> list[Unit]:
        units = [self._unit]
        while self._kind != "end":
            if self._accept("grammar"):
                if self._unit != Unit():
                    self._unit = Unit()
                    units.append(self._unit)
                self._unit.name = self._expect("word", "the grammar's name")
            elif self._accept("import"):
                position = self._position
                self._unit.imports[self._rule_name("`<grammar.rule>`")] = position
            else:
                self._definition()
            self._expect(";", "`;`")
        return units

    def _definition(self) -> None:
        public, position = self._accept("public"), self._position
        name = self._rule_name("a rule, such as `public <answer> = yes | no;`")
        if name in self._unit.bodies or name in _SPECIAL_RULES:
            raise self._error(f"the rule <{shortened(name)}> is already defined", position)
        self._expect("=", "`=`")
        self._unit.bodies[name] = self._alternatives(0)
        if public:
            self._unit.public.append(name)

    def _alternatives(self, depth: int) -> Expansion:
        weighted = [(self._weight(), self._series(depth))]
        while self._accept("|"):
            weighted.append((self._weight(), self._series(depth)))
        weighted = [(weight, item) for weight, item in weighted if weight > -math.inf]
        if len(weighted) < 2:
            return weighted[0][1] if weighted else VOID
        weights, items = zip(*weighted, strict=True)
        best = max(weights)
        return Choice(items, tuple(weight - best for weight in weights))

    def _weight(self) -> float:
        if self._kind != "weight":
            return 0.0
        try:
            weight = float(self._text[1:-1].strip().rstrip("fFdD"))
        except ValueError:
            weight = math.nan
        if not 0 <= weight < math.inf:
            found = shortened(self._text)
            raise self._error(f"a weight is a number from 0 up, such as /2.5/, not {found}")
        self._take()
        return math.log(weight) if weight else -math.inf

    def _series(self, depth: int) -> Expansion:
        items = [self._item(depth)]
        while self._kind in ("word", "quoted", "rule", "(", "["):
            items.append(self._item(depth))
        return in_series(items)

    def _item(self, depth: int) -> Expansion:
        before, self._deepest = self._deepest, depth
        item = self._atom(depth)
        while self._kind in ("*", "+", "tag"):
            self._deepest = self._deeper(self._deepest)  # It wraps all that the item holds.
            if self._kind == "tag":
                item = Tagged(item, _unescaped(self._take()).strip())
            else:
                item = Repeat(item) if self._take() == "+" else optional(Repeat(item))
        self._deepest = max(self._deepest, before)
        return item

    def _atom(self, depth: int) -> Expansion:
        kind, position = self._kind, self._position
        if kind == "word" and self._text.isalnum():
            return Token(self._take())
        if kind == "word":
            return in_series(map(Token, split_words(self._take())))
        if kind == "quoted":
            return in_series(map(Token, split_words(_unescaped(self._take()))))
        if kind in ("(", "["):
            depth = self._deeper(depth)
            closing = ")" if self._take() == "(" else "]"
            inner = self._alternatives(depth)
            self._expect(closing, f"`{closing}`")
            return inner if kind == "(" else optional(inner)
        name = self._rule_name(f"a word, a <rule>, {UNKNOWN} or a group")
        if name in _SPECIAL_RULES:
            return _SPECIAL_RULES[name]
        self._unit.references.setdefault(name, position)
        return Reference(name)

    def _rule_name(self, wanted: str) -> str:
        position = self._position
        name = self._expect("rule", wanted)[1:-1].strip()
        if not name:
            raise self._error("a rule needs a name", position)
        return name

    def _deeper(self, depth: int) -> int:
        if depth == MAX_NESTING:
            problem = f"this is nested deeper than the limit, {MAX_NESTING}"
            raise LimitError(self._source.fault(self._position, problem))
        return depth + 1

    def _take(self) -> str:
        """The current symbol's text. The next one becomes current."""
        taken = self._text
        match = next(self._symbols)
        kind = match.lastgroup or ""
        self._text, self._position = match[kind], match.start(kind)
        self._kind = self._text if kind == "sign" else kind
        if kind == "stray" and self._text in _UNCLOSED:
            raise self._error(f"this {_UNCLOSED[self._text]} is never closed")
        return taken

    def _accept(self, text: str) -> bool:
        if self._text != text:
            return False
        self._take()
        return True

    def _expect(self, kind: str, wanted: str) -> str:
        if self._kind == kind:
            return self._take()
        found = "the end of the text" if self._kind == "end" else f"`{shortened(self._text)}`"
        hint = "; does the rule before this one lack its `;`?" if self._kind == "=" else ""
        raise self._error(f"expected {wanted} but found {found}{hint}")

    def _error(self, problem: str, position: int | None = None) -> RequestError:
        position = self._position if position is None else position
        return RequestError(self._source.fault(position, problem))


def _unescaped(symbol: str) -> str:
    """The inside of a quotation or a tag."""
    return re.sub(r'\\([\\"{}])', r"\1", symbol[1:-1])
