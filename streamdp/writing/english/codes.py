"""What is said sign by sign: telephone numbers, postal and other codes, and spelt words."""

import re
from itertools import pairwise
from typing import NamedTuple

from streamdp.writing.english.cardinals import (
    DIGITS,
    MULTIPLIERS,
    REPEATS,
    SMALL,
    SOUND_ALIKE,
    ZEROS,
    below_hundred,
    is_numeric,
    whole,
)
from streamdp.writing.english.words import MEASURES, ends_phrase, is_counted
from streamdp.writing.line import COMMA, STOP, Form, Line, words_in

_LABELS = words_in(
    """room flight gate platform seat suite apartment unit floor level route highway interstate
    channel page chapter section slide figure table step line item version extension box model
    track episode season terminal exit number bulb lamp zone sensor"""
)
"""The number after one of these is a name, and no amount."""
_OF_CODES = words_in(
    """number code zip postcode pin passcode password id extension reference account order ticket
    serial confirmation tracking invoice card policy digits plate"""
)
_BEFORE_LETTERS = _LABELS | words_in("an the spelled spelt")
"""After one of these, "a" is a letter."""
_OF_TELEPHONES = words_in("phone telephone call dial mobile cell fax text reach ring hotline")
_STREETS = words_in(
    "street avenue road drive lane boulevard way court place terrace square parkway circle"
)
_UNITS = MEASURES | words_in("percent dollars euros times seconds minutes hours days weeks years")
_SEPARATORS = {"dash": "-", "hyphen": "-", "slash": "/", "dot": "."}
_POSTCODE = re.compile(
    r"([A-Z]{1,2}[0-9][A-Z0-9]?)([0-9][A-Z]{2})|([A-Z][0-9][A-Z])([0-9][A-Z][0-9])"
)
"""Matches the postcodes of Britain and of Canada."""
_SHORTEST_CODE = 3


class Signs(NamedTuple):
    """Letters and digits in a row."""

    pieces: list[str]
    """What each word gave, or each number of two words. A mark is a piece too."""
    ends: list[int]

    @property
    def text(self) -> str:
        return "".join(piece for piece in self.pieces if piece not in (COMMA, " "))

    def cut(self, first: int, end: int | None = None) -> "Signs":
        return Signs(self.pieces[first:end], self.ends[first:end])


def is_letter(word: str) -> bool:
    return len(word) == 1 and "a" <= word <= "z"


def is_labelled(line: Line, at: int, end: int) -> bool:
    """Whether the number is that of a room, a page or a house."""
    if line[at - 1] in _LABELS and line[at] != "a" and not is_counted(line[end]):
        is_pronoun = line[at] == "one" and end == at + 1
        return not is_pronoun or (line.is_mark(end) and line[at - 1] != "number")
    names = (line[end + size].lower() in _STREETS for size in (1, 2))
    is_named = not ends_phrase(line, end) and not is_counted(line[end]) and line[end] not in _UNITS
    return is_named and end > at + 1 and any(names) and not ends_phrase(line, end + 1)


def signs(line: Line, at: int, across_marks: bool = False, letters: bool = True) -> Signs:
    """A comma is the piece ",", and any other mark is a space."""
    found = Signs([], [])
    while True:
        word, before = line[at], found.pieces[-1] if found.pieces else ""
        piece, end = "", at + 1
        if word in REPEATS and (line[end] in DIGITS or (letters and is_letter(line[end]))):
            piece, end = REPEATS[word] * _sign(line, end, before), end + 1
        elif word in DIGITS or (letters and is_letter(word)):
            piece = _sign(line, at, before) if letters else DIGITS[word]
        elif letters and not before and _is_prefix(line, at):
            piece = word.upper()
        elif word.isascii() and word.isdigit():
            piece = word
        elif number := below_hundred(line, at):
            piece, end = str(number.value), number.end
        elif word in ("hundred", "thousand") and before.isdigit():
            piece = str(MULTIPLIERS[word])[1:]
        elif before.isalnum() and word in _SEPARATORS:
            piece = _SEPARATORS[word]
        elif across_marks and before.isalnum() and line.is_mark(at) and at < len(line):
            piece = COMMA if word == COMMA else " "
        if not piece:
            break
        found.pieces.append(piece)
        found.ends.append(at := end)
    while found.pieces and not found.pieces[-1].isalnum():
        found = found.cut(0, -1)
    return found


