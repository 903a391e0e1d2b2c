"""Turns ordinary prose into sentences of spoken words in lower case."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache

from streamdp.language.text.amounts import units
from streamdp.language.text.languages import is_english, lowered
from streamdp.language.text.numerals import Words
from streamdp.language.text.scripts import word_units
from streamdp.language.text.spoken import is_initialism, readings

_NOT_SPOKEN = re.compile(
    r"""(?:https?://|\bwww\.)[^\s)\]>]*[^\s)\]>.,;!?]  # An address.
    | </?[A-Za-z][^<>\n]{0,200}>                       # Markup, or a token such as <s>.
    | \[(?:\d+|[a-z_]+)\](?!\()                        # A footnote, or a note such as [laughter].
    | (?<!\S)[#*>=+_-]{2,}(?!\S) | &\#?\w{2,8};""",
    re.VERBOSE,
)
_ITEM = re.compile(r"(?:[-*+•>#]{1,6}|\d{1,3}[.)])\s+")
_LARGE_AMOUNT = re.compile(
    r"([$€£₹])(\d[\d,]{0,20}(?:\.\d{1,6})?)\s?(thousand|[mb]illion|trillion)\b",
    re.IGNORECASE,
)
_CLOSERS = r"""["'”“’»«)\]*_」』）]*"""
_OTHER_STOPS = "。｡！？；：।॥؟۔։።။។"
"""These end a sentence even where no space follows."""
_STOP = re.compile(rf"[.!?…;:{_OTHER_STOPS}]{_CLOSERS}$")
_RUN_ON = re.compile(rf"(?:[{_OTHER_STOPS}]|(?<=[\u3040-\u9fff])[.!?;]){_CLOSERS}")
_ABBREVIATION = re.compile(
    r"\W*(?:(?i:mrs?|ms|dr|prof|st|vs|fig|approx|jr|sr)|[A-HJ-Z]|(?:[A-Za-z]\.)+[A-Za-z])\."
)
_FOREIGN_ABBREVIATION = re.compile(
    r"\W*(?:(?i:dr|prof|st|nr|bzw|ca|vgl|mme|sra?|ул)|[^\W\d_я]|(?:[^\W\d_]\.)+[^\W\d_])\."
)
_LETTERS = re.compile(r"[^\W\d_]+(?:'[^\W\d_]+)*")
_SHORT_LINE = 40
"""In text that is wrapped, a line shorter than this is a heading or ends its paragraph."""


class Prose:
    def __init__(self, language: str | None = None) -> None:
        self.language = language
        self.sentences: list[list[str]] = []
        self.initialisms: set[str] = set()
        """The words that were written in capitals among others that were not."""
        self._written: Counter[str] = Counter()
        self._spoken = cache(self._read)
        self._reader = None
        if language and not is_english(language):
            from streamdp.language.text.international import reader_for

            self._reader = reader_for(language)

    def add(self, text: str) -> None:
        text = _RUN_ON.sub(r"\g<0> ", _NOT_SPOKEN.sub(" ", text))
        for passage in _passages(text if self._reader else _LARGE_AMOUNT.sub(_in_order, text)):
            shouted = passage.isupper()
            if self._reader:
                passage = self._reader.prepared(passage)
            elif not shouted:
                self.initialisms.update(
                    filter(is_initialism, re.findall(r"\b[A-Z]{2,}s?\b", passage))
                )
            sentence: list[str] = []
            for token in passage.split():
                words, written, ends = self._spoken(token)
                if written and not shouted:
                    # A capital that only starts a sentence says nothing about the word.
                    self._written.update(written[not sentence and written[0][1:].islower() :])
                sentence += words
                if ends and sentence:
                    self.sentences.append(sentence)
                    sentence = []
            if sentence:
                self.sentences.append(sentence)

    def spellings(self) -> dict[str, str]:
        """How each word is most often written in the middle of a sentence, by its lower case."""
        rarest_first = reversed(self._written.most_common())
        return {lowered(word, self.language): word for word, _ in rarest_first}

    def _read(self, token: str) -> tuple[Words, Words, bool]:
        """Its usual reading, its words as they are written, and whether it ends a sentence."""
        if self._reader:
            ways, short = self._reader.readings(token, 1), _FOREIGN_ABBREVIATION
        else:
            ways, short = readings(token, lambda letters: True, spell_out=False), _ABBREVIATION
        ends = bool(_STOP.search(token[-20:])) and not short.fullmatch(token)
        written = tuple(_LETTERS.findall(token.replace("’", "'")))
        return tuple(word_units(" ".join(ways[0]).lower())) if ways else (), written, ends


def _passages(text: str) -> Iterator[str]:
    """Runs of lines that no sentence reaches out of. Without punctuation, each line is one."""
    lines = [line.strip() for line in text.splitlines()]
    stops = len(re.findall(rf"[.!?{_OTHER_STOPS}](?!\S)", text))
    wrapped = 10 * stops >= sum(map(bool, lines))
    passage: list[str] = []
    for line in lines:
        item = _ITEM.match(line)
        continues = wrapped and passage and line and not item
        if not (continues and (line[0].islower() or len(passage[-1]) >= _SHORT_LINE)):
            yield " ".join(passage)
            passage = []
        passage.append(line[item.end() :] if item else line)
    yield " ".join(passage)


def _in_order(match: re.Match[str]) -> str:
    """An amount such as "$5 million" is said "5 million dollars"."""
    currency, number, scale = match.groups()
    return f"{number} {scale} {units(currency)}"
