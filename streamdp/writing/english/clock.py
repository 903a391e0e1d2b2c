"""Times of day."""

import re

from streamdp.writing.english.cardinals import ZEROS, below_hundred, is_numeric, two_digits
from streamdp.writing.english.words import WEEKDAYS, ends_phrase
from streamdp.writing.line import Form, Line, words_in

_DAYS = WEEKDAYS | words_in("today tomorrow tonight yesterday daily sharp")
_OF_TIME = _DAYS | words_in(
    """time clock alarm reminder remind wake meet meeting appointment call lunch dinner breakfast
    class train bus flight ferry leave leaves left leaving depart departs arrive arrives arrived
    lands start starts started begin begins ends open opens closes schedule scheduled booked
    reservation table home back ready due there morning afternoon evening night"""
)
_OF_PRICE = words_in(
    """sell sells sold selling buy bought price priced prices valued trade trades traded trading
    shares stock cost costs rate look looking looked bake oven"""
)
_WEAK_CUES = words_in("by for from to around about before after between and is was now")
"""These come before a time only in a sentence that is about one."""
_IN_DIGITS = re.compile(r"([012]?[0-9])[.:]?([0-5][0-9])")
_WITH_HALF = re.compile(r"([0-9][0-9.:]{0,4})([ap])\.?m\.?")


def time(line: Line, at: int) -> Form | None:
    if glued := _WITH_HALF.fullmatch(line[at]):
        digits = _IN_DIGITS.fullmatch(glued[1])
        return Form(at + 1, f"{':'.join(digits.groups()) if digits else glued[1]} {glued[2]}.m.")
    if not (reading := _hours_and_minutes(line, at)):
        return None
    hours, minutes, end = reading
    text = hours if minutes is None else f"{hours}:{minutes:02}"
    if 1 <= int(hours) <= 12:
        if half := _half_of_day(line, end):
            return Form(half.end, f"{text} {half.text}")
        if minutes is None and (line[end] == "o'clock" or line.says(end, "o", "clock")):
            return Form(end + 1 + (line[end] == "o"), f"{text} o'clock")
    if minutes is None or is_numeric(line[end]):
        return None
    if end == at + 1 and not (_is_in_day(line, end) and "." in line[at]):
        return None  # The model's own digits may be a price or a count.
    return Form(end, text) if _is_time(line, at, end, int(hours)) else None


def _hours_and_minutes(line: Line, at: int) -> tuple[str, int | None, int] | None:
    if digits := _IN_DIGITS.fullmatch(line[at]):
        return digits[1], int(digits[2]), at + 1
    is_padded = line[at] in ZEROS
    if not (hours := below_hundred(line, at + is_padded)) or hours.value > 23:
        return None
    text = f"{hours.value:02}" if is_padded else str(hours.value)
    if line.says(hours.end, "hundred", "hours") and line[at - 1] == "at":
        return text, 0, hours.end + 1
    after = line.past_mark(hours.end)
    minutes = two_digits(line, after)
    if minutes and minutes.value < 60 and (after == hours.end or _half_of_day(line, minutes.end)):
        return text, minutes.value, minutes.end
    return None if is_padded else (text, None, hours.end)


def _half_of_day(line: Line, at: int) -> Form | None:
    letters = line[at].lower().replace(".", "")
    if letters == "pm" or (letters == "am" and line[at + 1] != "i"):
        return Form(at + 1, f"{letters[0]}.m.")
    last = line.past_mark(at + 1)
    is_spelt = letters in ("a", "p") and line[last].lower() == "m"
    return Form(last + 1, f"{letters}.m.") if is_spelt else None


def _is_in_day(line: Line, at: int) -> bool:
    """Whether words such as "in the morning" follow."""
    part = at + (2 if line.says(at, "in", "the") else line[at] in ("this", "at", "on", "last"))
    is_part = part > at and line[part] in ("morning", "afternoon", "evening", "night")
    return is_part or line[part].lower() in _DAYS


def _is_time(line: Line, at: int, end: int, hours: int) -> bool:
    cue = line[at - 1]
    may_be_year = hours >= 15
    if _is_in_day(line, end) and (cue == "at" or not may_be_year):
        return True
    later = _hours_and_minutes(line, end + 1) if line[end] in ("to", "and", "or", "until") else None
    if later and hours <= 12 and _half_of_day(line, later[2]):
        return True
    if not (ends_phrase(line, end) or line[end] == "hours") or line.follows(at, _OF_PRICE, 5):
        return False
    is_about_time = line.follows(at, _OF_TIME, 10)
    if may_be_year:
        return cue == "at" and (is_about_time or hours > 20 or line[end] == "hours")
    return cue in ("at", "until", "till", "it's") or (is_about_time and cue in _WEAK_CUES)