def telephone(line: Line, at: int) -> Form | None:
    """Or any other long row of digits, in which the speaker may have paused."""
    is_abroad = line[at] == "plus" and not is_numeric(line[at - 1])
    row = signs(line, at + is_abroad, across_marks=True, letters=False)
    if not row.pieces or (line[at] in ZEROS[1:] and line.is_mark(at + 1)):
        return None
    is_called = is_abroad or line.follows(at, _OF_TELEPHONES, 6)
    is_cued = is_called or line.follows(at, _OF_CODES, 4)
    row = _with_sound_alike(line, row, is_cued and line[at - 1] != "from")
    for count in range(len(row.pieces), 1, -1):
        is_whole = count == len(row.pieces) or not row.pieces[count].isalnum()
        part = row.cut(0, count)
        if is_whole and part.text.isdigit() and _is_one_code(line, at, part, is_cued):
            digits = part.text
            if is_abroad and len(digits) >= 8:
                is_american = digits[0] == "1" and len(digits) == 11
                return Form(part.ends[-1], f"+{_dialled(digits) if is_american else digits}")
            if is_abroad:
                return None
            if len(digits) == 9 and line.follows(at, ("zip",), 4):
                return Form(part.ends[-1], f"{digits[:5]}-{digits[5:]}")
            is_other = not is_called and line.follows(at, _OF_CODES - {"number"}, 4)
            if not is_other and (dialled := _dialled(digits)):
                return Form(part.ends[-1], dialled)
            if len(digits) >= 7 or (is_cued and len(digits) >= 4):
                return Form(part.ends[-1], digits)
            if len(digits) == 5 and all(len(piece) == 1 for piece in part.pieces):
                return Form(part.ends[-1], digits)
    return None


def code(line: Line, at: int) -> Form | None:
    """A short row of digits, or one with letters."""
    row = _without_words(line, at, signs(line, at))
    if len(row.pieces) < 2 and not (row.pieces and line[at] in REPEATS and len(row.text) > 2):
        return None
    text, end = row.text, row.ends[-1]
    if text.isalpha():
        is_initials = all(line.said[line.owners[n]].text.endswith(".") for n in range(at, end))
        return None if is_initials else Form(end, text)
    if any(word in MULTIPLIERS for word in line.tokens[at:end]) and not _is_round(line, at, row):
        return _with_amount(line, at)
    if line[end] in _UNITS or line[end] in MULTIPLIERS:
        return None
    if line[end] == "point" and (line[end + 1] in DIGITS or line[end + 1] in SMALL):
        return None
    is_cued = is_labelled(line, at, end) or line.follows(at, _OF_CODES, 3)
    if text.isdigit():
        is_singly = all(len(set(piece)) == 1 for piece in row.pieces) and not any(
            SMALL.get(word, 0) > 9 for word in line.tokens[at:end]
        )
        is_code = is_singly and len(text) >= _SHORTEST_CODE and not _is_counting(row)
        is_written = all(word.isdigit() for word in line.tokens[at:end])
        return Form(end, text) if (is_code or is_cued) and not is_written else None
    if not re.search("[A-Z]", text):
        return Form(end, text) if is_cued or len(text) > 5 else None
    if len(row.pieces) == 2 and row.pieces[0].isalpha() and is_counted(line[end]):
        is_quarter = re.fullmatch("Q[1-4]|H[12]", text)
        return Form(end, text) if is_quarter else None
    postcode = _POSTCODE.fullmatch(text)
    is_postal = postcode and (not is_cued or line.follows(at, ("postcode", "postal", "post"), 4))
    return Form(end, " ".join(filter(None, postcode.groups())) if postcode and is_postal else text)


def spelling(line: Line, at: int) -> Form | None:
    """Letters that a model has written with a mark after each."""
    row = signs(line, at, across_marks=True)
    marked = [piece for piece in row.pieces[1::2] if not piece.isalnum()]
    is_spelt = row.text.isalpha() and len(marked) == len(row.text) - 1 >= 2
    is_cued = line.follows(at, ("spelled", "spelt", "spell", "spelling"), 4)
    is_list = _is_counting(row) or line[row.ends[-1] if row.ends else at] in ("and", "or")
    if is_spelt and (is_cued or (len(row.text) > 3 and not is_list)):
        return Form(row.ends[-1], row.text)
    return None


def _is_prefix(line: Line, at: int) -> bool:
    """Whether a model has written the first letters of a code as one word."""
    is_spelt = line.text(at).isupper() and line[at].islower() and line[at].isalpha()
    return is_spelt and len(line[at]) <= 3 and line.follows(at, _OF_CODES - {line[at]}, 2)


def _sign(line: Line, at: int, before: str) -> str:
    """The letter O is a zero unless it stands among letters."""
    word = line[at]
    if word != "o":
        return DIGITS.get(word) or word.upper()
    after = line[at + 1]
    is_beside_letter = before.isalpha() or (is_letter(after) and after != "o")
    is_beside_digit = before.isdigit() or is_numeric(after) or after in ZEROS[:2]
    return "0" if is_beside_digit and not is_beside_letter else "O"


