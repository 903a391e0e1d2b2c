"""Each algorithm against a walk over every path of small random graphs."""

import itertools
import math

import jiwer
import numpy as np
import pytest

from streamdp.lattice import oracle as oracle_module
from streamdp.lattice.assemble import GAP, join, segments, split_phrases
from streamdp.lattice.confusion import confusion_network
from streamdp.lattice.nbest import nbest
from streamdp.lattice.oracle import oracle
from streamdp.lattice.paths import best_path, posteriors
from streamdp.lattice.prune import between, thin, within_beam
from tests.lattice.samples import (
    WORDS,
    assert_same_paths,
    assert_well_formed,
    build,
    paths,
    random_lattice,
    scored,
    sentences,
)

PHRASES = ["a", "b", "a b", "b c d"]


@pytest.fixture(params=range(16))
def seed(request):
    return request.param


@pytest.fixture
def lattice(seed):
    return random_lattice(seed)


def best_text(lattice):
    return " ".join(lattice.spell(lattice.arcs[best_path(lattice)]))


def test_the_best_path_has_the_highest_sum(lattice):
    path = best_path(lattice).tolist()
    assert path in paths(lattice)
    assert lattice.arcs["score"][path].sum() == pytest.approx(max(sentences(lattice).values()))


def test_posteriors_are_shares_of_all_paths(lattice):
    expected, total = np.zeros(len(lattice.arcs)), 0.0
    for path in paths(lattice):
        weight = math.exp(0.7 * lattice.arcs["score"][path].sum())
        expected[path] += weight
        total += weight
    assert posteriors(lattice, 0.7) == pytest.approx(expected / total)


@pytest.mark.parametrize("words", [WORDS[:2], PHRASES])
def test_nbest_lists_each_sentence_once_in_order(seed, words):
    lattice = random_lattice(seed, words)
    found = nbest(lattice, 10_000)
    assert_same_paths([(a.text, a.score) for a in found], sentences(lattice).items())
    assert all(a.score >= b.score - 1e-9 for a, b in itertools.pairwise(found))
    assert found[0].text == best_text(lattice)
    assert nbest(lattice, 3) == found[:3]


def test_nbest_gets_through_a_long_graph_in_which_everything_ties():
    lattice = build([(at, at + 1, w, -0.1) for at in range(300) for w in ["a", "a", "b", None]])
    assert len({a.text for a in nbest(lattice, 20)}) == 20


def test_nbest_is_not_slowed_by_phrases_that_repeat_their_words():
    spans = [(0, 2, "new york"), (0, 1, "new"), (1, 2, "york")]
    lattice = build([(at + a, at + b, w, -1.0) for at in range(0, 120, 2) for a, b, w in spans])
    assert [a.text for a in nbest(lattice, 2)] == [" ".join(["new york"] * 60)]


@pytest.mark.parametrize("beam", [0, 1.5, 4])
def test_a_beam_keeps_exactly_the_arcs_of_paths_within_it(lattice, beam):
    lattice.arcs["pronunciation"] = np.arange(len(lattice.arcs))
    floor = max(sentences(lattice).values()) - beam - 1e-9
    close = [path for path in paths(lattice) if lattice.arcs["score"][path].sum() >= floor]
    pruned = within_beam(lattice, beam)
    assert_well_formed(pruned)
    assert set(pruned.arcs["pronunciation"].tolist()) == set(itertools.chain(*close))


@pytest.mark.parametrize("density", [1, 2, 3.5])
def test_thinning_meets_the_density_and_keeps_the_best_path(lattice, density):
    pruned, path = thin(lattice, density), lattice.arcs[best_path(lattice)]
    assert_well_formed(pruned)
    assert len(pruned.arcs) <= max(len(path), density * max(1, len(lattice.spell(path))))
    assert best_text(pruned) == best_text(lattice)
    assert set(scored(pruned)) <= set(scored(lattice))


def test_thinning_spends_its_arcs_on_other_words_not_on_other_boundaries():
    rows = [(0, node, "ice", -0.1 * node) for node in (1, 2, 3)]
    rows += [(node, 4, "cream", 0.0) for node in (1, 2, 3)]
    rows += [(0, 1, "I", -5.0), (1, 4, "scream", -4.0)]
    assert set(sentences(thin(build(rows), 2))) == {
        "ice cream",
        "ice scream",
        "I cream",
        "I scream",
    }


