import random

import numpy as np

from streamdp.vocabulary.respelling import Respelling
from tests.lattice.samples import paths, random_lattice


def random_spellings(rng):
    """Each phrase marks its words with its own number, and some are spelt the model's way."""
    keys = sorted({tuple(rng.choices("ab", k=rng.randint(1, 3))) for _ in range(rng.randint(1, 4))})
    return {
        key: tuple(word + rng.choice(["", str(n)]) for word in key) for n, key in enumerate(keys)
    }


def test_only_a_whole_phrase_is_respelt_and_the_longest_wins():
    spellings = {
        ("new", "york"): ("New", "York"),
        ("new", "york", "times"): ("NEW", "YORK", "TIMES"),
    }
    respelling = Respelling(spellings)
    words = ["a", "new", "car", "in", "new", "york", "times", "new", "york", "new"]
    assert " ".join(respelling.of_words(words)) == "a new car in NEW YORK TIMES New York new"
    assert [respelling.settled(words[:n]) for n in range(1, 8)] == [1, 1, 3, 4, 4, 4, 7]


def test_settled_words_keep_their_spelling_whatever_follows():
    rng = random.Random(0)
    for _ in range(300):
        respelling, words = Respelling(random_spellings(rng)), rng.choices("aabbc", k=10)
        settled = [respelling.settled(words[:end]) for end in range(11)]
        assert settled == sorted(settled)
        for end, count in enumerate(settled):
            assert end - 2 <= count <= end
            assert respelling.of_words(words[:end])[:count] == respelling.of_words(words)[:count]


def test_every_path_of_a_graph_is_respelt_and_keeps_its_scores_and_times():
    def described(lattice, respell):
        every = (lattice.arcs[path] for path in paths(lattice))
        return sorted(
            (respell(lattice.spell(a)), a["score"].tolist(), lattice.times[a["target"]].tolist())
            for a in every
        )

    for seed in range(150):
        lattice = random_lattice(seed, ["a", "b", "c"])
        respelling = Respelling(random_spellings(random.Random(seed)))
        respelt = respelling.of_graph(lattice)
        assert described(respelt, list) == described(lattice, respelling.of_words)
        source, target = respelt.arcs["source"], respelt.arcs["target"]
        assert (source < target).all() and (np.diff(target) >= 0).all()
        assert set(source) == set(range(len(respelt.times) - 1))
