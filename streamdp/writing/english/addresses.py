"""E-mail and web addresses."""

import re

from streamdp.writing.english.cardinals import is_numeric, whole
from streamdp.writing.english.codes import signs
from streamdp.writing.english.words import DETERMINERS, FUNCTION_WORDS
from streamdp.writing.line import COMMA, STOP, Form, Line, words_in

JOINERS = {"dot": ".", "dash": "-", "hyphen": "-", "underscore": "_"}
_ENDINGS = words_in(
    """com org net edu gov mil int info biz io ai co dev app me tv us uk ca au nz ie de fr es it nl
    be ch at se no dk fi pl cz pt ru ua eu in jp cn br mx za xyz tech online"""
)
_OF_MAIL = words_in(
    "email emails emailed mail address addresses write contact send sent forward reach message cc"
)
_MAIL_HOSTS = words_in("gmail hotmail outlook yahoo icloud aol protonmail proton fastmail gmx")
_ROLES = words_in("info support sales help admin contact hello office billing jobs press team")
_PART = re.compile(r"[a-z0-9]+(?:[._/-][a-z0-9]+)*")
_RUN_TOGETHER = re.compile("(dot|underscore)([a-z]{3,})")
_MOST_TOKENS = 40


def mailbox(line: Line, at: int) -> Form | None:
    """The name must plainly start here: in "john smith at …" it may be one word or two."""
    before = line[at - 1].lower()
    is_start = line.is_mark(at - 1) or before in FUNCTION_WORDS or before in _OF_MAIL
    is_joined = line[at + 1] in JOINERS or re.search("[._]", line[at])
    if not is_joined and (not is_start or line[at] in _OF_MAIL - _ROLES):
        return None
    if line[at] in FUNCTION_WORDS - {"a", "i"} or not (name := _dotted(line, at, is_name=True)):
        return None
    sign = name.end + (line[name.end] == COMMA)
    if line[sign] != "at" or not (host := _host(line, sign + 1)):
        return None
    assert name.text and host.text
    is_mail = not name.text.isalpha() or name.text in _ROLES or line.follows(at, _OF_MAIL, 6)
    is_mail = is_mail or host.text.partition(".")[0] in _MAIL_HOSTS
    is_mail = is_mail and not host.text.startswith("www.") and name.text not in ("a", "i")
    is_noun = before in DETERMINERS and name.text.isalpha()
    if line[at - 1] == STOP and line.is_name(at - 2) and line.follows(at - 2, _OF_MAIL, 3):
        return Form(sign + 1, None)  # The model may have taken a "dot" for a full stop.
    return Form(host.end, f"{name.text}@{host.text}") if is_mail and not is_noun else None


def site(line: Line, at: int) -> Form | None:
    scheme, first = "", at
    part = _part(line, at)
    if part and part.text in ("http", "https") and line.says(part.end, "colon", "slash", "slash"):
        scheme, first = f"{part.text}://", part.end + 3
    if line[first] in FUNCTION_WORDS - {"a", "i"} or not (host := _host(line, first)):
        return None
    text, end = f"{scheme}{host.text}", host.end
    if text.startswith("a."):
        return None  # As in "a dot com company".
    while line[slash := end + (line[end] == "forward")] == "slash":
        if not (step := _dotted(line, slash + 1)):
            break
        text, end = f"{text}/{step.text}", step.end
    return Form(end, text)


def _host(line: Line, at: int) -> Form | None:
    host = _dotted(line, at)
    if not host or not host.text:
        return None
    name, _, ending = host.text.partition("/")[0].rpartition(".")
    is_word = line[host.end - 1] in FUNCTION_WORDS and not line.is_mark(host.end)  # A red dot in…
    return host if name and ending in _ENDINGS and not is_word else None


def _dotted(line: Line, at: int, is_name: bool = False) -> Form | None:
    """Parts with "dot" or the like between them. A name may end in a number."""
    if not (part := _part(line, at)):
        return None
    text, end = part.text or "", part.end
    while end < at + _MOST_TOKENS:
        word = line[end].lower()
        if word in JOINERS and (part := _part(line, end + 1)):
            text, end = f"{text}{JOINERS[word]}{part.text}", part.end
        elif is_name and (both := _RUN_TOGETHER.fullmatch(word)):
            text, end = f"{text}{JOINERS[both[1]]}{both[2]}", end + 1
        elif is_numeric(word) and is_name and (part := _part(line, end)):
            text, end = f"{text}{part.text}", part.end
        elif is_name and len(text) == 1 and text not in "ai" and (part := _part(line, end)):
            if word == "at":
                break
            text, end = f"{text}{part.text}", part.end
        else:
            break
    return Form(end, text)


def _part(line: Line, at: int) -> Form | None:
    if (number := whole(line, at)) and number.value >= 100:
        return Form(number.end, str(number.value))
    row = signs(line, at)
    count = next((n for n, piece in enumerate(row.pieces) if not piece.isalnum()), len(row.pieces))
    if count:
        return Form(row.ends[count - 1], row.cut(0, count).text.lower())
    word = line[at].lower()
    return Form(at + 1, word) if _PART.fullmatch(word) and word not in JOINERS else None