def _without_words(line: Line, at: int, row: Signs) -> Signs:
    """At either end, "a", "I" and "oh" may be the words. It is empty if the first is."""
    if len(row.pieces) < 2 or line.is_acronym(row.text.lower()) or _POSTCODE.fullmatch(row.text):
        return row
    if row.pieces[-1] in ("A", "I") and not line.is_mark(row.ends[-1]):
        rest = row.cut(0, -1)
        is_article = line.text(row.ends[-1] - 1) == "a" and line.text(at).isupper()
        if is_article or len(rest.pieces) == 1 or rest.text.isdigit() or _is_known(line, rest):
            row = rest
    is_cued = line[at - 1] in _BEFORE_LETTERS or line.follows(at, _OF_CODES, 2)
    if line[at] == "oh":
        is_word = len(row.text) <= _SHORTEST_CODE
    elif line[at] in ("a", "i"):
        rest, is_article = row.cut(1), line.text(at) == "a" and line.text(at + 1).isupper()
        is_amount = re.fullmatch("[AI]*[0-9]*[A-Z]?", rest.text)
        is_word = bool(is_article or is_amount or _is_known(line, rest))
        is_cued = is_cued and not (line[at - 1] == "is" and rest.text.isdigit())
    else:
        is_word = False
    return row.cut(0, 0) if is_word and not is_cued else row


def _is_known(line: Line, row: Signs) -> bool:
    return row.text in ("US", "IT") or line.is_acronym(row.text.lower())


def _is_round(line: Line, at: int, row: Signs) -> bool:
    """Whether its hundreds only stand for zeros, as in "two two one hundred"."""
    end = row.ends[-1]
    count = sum(word in MULTIPLIERS for word in line.tokens[at:end])
    is_long = len(row.pieces) > 3 and row.text.isdigit()
    return is_long and count == 1 and line[end - 1] in MULTIPLIERS and line[end] != "and"


def _with_amount(line: Line, at: int) -> Form | None:
    """As in "A three hundred and eighty"."""
    end = at
    while is_letter(line[end]):
        end += 1
    number = whole(line, end) if end > at else None
    if not number or line[number.end] in _UNITS or is_counted(line[number.end]):
        return None
    return Form(number.end, "".join(line.tokens[at:end]).upper() + str(number.value))


def _with_sound_alike(line: Line, row: Signs, is_cued: bool) -> Signs:
    """With a "two" that was taken for "to", if just that makes a whole code."""
    place = line.past_mark(row.ends[-1])
    if digit := SOUND_ALIKE.get(line[place]):
        rest = signs(line, place + 1, across_marks=True, letters=False)
        sizes = len(row.text), len(rest.text)
        lengths = (5, 7, 10) if is_cued else (10,)
        is_range = abs(sizes[0] - sizes[1]) <= (sum(sizes) < 9) or 7 in sizes or not sizes[1]
        is_singly = all(len(piece) == 1 for piece in (*row.pieces, *rest.pieces))
        if sum(sizes) + 1 in lengths and is_singly and not is_range:
            return Signs(
                [*row.pieces, str(digit), *rest.pieces], [*row.ends, place + 1, *rest.ends]
            )
    return row


def _is_one_code(line: Line, at: int, row: Signs, is_cued: bool) -> bool:
    """As against an amount, a list of numbers, or counting."""
    end, words = row.ends[-1], line.tokens[at : row.ends[-1]]
    number = whole(line, at, across_marks=True)
    if (number and number.end >= end) or line[end] in _UNITS or is_numeric(line[end]):
        return False
    if line[end] == "point" or (line[end] == "and" and words[-1] in MULTIPLIERS):
        return False
    # "Eight hundred five" may be 805, but a number that is free to call has the zeros.
    is_open = any(a in MULTIPLIERS and b not in (COMMA, STOP) for a, b in pairwise(words))
    if is_open and not re.fullmatch("1?[89]00[0-9]{7}", row.text):
        return False
    groups = re.split("[, ]", "".join(row.pieces))
    is_singly = all(SMALL.get(word, 0) < 10 and not word[1:].isdigit() for word in words)
    if len(groups) > 1 and not is_cued:
        sizes = [len(group) for group in groups]
        is_dialled = sizes[-2:] == [3, 4] or sizes in ([3, 7], [6, 4], [3, 3, 2, 2])
        if not (is_dialled or (is_singly and " " not in row.pieces and len(row.text) != 6)):
            return False
    if is_cued:
        return is_singly or len(groups) == 1 or len(row.text) in (7, 10, 11)
    is_paired = len(row.pieces[0]) != 2 and bool(_dialled(row.text))
    return not _is_counting(row) and (is_singly or is_paired)


def _is_counting(row: Signs) -> bool:
    values = [int(piece, 36 if piece.isalpha() else 10) for piece in row.pieces if piece.isalnum()]
    return {after - before for before, after in pairwise(values)} in ({1}, {-1})


def _dialled(digits: str) -> str | None:
    """A telephone number written in North America's manner, if it has that length."""
    match = re.fullmatch(
        "(?:(1)?([1-9][0-9]{2}))?([1-9][0-9]{2}|(?<=...)[0-9]{3})([0-9]{4})", digits
    )
    return "-".join(filter(None, match.groups())) if match else None
