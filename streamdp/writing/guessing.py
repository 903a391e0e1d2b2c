"""Guesses the language of some words, for a model that hears many and does not say which."""

import re
from collections.abc import Iterable

from streamdp.language.text.languages import UNDETERMINED

_COMMONEST = {
    "en": """the and of to a in is it that you i we he she they was for on are with at this have
        be not my your what will from by or one two three four five six seven eight nine twenty
        thirty forty fifty hundred thousand please it's dollars percent""",
    "de": """der die das und ist nicht ein eine ich mit auf sie wir zu von in den dem es er im am
        um sind hat war für was an uhr kostet prozent zwei drei vier fünf null""",
    "fr": """le la les et est un une des du de dans pas je nous vous que qui il elle à a en pour
        sur au ce on ans c'est coûte deux trois quatre cinq six mille cent""",
    "es": """el la los las y un una por con para del es de en que no se a al lo su son hay años
        tiene cuesta dos tres cuatro cinco mil""",
    "it": """il la le lo i e è di che per sono gli un una in a con non del della si ha ho anni costa
        due tre quattro cinque""",
    "pt": """o a os as e é de do da dos que não um uma com para em no na por se são tem anos custa
        dois três quatro cinco mil""",
    "nl": """de het een van ik niet en is dat in op te zijn met voor er we je was om jaar kost twee
        drie vier vijf""",
    "pl": "i w na nie się to jest że z do o ten jak co ale od po za lat ma mam kosztuje dwa trzy",
    "ru": "и в не на что я с он это как по но она они мы к у из за был было лет",
    "uk": "і в не на що я з він це як по але вона вони ми до у та за був було років",
    UNDETERMINED: """och att det är som på jag inte för med har en i og at er ikke jeg til af ja on
        ei se että oli ta see az és hogy nem egy je se na že ten to v sa si da u su și în este nu cu
        ir yra kad un ar и на е да се от са за това ще""",
}
"""The last stands for the other languages of Europe, whose words no rules here should touch."""
_LETTERS = {
    "de": "ß",
    "es": "ñ",
    "pt": "[ãõ]",
    "pl": "[łżśźń]",
    "ru": "[ыэё]",
    "uk": "[іїєґ]",
    UNDETERMINED: "[åøæřěůőűășțėųāēīčšžα-ω]",
}
_WORDS = {code: set(words.split()) for code, words in _COMMONEST.items()}
_LANGUAGES_OF = {
    word: [code for code in _WORDS if word in _WORDS[code]]
    for word in set().union(*_WORDS.values())
}
_HABIT = 0.6
"""The language so far counts for nearly one telling word."""


def guess_language(words: Iterable[str], so_far: str) -> str:
    """A word that several languages have counts for less."""
    scores = dict.fromkeys(_COMMONEST, 0.0) | {so_far: _HABIT}
    for word in words:
        codes = _LANGUAGES_OF.get(word) or _by_letters(word)
        for code in codes:
            scores[code] += 1 / len(codes)
    return max(scores, key=scores.__getitem__)


def _by_letters(word: str) -> list[str]:
    if word.isascii():
        return []
    codes = [code for code, letters in _LETTERS.items() if re.search(letters, word)]
    return codes or (["ru", "uk"] if re.search("[а-я]", word) else [])
