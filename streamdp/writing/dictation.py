"""Spoken punctuation: "comma" and "new line" become what they name."""

from collections.abc import Sequence

from streamdp.language.text.languages import ENGLISH
from streamdp.writing.line import words_in
from streamdp.writing.marks import capitalised, has_stop, split, with_mark

_MARKS = ",", ".", "?", "!", ":", ";", "\n", "\n\n"
_NAMES = {
    "en": "comma, commer, comer / period, full stop / question mark"
    " / exclamation mark, exclamation point / colon"
    " / semicolon, semi colon / new line, newline / new paragraph",
    "de": "komma / punkt / fragezeichen / ausrufezeichen / doppelpunkt / semikolon / neue zeile"
    " / neuer absatz",
    "fr": "virgule / point / point d'interrogation / point d'exclamation / deux points"
    " / point virgule / à la ligne, nouvelle ligne / nouveau paragraphe",
    "es": "coma / punto / signo de interrogación / signo de exclamación / dos puntos / punto y coma"
    " / nueva línea / nuevo párrafo",
}
_COMMANDS = {
    code: {
        tuple(name.split()): mark
        for mark, names in zip(_MARKS, table.split("/"), strict=True)
        for name in names.split(",")
    }
    for code, table in _NAMES.items()
}
USUAL_COMMANDS = "comma", "period", "full stop", "question mark", "new line", "new paragraph"
"""In dictation these are far commoner than any model expects, so they are favoured as phrases."""
_LONGEST = 3
_ARTICLES = {
    "en": words_in("a an the my your his their our each every any same"),
    "de": words_in("der den dem das ein einen einem eine die diesem"),
    "fr": words_in("le la un une ce du au"),
    "es": words_in("el la un una este ese al del en"),
}
"""After one of these, the name is an ordinary word: "a period", "the new line"."""
_KINDS_OF_PERIOD = words_in(
    """time trial grace waiting notice long short brief reporting cooling billing transition
    probation probationary day week month year"""
)
_COMMON_OPENERS = words_in(
    """the a an and but or so we you he she it they this that there how what when where why who
    which please thank thanks if as is are can could would will do let's it's we're you're my our"""
)
"""A model that ended its sentence at the word "comma" gave the next one a capital."""


def dictated(words: Sequence[str], shares: Sequence[str], code: str) -> list[str]:
    """The shares with the marks. Those that the model put beside a spoken one give way to it."""
    code = code if code in _COMMANDS else ENGLISH
    shares, commands = list(shares), _COMMANDS[code]
    at, last, is_spoken = 0, None, False
    while at < len(words):
        size = _command_size(words, shares, at, code)
        if not size:
            if shares[at]:
                if is_spoken and last is not None:
                    is_first = shares[last][-1] in ".?!\n"
                    shares[at] = (capitalised if is_first else inside_sentence)(shares[at])
                last, is_spoken = at, False
            at += 1
            continue
        mark = commands[_name(words[at : at + size])]
        shares[at : at + size] = [""] * size
        if last is None:
            last, shares[at] = at, mark
        elif is_spoken or (mark.isspace() and has_stop(split(shares[last])[2])):
            shares[last] += mark
        else:
            shares[last] = with_mark(shares[last], mark)
        at, is_spoken = at + size, True
    return shares


def _name(words: Sequence[str]) -> tuple[str, ...]:
    return tuple(" ".join(words).replace("-", " ").split())


def _command_size(words: Sequence[str], shares: Sequence[str], at: int, code: str) -> int:
    """A word that is part of a number, as "Komma" may be, has no share of its own."""
    sizes = range(min(_LONGEST, len(words) - at), 0, -1)
    size = next((n for n in sizes if _name(words[at : at + n]) in _COMMANDS[code]), 0)
    if not size or not shares[at]:
        return 0
    before = words[at - 1] if at and not split(shares[at - 1])[2] else ""
    after = words[at + size] if at + size < len(words) else ""
    is_noun = before in _ARTICLES[code] and shares[at - 1] != "A"
    if words[at] == "period" and not split(shares[at])[2]:
        is_noun = is_noun or (after == "of" and words[at + 2 : at + 3] != ["course"])
        is_noun = is_noun or (before in _KINDS_OF_PERIOD and after in ("is", "was", "ends", "has"))
    if words[at] == "period" and before in ("trial", "grace", "waiting", "probationary"):
        is_noun = True
    return 0 if is_noun else size


def inside_sentence(share: str) -> str:
    """The share without a capital that only began a sentence."""
    return share.lower() if split(share)[1].lower() in _COMMON_OPENERS else share
