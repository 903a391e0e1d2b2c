"""Regenerates the default model's variants: `python -m streamdp.training.variants`.

The conformer was trained on a G2P network's spellings, some of them odd ("to" is T OW), and it
emits them. So the likeliest words get that network's pronunciation beside the dictionary's.
"""

import string

import numpy as np

from streamdp.language.g2p import guess_all
from streamdp.language.sphinx_lm import read_sphinx_lm
from streamdp.models.packaged import DATA, TRIGRAM

LIKELIEST_WORDS = 4000


def main() -> None:
    ngrams = read_sphinx_lm(TRIGRAM.path())
    unigrams = ngrams.orders[0]
    likeliest = unigrams.words[np.argsort(-unigrams.log_prob, kind="stable")[:LIKELIEST_WORDS], 0]
    words = {ngrams.words[word] for word in likeliest} | set(string.ascii_lowercase)
    guesses = guess_all(sorted(word for word in words if "." not in word))
    lines = [f"{word} {' '.join(phones)}\n" for word, phones in guesses.items() if phones]
    (DATA / "variants.dict").write_text("".join(lines), encoding="utf-8")


if __name__ == "__main__":
    main()
