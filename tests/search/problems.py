"""Random small decoding problems, and what is needed to solve them the slow way."""

import itertools

import numpy as np

from streamdp.acoustic.frames import Frames, regular_times
from streamdp.language.ngram.tables import NGrams, Order, compile_ngrams
from streamdp.language.tree import Pronunciation
from streamdp.search.settings import Settings

NO_PRUNING = {"beam": 1e9, "word_beam": 1e9, "max_active": 10**9, "graph_beam": 1e9}


def unpruned(**settings):
    return Settings(**NO_PRUNING | settings)


def random_lm(rng, words, order=3):
    """A back-off n-gram over w0, w1, ... with random gaps. `<s>` and `</s>` come last."""
    names = [f"w{i}" for i in range(words)] + ["<s>", "</s>"]
    orders = []
    for length in range(1, order + 1):
        rows = np.array(list(itertools.product(range(len(names)), repeat=length)), np.int32)
        rows = rows[rng.random(len(rows)) < (1 if length == 1 else 0.4)]
        log_probs, backoffs = -3 * rng.random((2, len(rows)), np.float32)
        orders.append(Order(rows, log_probs, backoffs * (length < order)))
    return compile_ngrams(NGrams(names, orders))


def random_lexicon(rng, lm, labels, longest=3):
    """Few labels, so there are homophones, shared prefixes and doubled labels."""

    def pronunciation():
        chosen = rng.choice(labels, rng.integers(1, longest + 1)).tolist()
        return Pronunciation(tuple(chosen), float(np.float32(-rng.random())))

    return [
        [] if word.startswith("<") else [pronunciation() for _ in range(rng.integers(1, 3))]
        for word in lm.words
    ]


def as_frames(scores):
    scores = np.asarray(scores, np.float32)
    return Frames(scores, regular_times(0, len(scores), 0.02), np.ones(len(scores), np.bool_))


def sentences(lattice):
    """The best score of every sentence in a graph, by following all its paths."""
    reached = [{(): 0.0}] + [{} for _ in lattice.times[1:]]
    for arc in lattice.arcs:
        word = (lattice.words[arc["word"]],) if arc["word"] >= 0 else ()
        for words, score in reached[arc["source"]].items():
            best = reached[arc["target"]].get(words + word, -np.inf)
            reached[arc["target"]][words + word] = max(best, score + arc["score"])
    return reached[-1]
