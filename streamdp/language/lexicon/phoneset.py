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

# What an English phone set has for sounds that it lacks, and for TIMIT's and eSpeak's allophones.
_NEAREST = {"a": "AA", "e": "EH", "o": "OW", "x": "K", "β": "V", "ɾ": "T", "ĩ": "IY", "ɣ": "G"}
_NEAREST |= {"dx": "T", "el": "L", "em": "M", "en": "N", "eng": "NG", "nx": "N", "hv": "HH"}
_NEAREST |= {"ux": "UW", "ax-h": "AH", "ᵻ": "IH", "ʔ": "T", "ʍ": "W"}
# Stress, length, aspiration, syllabicity, and Kaldi's place in the word.
_DETAIL = re.compile(r"[ˈˌːʰ\u0329]|(?<=\D)[012](?:_[BEIS])?$|(?<=.)_[BEIS]$")

BOUNDARY = "|"
BOUNDARIES = frozenset((BOUNDARY, "<wb>", "<space>", "#", "_", "▁", " "))
SILENCES = frozenset(
    ("-", "", "<eps>", "<blank>", "<blk>", "sil", "<sil>", "sp", "spn", "+spn+", "nsn", "+nsn+")
) | {"pau", "epi", "h#", "bcl", "dcl", "gcl", "kcl", "pcl", "tcl", "ˈ", "ˌ"}
"""The names, in lower case, that stand for no phone."""

_IPA = sorted((n for n in [*_ARPABET, *_NEAREST] if not n.isascii() or len(n) == 1), key=len)
_IPA_PHONE = re.compile("|".join(name for name in _IPA[::-1] if not name.isupper()))
_NOT_SOUNDS = re.compile(r"[ˈˌːʰ\u0329/\[\].,!?]")


def find_phone(name: str, names: Sequence[str]) -> int | None:
    """The index in `names` of the phone `name`, however either is spelt."""
    bare = _DETAIL.sub("", name)
    for spelling in (name, bare):
        if spelling in names:
            return names.index(spelling)
    phone = _ARPABET.get(bare) or _ARPABET.get(bare.upper()) or _NEAREST.get(bare.lower())
    others = [phone, *SPELLINGS[phone], phone.lower()] if phone else []
    for spelling in [*others, name.upper(), name.lower(), bare.upper(), bare.lower()]:
        if spelling in names:
            return names.index(spelling)
    return None


def split_phones(line: str) -> list[str]:
    """Phones with spaces between them, or English IPA with spaces only between its words."""
    if not line.isascii():
        words = _NOT_SOUNDS.sub("", line).split()
        phones = [_IPA_PHONE.findall(word) for word in words]
        if max(map(len, phones), default=0) > 2 and list(map("".join, phones)) == words:
            return [phone for word in phones for phone in (BOUNDARY, *word)][1:]
    return re.findall(r"[^\s|]+|\|", line)


def is_english(name: str) -> bool:
    """Whether it names a phone of English, a word boundary or a silence."""
    return name in BOUNDARIES or name.lower() in SILENCES or find_phone(name, _NAMES) is not None


_NAMES = list(SPELLINGS)
