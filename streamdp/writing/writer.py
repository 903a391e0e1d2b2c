"""The one step from spoken words to the written form.

The model's own text gives the capitals and the punctuation. Numbers and addresses are written
from the spoken words, whatever the model made of them. Each word gets a share of the result: where
several are written as one, the first has all of it and the others have an empty string.
"""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

from streamdp.language.text.languages import ENGLISH, primary
from streamdp.writing.dictation import dictated
from streamdp.writing.english import forms as english
from streamdp.writing.fillers import fluent
from streamdp.writing.line import Form, Line, Said
from streamdp.writing.marks import split, with_mark

_STRAY_DASH = re.compile(r"^[-–—]+(?=[^\W\d_])|(?<=[.?!,\d])\s*[-–—]+$")
_PLAINLY_MEANT = re.compile(r"\d[:/-]\d|^[$€£]")
"""Where the words leave doubt, a model that wrote this has heard more than the words."""


class Style(NamedTuple):
    language: str | None = None
    """None counts as English."""
    dictation: bool = False
    fillers: bool = True
    is_spelt_out: Callable[[str], bool] = lambda word: False
    """Whether the model's dictionary has a word only as the names of its letters."""


PLAIN = Style()


def write(
    said: Sequence[Said], style: Style = PLAIN, before: Sequence[Said] = (), is_open: bool = False
) -> list[str]:
    """`before` are the last words of the final before, which have been given out. With `is_open`,
    more words may follow after a pause. A number that lies in two finals stays in words."""
    code = primary(style.language or ENGLISH)
    said = [_without_dash(word) if not word.text.isalnum() else word for word in said]
    numbers, kept = (range(len(said)), said) if style.fillers else fluent(said, code == ENGLISH)
    is_acronym = partial(english.is_acronym, is_spelt_out=style.is_spelt_out)
    line = Line([*before, *kept], is_acronym)
    forms, joint = list(_forms(line, code)), bisect_left(line.owners, len(before))
    for index, (at, form) in enumerate(forms):
        if at < joint < form.end and english.is_digit_by_digit(line, at, form):
            return write(said, style, (), is_open)  # Each group of digits is right by itself.
        is_unfinished = is_open and form.end == len(line) and english.may_go_on(line)
        if at < joint < form.end or is_unfinished:
            forms[index] = at, Form(form.end, None)
    written = _applied(line, forms)[len(before) :]
    if code == ENGLISH:
        written = [_spelt(line, at, share) for at, share in enumerate(written, len(before))]
    if style.dictation:
        written = dictated([word.word for word in kept], written, code)
    shares = [""] * len(said)
    for number, share in zip(numbers, written, strict=True):
        shares[number] = share
    return shares


def write_words(words: Iterable[str], style: Style = PLAIN) -> list[str]:
    """The shares of words from inside a sentence, for which no model has written anything."""
    return write([Said(word, word) for word in words], style)


def _without_dash(word: Said) -> Said:
    """A model that has learned from subtitles marks a new speaker with one."""
    return word._replace(text=_STRAY_DASH.sub("", word.text))


def _forms(line: Line, code: str) -> Iterable[tuple[int, Form]]:
    if code == ENGLISH:
        return english.forms(line)
    from streamdp.writing import foreign  # English never has to load Babel.

    # Where the model wrote digits, the words are only our own reading of them.
    in_digits = [False]
    for word in line.said:
        in_digits.append(bool(re.search(r"\d", word.text)) if word.text else in_digits[-1])
    return [
        (at, form)
        for at, form in (foreign.forms(line, code) if code in foreign.LANGUAGES else ())
        if not any(in_digits[owner + 1] for owner in line.owners[at : form.end])
    ]


def _applied(line: Line, forms: Iterable[tuple[int, Form]]) -> list[str]:
    """The model's shares, with the forms in their places."""
    said, owners = line.said, line.owners
    shares = [word.text for word in said]
    for at, (end, text) in forms:
        first, last = owners[at], owners[end - 1] + 1
        # The model may have written some of these words as one with their neighbours.
        start = next((n for n in range(first, -1, -1) if said[n].text), 0)
        stop = next((n for n in range(last, len(said)) if said[n].text), len(said))
        texts = [word.text for word in said[start:stop] if word.text] or [""]
        head = line.tokens[bisect_left(owners, start) : at]
        tail = [w for w in line.tokens[end : bisect_right(owners, stop - 1)] if w not in ",."]
        if text is None:
            if not (head or tail or _is_trusted(line, at, texts)):
                shares[start:stop] = _in_words(said[start:stop])
        elif len(texts) == 1 and _says_more(split(texts[0])[1], text):
            continue
        elif len(texts) > 1 or not (head or (tail and not _is_compound(texts[0]))):
            if head and start < first:
                shares[start:first], start = [word.word for word in said[start:first]], first
            elif head:
                continue
            core = "-".join([text, *tail])
            closing = split(texts[-1])[2].removeprefix("." * core.endswith("."))
            shares[start:stop] = [split(texts[0])[0] + core + closing, *[""] * (stop - start - 1)]
    return shares


def _says_more(own: str, form: str) -> bool:
    """Whether the model knew a price where we see a time, or a code where we see an amount."""
    is_price = own.startswith(tuple("$€£")) and not form.startswith(own[0])
    return is_price or (len(own) > 4 and own == form.replace(",", ""))


def _is_compound(text: str) -> bool:
    """Such as "twenty-year-old", as against "24/7" or "example.org/help"."""
    return split(text)[1].replace("-", "").isalpha()


def _is_trusted(line: Line, at: int, texts: Sequence[str]) -> bool:
    """Whether the model's own digits stay, as in "24/7" and "Boeing 747"."""
    core = split(texts[0])[1]
    is_named = core.isdigit() and line.is_name(at - 1)
    return len(texts) == 1 and (is_named or bool(_PLAINLY_MEANT.search(core)))


def _in_words(said: Sequence[Said]) -> list[str]:
    """The shares, with the spoken words in place of the model's digits."""
    shares = [word.text for word in said]
    starts = [at for at, share in enumerate(shares) if share]
    for first, end in zip(starts, [*starts[1:], len(said)], strict=False):
        if re.search(r"\d", shares[first]) and not re.search(r"\d", said[first].word):
            opening, _, closing = split(shares[first])
            shares[first:end] = [word.word for word in said[first:end]]
            shares[first] = opening + shares[first]
            shares[end - 1] += closing
    return shares


def _spelt(line: Line, at: int, share: str) -> str:
    """The share with the capitals that its word always has."""
    word = line.said[at].word
    stem = word.removesuffix("'s")
    if share and (spelling := english.spelling(stem, line)):
        opening, core, closing = split(share)
        if core.lower() == word:
            return with_mark(opening + spelling + word[len(stem) :], closing)
    return share
