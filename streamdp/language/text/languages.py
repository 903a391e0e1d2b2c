"""Languages by their BCP 47 tags, such as de or pt-BR. Where a tag may be None, it is not known.

The facts come from Unicode's CLDR by way of Babel, which English never has to load.
"""

import re
import unicodedata
from functools import cache

from streamdp.errors import RequestError

ENGLISH, UNDETERMINED = "en", "und"

_TAG = re.compile(r"([a-z]{2,3})((?:-[a-z0-9]{1,8}){0,6})")
_SAME = {"nb": "no", "nn": "no"}
"""Written standards of one spoken language."""
_DOTLESS = ("tr", "az", "crh", "gag")
"""In these, I is the capital of ı, and İ that of i."""
_LOWER_I, _UPPER_I = str.maketrans("Iİ", "ıi"), str.maketrans("ıi", "Iİ")

_ENGLISH_WORDS = """the and of to that it you for with this are have be not they what my your from
at on or by he she we i"""
_OTHER_WORDS = """der das und ist nicht ein eine ich mit auf sie wir zu von le les et est une des du
dans pas je nous vous que qui el los las y una por con para del es il che di per sono gli uma um com
het een van ik niet och att jag og ikke jeg ja ei nie jest bir ve bu yang dan ini"""
_LEAST_FOREIGN_SHARE = 0.1
_SAMPLE_CHARACTERS = 200_000


def language_tag(given: str, option: str = "--language") -> str:
    """The standard form of a tag, a locale or an English name: de_DE.UTF-8, DE, deu or German."""
    if tag := _standard(given):
        code = primary(tag)
        if code == ENGLISH or len(code) == 3 or code in _names():
            return tag
    from babel.core import get_global

    spoken_there = get_global("likely_subtags").get(f"und_{given.strip().upper()}")
    example = spoken_there.partition("_")[0] if spoken_there else "en, de or pt-BR"
    raise RequestError(f"{option} takes a code such as {example}, not {given[:40]!r}")


def primary(tag: str) -> str:
    """A tag's language, without its script and region."""
    return tag.partition("-")[0]


def is_english(tag: str | None) -> bool:
    """Whether English rules apply. They do unless another language is named."""
    return tag is None or primary(tag) == ENGLISH


def is_same(asked: str, tag: str) -> bool:
    """Whether a code or a name from a client means this language. A region does not matter."""
    codes = [primary(_standard(each) or each) for each in (asked, tag)]
    return len({_SAME.get(code, code) for code in codes}) == 1


def english_name(tag: str) -> str:
    code = primary(tag)
    return "English" if code == ENGLISH else _names().get(code, code)


def lowered(text: str, tag: str | None) -> str:
    """Unlike `casefold`, it keeps ß."""
    if tag and primary(tag) in _DOTLESS:
        text = unicodedata.normalize("NFC", text).translate(_LOWER_I)
    return text.lower()


def uppered(text: str, tag: str | None) -> str:
    """ß stays, since nothing could bring it back from SS."""
    if tag and primary(tag) in _DOTLESS:
        text = text.translate(_UPPER_I)
    return "ß".join(part.upper() for part in text.split("ß"))


def is_plainly_foreign(text: str) -> bool:
    """Whether it is mostly in another script, or has the accents and the short words of other
    languages and few of English. A list of English names or commands has neither."""
    words = re.findall(
        r"[^\W\d_]+", unicodedata.normalize("NFC", text[:_SAMPLE_CHARACTERS].lower())
    )
    letters = "".join(words)
    if 2 * sum("\u0370" <= c < "\u1e00" or c >= "\u1f00" for c in letters) > len(letters):
        return True
    english, others = set(_ENGLISH_WORDS.split()), set(_OTHER_WORDS.split())
    foreign = sum(word in others or not word.isascii() for word in words)
    return foreign > max(3 * sum(w in english for w in words), _LEAST_FOREIGN_SHARE * len(words))


def _standard(given: str) -> str | None:
    text = re.sub(r"[.@].*", "", given.strip().lower()).replace("_", "-")
    match = _TAG.fullmatch(text)
    if text == "english" or (match and match[1] == ENGLISH):
        code = ENGLISH
    elif match:
        from babel.core import get_global

        code = get_global("language_aliases").get(match[1], match[1]).replace("_", "-")
    else:
        return _codes().get(text)
    subtags = match[2].split("-")[1:] if match else []
    cased = [{2: part.upper(), 4: part.title()}.get(len(part), part) for part in subtags]
    return "-".join([primary(code), *cased]) if cased else code


@cache
def _names() -> dict[str, str]:
    from babel import Locale

    return {code: name for code, name in Locale("en").languages.items() if "_" not in code}


@cache
def _codes() -> dict[str, str]:
    return {name.lower(): code for code, name in _names().items()}
