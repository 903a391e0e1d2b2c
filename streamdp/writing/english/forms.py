"""Finds the written forms in a line of English."""

from collections.abc import Callable, Iterator, Sequence

from streamdp.language.text.dates import MONTHS
from streamdp.writing.english import addresses, clock, codes, dates, quantities
from streamdp.writing.english.cardinals import (
    DIGITS,
    MULTIPLIERS,
    ORDINALS,
    REPEATS,
    SMALL,
    is_numeric,
    run_end,
)
from streamdp.writing.english.words import WEEKDAYS
from streamdp.writing.line import Form, Line, words_in
from streamdp.writing.marks import ends_sentence

Reader = Callable[[Line, int], Form | None]

_OF_ADDRESSES: Sequence[Reader] = addresses.mailbox, addresses.site
_OF_NUMBERS: Sequence[Reader] = (
    dates.month_first,
    dates.day_first,
    clock.time,
    codes.telephone,
    dates.year,
    codes.spelling,
    codes.code,
    quantities.ordinal,
    quantities.signed,
    quantities.quantity,
)
"""The first that gives a form wins, so the more particular come first."""
_OPENERS = frozenset(
    (*SMALL, *MULTIPLIERS, *ORDINALS, *DIGITS, *REPEATS, *MONTHS, "point", "plus", "minus")
) | words_in("negative May March")
_ACRONYMS = words_in(
    """nasa nato unesco unicef opec fifa nasdaq ascii covid ai uk usa eu bbc cnn fbi cia ceo cfo
    cto tv pc dna gps usb pdf api url html sql cpu gpu atm gdp nhs irs ibm faq"""
)
_NAMES = (*WEEKDAYS, *MONTHS, "english", "i", "i'm", "i'll", "i've", "i'd")
_SPELLINGS = {word: word.capitalize() for word in _NAMES if word not in ("may", "march", "august")}
_SPELLINGS |= {"mister": "Mr.", "mr": "Mr.", "missus": "Mrs.", "mrs": "Mrs.", "dr": "Dr."}
_SPELLINGS |= {"phd": "PhD", "august": "August"}
_NEVER_ACRONYMS = words_in(
    "ok mph rpm km kg mg ml cm mm pm am vs etc kwh mpg ppm mme ph th ids abs ach tac anfal io knin"
)


def forms(line: Line) -> Iterator[tuple[int, Form]]:
    """Each with the token at which it starts."""
    has_dots = any(word == "dot" or "." in word[1:-1] for word in line.tokens)
    at = 0
    while at < len(line):
        word = line.tokens[at]
        readers = _OF_ADDRESSES if has_dots else ()
        if _may_open_here(line, at):
            readers = (*readers, *_OF_NUMBERS)
        form = next(filter(None, (read(line, at) for read in readers)), None) if readers else None
        if not form and is_numeric(word) and (end := run_end(line, at)) > at + 1:
            form = Form(end, None)
        if form:
            yield at, form
        at = form.end if form else at + 1


def _may_open_here(line: Line, at: int) -> bool:
    """Most words cannot, and "a" and "I" seldom can, which spares trying every reader."""
    word, after = line[at], line[line.past_mark(at + 1)]
    if word in ("a", "i"):
        return may_open(after) or after in ("dollar", *addresses.JOINERS)
    return may_open(word) or (len(word) <= 3 and after in DIGITS)


def may_open(word: str) -> bool:
    """Whether a number, a date or a code may begin with it."""
    return word in _OPENERS or word[:1].isdigit() or codes.is_letter(word)


def may_go_on(line: Line) -> bool:
    """Whether its last words may be only the first part of an amount."""
    last = next((word.text for word in reversed(line.said) if word.text), "")
    return line[len(line) - 1] in ("hundred", "thousand") and not ends_sentence(last)


def is_digit_by_digit(line: Line, at: int, form: Form) -> bool:
    return all(line[n] in DIGITS or line.is_mark(n) for n in range(at, form.end))


def is_acronym(word: str, is_spelt_out: Callable[[str], bool]) -> bool:
    """`is_spelt_out` says whether a dictionary has the word as the names of its letters."""
    if word in _ACRONYMS:
        return True
    is_short = 2 <= len(word) <= 5 and word.isascii() and word.isalpha()
    return is_short and word not in _NEVER_ACRONYMS and is_spelt_out(word)


def spelling(word: str, line: Line) -> str | None:
    """The written form of a word that always has a capital, and None for any other."""
    return _SPELLINGS.get(word) or (word.upper() if line.is_acronym(word) else None)
