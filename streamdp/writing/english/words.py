"""The kinds of English words that say how a number beside them is meant."""

from streamdp.language.text.dates import MONTHS
from streamdp.writing.line import COMMA, STOP, Line, words_in

WEEKDAYS = words_in("monday tuesday wednesday thursday friday saturday sunday")
DETERMINERS = words_in(
    "a an the this that these those my your his her its our their each every any some which what no"
)
PRONOUNS = words_in(
    """i you he she it we they me him us them there i'm i'll i've i'd it's that's he's she's we're
    we'll we've you're you'll they're they'll there's"""
)
PREPOSITIONS = words_in(
    """of in on at to for from by with without about around after before until till since between
    through over under into onto per plus including via during than as like near"""
)
AUXILIARIES = words_in(
    """is are was were am be been has have had do does did will would can could shall should must
    might may not don't doesn't didn't won't can't"""
)
FUNCTION_WORDS = (
    DETERMINERS
    | PRONOUNS
    | PREPOSITIONS
    | AUXILIARIES
    | words_in(
        """and or but so if when while because then now here please too also again only just
        instead though right okay thanks uh um who where how"""
    )
)
MEASURES = frozenset(
    prefix + unit + plural
    for prefixes, units in (
        (
            ("", "kilo", "centi", "milli", "micro", "nano", "mega", "giga", "tera"),
            "meter metre gram liter litre watt volt amp byte hertz joule",
        ),
        (("",), "kilo mile yard acre hectare ounce gallon ton tonne degree calorie decibel mph"),
        (("milli", "micro", "nano"), "second"),
        (("mega", "giga"), "bit"),
    )
    for prefix in prefixes
    for unit in units.split()
    for plural in ("", "s")
) | words_in("feet inches pounds cents pence yen rupees francs pesos")
"""Even a small number of these is written in digits."""
SPANS = words_in("second minute hour day week month year mile foot inch page point pound story")
"""A number before one of these in the singular makes an adjective: a 30-second break."""
_UNCOUNTED = words_in("was is has its his this as us plus does yes thus perhaps always towards")
_IRREGULAR_PLURALS = words_in("people men women children feet percent")


def is_month(word: str) -> bool:
    return word.lower() in MONTHS


def is_counted(word: str) -> bool:
    """Whether it looks like a plural, which a number before it would count."""
    is_plural = word.endswith("s") and not word.endswith(("ss", "'s")) and word not in _UNCOUNTED
    return is_plural or word in _IRREGULAR_PLURALS


def ends_phrase(line: Line, at: int) -> bool:
    """Whether this token cannot be what a number before it counts."""
    return line[at] in (COMMA, STOP) or line[at] in FUNCTION_WORDS