def errors(reference, text):
    if not reference or not text:
        return len(reference) + len(text.split())
    found = jiwer.process_words(" ".join(reference), text)
    return found.substitutions + found.insertions + found.deletions


@pytest.mark.parametrize("words", [WORDS, PHRASES])
def test_the_oracle_is_the_best_of_the_closest_sentences(seed, words, monkeypatch):
    monkeypatch.setattr(oracle_module, "_BLOCK_NODES", 2)
    lattice = join([random_lattice(seed + part, words, nodes=4, extra=4) for part in (0, 100)])
    reference = np.random.default_rng(seed).choice([*WORDS, "z"], seed % 8).tolist()
    ranked = {text: (errors(reference, text), -s) for text, s in sentences(lattice).items()}
    found = oracle(lattice, " ".join(reference).upper())
    assert found.errors == min(ranked.values())[0]
    assert ranked[found.text] == pytest.approx(min(ranked.values()))


def in_network(words, slots):
    reached = {0}
    for slot in slots:
        said = {at + 1 for at in reached if at < len(words) and words[at] in slot.words}
        reached = said | (reached if None in slot.words else set())
    return len(words) in reached


def test_a_confusion_network_has_every_sentence_and_all_the_probability(lattice):
    shares = posteriors(lattice, 0.3)
    slots = confusion_network(lattice, shares)
    assert all(in_network(text.split(), slots) for text in sentences(lattice))
    assert [sum(slot.words.values()) for slot in slots] == pytest.approx([1] * len(slots))
    for number, word in enumerate(lattice.words):
        expected = shares[lattice.arcs["word"] == number].sum()
        assert sum(slot.words.get(word, 0) for slot in slots) == pytest.approx(expected)


def test_rival_words_share_a_slot():
    rows = [(0, 1, "go", 0.0), (1, 3, "forward", math.log(0.7))]
    rows += [(1, 2, "for", math.log(0.2)), (1, 2, "four", math.log(0.1))]
    rows += [(2, 3, "word", 0.0)]
    lattice = build(rows, times=[0, 0.3, 0.5, 1])
    assert [slot.words for slot in confusion_network(lattice, posteriors(lattice, 1))] == [
        pytest.approx({"go": 1}),
        pytest.approx({None: 0.7, "for": 0.2, "four": 0.1}),
        pytest.approx({"forward": 0.7, "word": 0.3}),
    ]


def test_only_a_gap_that_every_path_crosses_divides_a_graph(lattice):
    lattice.arcs["pronunciation"] = GAP
    parts = segments(join([lattice, lattice]))
    assert len(parts) >= 2
    for part in parts:
        assert_well_formed(part)
    assert math.prod(len(paths(part)) for part in parts) == len(paths(lattice)) ** 2


def test_joining_pairs_every_path_with_every_other(seed):
    first, second = random_lattice(seed, nodes=4, extra=3), random_lattice(seed, PHRASES, 3, 3)
    pairs = itertools.product(scored(first), scored(second))
    expected = [(f"{a} {b}".strip(), x + y) for (a, x), (b, y) in pairs]
    for joined in join([first, second]), split_phrases(join([first, second])):
        assert_well_formed(joined)
        assert_same_paths(scored(joined), expected)
    assert not any(" " in word for word in joined.words)


@pytest.mark.parametrize("seed", range(0, 40, 2))
@pytest.mark.parametrize("span", [(-1, 0.6), (0.4, 1.1), (0.9, 9), (0.51, 0.52)])
def test_a_span_of_time_keeps_what_every_path_says_in_it(seed, span):
    lattice, expected = random_lattice(seed), {}
    for arcs in (lattice.arcs[path] for path in paths(lattice)):
        inside = arcs[(span[0] <= arcs["start"]) & (arcs["start"] < span[1])]
        text = " ".join(lattice.spell(inside))
        expected[text] = max(expected.get(text, -math.inf), arcs["score"].sum())
    cut = between(lattice, *span)
    assert_well_formed(cut)
    found = sentences(cut)
    shift = max(found.values()) - max(expected.values())
    assert found == pytest.approx({text: score + shift for text, score in expected.items()})
