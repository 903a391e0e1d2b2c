"""Holds a network that spells many languages to one, by penalties on its tokens."""

import unicodedata
from functools import lru_cache

import numpy as np

from streamdp.kernels.compiling import Floats, frozen
from streamdp.language.text.languages import primary
from streamdp.language.tokens import is_special

FOREIGN_LETTER_PENALTY = 4.0
"""Nats, for a letter of the right script that the language lacks. A name can still have one."""
_NEVER = 1e4

_LATIN, _CYRILLIC = "abcdefghijklmnopqrstuvwxyz", "абвгдежзийклмнопрстуфхцчшщьюя"
_ACCENTED = {
    "cs": "áčďéěíňóřšťúůýž",
    "da": "åæéø",
    "de": "äöüß",
    "en": "",
    "es": "áéíñóúü",
    "et": "äõöüšž",
    "fi": "åäöšž",
    "fr": "àâæçéèêëîïôœùûüÿ",
    "hr": "čćđšž",
    "hu": "áéíóöőúüű",
    "it": "àèéìòóù",
    "lt": "ąčęėįšųūž",
    "lv": "āčēģīķļņšūž",
    "mt": "àċèġħìòùż",
    "nl": "áéèëíïóöúü",
    "pl": "ąćęłńóśźż",
    "pt": "àáâãçéêíóôõú",
    "ro": "ăâîșț",
    "sk": "áäčďéíĺľňóôŕšťúýž",
    "sl": "čšž",
    "sv": "åäéö",
}
ALPHABETS = {code: _LATIN + letters for code, letters in _ACCENTED.items()} | {
    "bg": _CYRILLIC + "ъ",
    "ru": _CYRILLIC + "ёъыэ",
    "uk": _CYRILLIC + "ґєії",
    "el": "αβγδεζηθικλμνξοπρστυφχψωςάέήίόύώϊϋΐΰ",
}


@lru_cache(64)
def penalties(tokens: tuple[str, ...], blank: int, language: str | None) -> Floats:
    """For each token. Markers such as `<pad>` and letters of another script are ruled out."""
    found = np.array([_NEVER * (name[:1] == "<" and is_special(name)) for name in tokens], "f4")
    if alphabet := language and ALPHABETS.get(primary(language)):
        for label, name in enumerate(tokens):
            for letter in filter(str.isalpha, set(name.lower()).difference(alphabet)):
                is_akin = _script(letter) == _script(alphabet[0])
                found[label] = max(found[label], FOREIGN_LETTER_PENALTY if is_akin else _NEVER)
    found[blank] = 0
    return frozen(found)


def _script(letter: str) -> str:
    return unicodedata.name(letter, "").partition(" ")[0]
