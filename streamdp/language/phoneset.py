"""The usual spellings of English phones: ARPAbet in either case, with stress digits, and IPA."""

import re
from collections.abc import Sequence

# The first IPA spelling of each phone is the usual one; the others are its near neighbours.
_TABLE = """
AA ɑ ɒ, AE æ, AH ə ʌ ɐ AX, AO ɔ, AW aʊ, AY aɪ, B b, CH t͡ʃ tʃ ʧ, D d, DH ð, EH ɛ, ER ɝ ɚ ɜ AXR,
EY eɪ, F f, G g ɡ, HH h, IH ɪ ɨ IX, IY i, JH d͡ʒ dʒ ʤ, K k, L l ɫ, M m, N n, NG ŋ, OW oʊ əʊ, OY ɔɪ,
P p, R ɹ r, S s, SH ʃ, T t, TH θ, UH ʊ, UW u, V v, W w, Y j, Z z, ZH ʒ
"""
SPELLINGS = {row.split()[0]: row.split()[1:] for row in _TABLE.split(",")}
"""Each ARPAbet phone's other names."""
_ARPABET = {name: phone for phone, names in SPELLINGS.items() for name in [phone, *names]}

# What an English phone set has for sounds that it lacks.
_NEAREST = {"a": "AA", "e": "EH", "o": "OW", "x": "K", "β": "V", "ɾ": "T", "ĩ": "IY", "ɣ": "G"}
_STRESS_AND_LENGTH = re.compile(r"[ˈˌː]|(?<=\D)[012]$")


def find_phone(name: str, names: Sequence[str]) -> int | None:
    """The index in `names` of the phone `name`, however either is spelt."""
    bare = _STRESS_AND_LENGTH.sub("", name)
    for spelling in (name, bare):
        if spelling in names:
            return names.index(spelling)
    phone = _ARPABET.get(bare) or _ARPABET.get(bare.upper()) or _NEAREST.get(bare)
    others = [phone, *SPELLINGS[phone], phone.lower()] if phone else []
    for spelling in [*others, name.upper(), name.lower(), bare.upper(), bare.lower()]:
        if spelling in names:
            return names.index(spelling)
    return None
