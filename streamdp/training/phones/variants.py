"""Lists the default model's pronunciation variants.

The conformer was trained on a G2P network's spellings, some of them odd ("to" is T OW), and it
emits them. So the likeliest words get that network's pronunciation beside the dictionary's.
"""

import string

import numpy as np

from streamdp.language.lexicon.dictionary import read_dictionary
from streamdp.language.lexicon.g2p import guess_all
from streamdp.language.lexicon.phoneset import SPELLINGS, find_phone
from streamdp.language.ngram.files import read_lm
from streamdp.models.conformer import FOREIGN
from streamdp.models.packaged import DATA, DICTIONARY, TRIGRAM

LIKELIEST_WORDS = 30_000
"""Among rarer words, the conformer says the dictionary's form as often as the variant."""
ALWAYS_LISTED = 4000
"""These are listed even if the default dictionary agrees, for the sake of users' dictionaries."""


def write_variants() -> None:
    """Replace the packaged variants.dict."""
    ngrams, dictionary = read_lm(TRIGRAM.path(), print), read_dictionary(DICTIONARY.path())
    unigrams, names = ngrams.orders[0], [*SPELLINGS, *FOREIGN]
    order = np.argsort(-unigrams.log_prob, kind="stable")[:LIKELIEST_WORDS]
    likeliest = [ngrams.words[word] for word in unigrams.words[order, 0]]
    listed = {*likeliest[:ALWAYS_LISTED], *string.ascii_lowercase}

    def is_new(word: str, phones: list[str]) -> bool:
        labels = (find_phone(phone, names) for phone in phones)
        spelt = tuple(names[label] for label in labels if label is not None)
        return all(spelt != known for known, _ in dictionary.get(word, ()))

    guesses = guess_all(sorted(word for word in {*listed, *likeliest} if "." not in word))
    lines = [
        f"{word} {' '.join(phones)}\n"
        for word, phones in guesses.items()
        if phones and (word in listed or is_new(word, list(phones)))
    ]
    (DATA / "variants.dict").write_text("".join(lines), encoding="utf-8")
