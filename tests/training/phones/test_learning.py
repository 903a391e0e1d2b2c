"""Learning edit costs and pronunciations from a channel whose truth is known."""

import json
import math
from xml.etree import ElementTree

import numpy as np
import pytest

from streamdp import InputError
from streamdp.language.confusions import CONTEXTS, FLOOR, Confusions, unit_table
from streamdp.language.tree import Pronunciation
from streamdp.models.costs import costs_text, read_costs
from streamdp.models.model import Model
from streamdp.search.alignment import Channel, align
from streamdp.training.phones.examples import Example, read_pairs
from streamdp.training.phones.learning import MAX_ITERATIONS, learn
from streamdp.training.phones.pronunciations import (
    Thresholds,
    derive_rules,
    derive_variants,
    heard_forms,
)
from tests.search.edits import MARK, NULL, TOKENS, A, B, C, string
from tests.support import DATA
from tests.training.phones.phone_models import phone_model_sources

DICTIONARY = {
    "thin": "TH IH N",
    "thick": "TH IH K",
    "thumb": "TH AH M",
    "sought": "S AO T",
    "thought": "TH AO T",
    "off": "AO F",
}


def example(words, heard, names=()):
    ways = [[Pronunciation(tuple(word))] for word in words]
    return Example(list(names), ways, string(*heard).astype(np.float32))


def misheard(count):
    """After A, B is heard as C six times in ten; and one time in ten, a last A is dropped."""
    rng, examples = np.random.default_rng(0), []
    for _ in range(count):
        words, heard = [rng.choice([A, B, C], 4).tolist() for _ in range(4)], []
        for word in words:
            for at, phone in enumerate(word):
                if at and word[at - 1 : at + 1] == [A, B] and rng.random() < 0.6:
                    heard.append(C)
                elif not (at == 3 and phone == A and rng.random() < 0.1):
                    heard.append(phone)
            heard.append(MARK)
        examples.append(example(words, heard))
    return examples


@pytest.fixture(scope="module")
def learned():
    examples = misheard(150)
    return {context: learn(examples, TOKENS, context) for context in CONTEXTS}


def chance(table, left, expected, right, heard):
    return math.exp(table.log_prob[table.rows(left, expected, right), heard])


def test_each_context_finds_what_it_can_see(learned):
    plain, left, both = (learned[context].table for context in CONTEXTS)
    assert chance(plain, A, B, A, C) == chance(plain, C, B, A, C) == pytest.approx(0.15, abs=0.04)
    assert chance(left, A, B, A, C) == pytest.approx(0.6, abs=0.1)
    assert chance(left, C, B, A, C) < 0.01
    assert chance(both, B, A, NULL, NULL) == pytest.approx(0.1, abs=0.06)
    assert chance(both, B, A, C, NULL) < chance(left, B, A, C, NULL) < 0.05


def test_the_iteration_ends_and_counts_every_sentence(learned):
    for run in learned.values():
        assert run.ending != "stopped"
        assert 1 < len(run.iterations) <= MAX_ITERATIONS
        assert {sum(each.sentences) for each in run.iterations} == {150}
    first, *_, last = learned["1-1"].iterations
    assert first.sentences[0] < last.sentences[0]


def test_probabilities_follow_the_papers_formula():
    edits, counts = np.array([[NULL, A, NULL, A], [NULL, A, NULL, B]]), np.array([6, 2])
    table = Confusions(5, NULL, "0-0", edits, counts).table(0.25)
    assert chance(table, C, A, C, B) == pytest.approx(2 / 8 * (1 - math.exp(-0.25 * 8)))
    assert chance(table, C, A, C, C) == chance(table, C, B, C, NULL) == pytest.approx(FLOOR)


def count_best_alignments(expected, heard):
    def costs(a, b):
        if not a or not b:
            return [len(a) + len(b)]
        changed = [cost + (a[0] != b[0]) for cost in costs(a[1:], b[1:])]
        return changed + [cost + 1 for cost in costs(a[1:], b) + costs(a, b[1:])]

    return (found := costs(expected, heard)).count(min(found))


@pytest.mark.parametrize("seed", range(20))
def test_ties_are_counted_as_by_listing_every_alignment(seed):
    rng = np.random.default_rng(seed)
    expected, heard = (rng.choice([A, B, C], rng.integers(1, 6)).tolist() for _ in range(2))
    given = example([expected], heard)
    found = align(Channel.of(TOKENS, unit_table(5, NULL)), given.ways, given.scores)
    assert found.paths == count_best_alignments(expected, heard)


def test_rules_reach_unheard_words_and_a_words_own_habit_stays_its_own():
    words = {f"w{n}": (*[C] * n, A, B, A) for n in range(1, 7)} | {"odd": (B, B, B, B)}
    said = {name: (*word[:-2], C, A) for name, word in words.items()} | {"odd": (B, B, B, A)}
    examples = [example([words[name]], said[name], [name]) for name in words] * 5
    alignments = learn(examples, TOKENS, "0-0").alignments
    rules = derive_rules(examples, alignments, TOKENS, Thresholds())
    assert [(rule.place, rule.heard, rule.words) for rule in rules] == [((A, B, A), C, 6)]
    known = {"odd": (B, B, B, B), "new": (B, A, B, A), "plain": (C, B, B)}
    ways = [(name, [Pronunciation(word)]) for name, word in known.items()]
    variants = derive_variants(
        ways, heard_forms(examples, alignments, TOKENS), rules, NULL, Thresholds()
    )
    assert {name: [way.labels for way in each] for name, each in variants.items()} == {
        "odd": [(B, B, B, A), (B, B, B, B)],
        "new": [(B, A, C, A), (B, A, B, A)],
    }


def test_costs_survive_their_file(learned, tmp_path):
    for run in learned.values():
        (path := tmp_path / "costs.json").write_text(costs_text(*run[:3], TOKENS))
        assert all(map(np.array_equal, read_costs(path, TOKENS), run.table))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"streamdp_costs":1', '"streamdp_costs":2', "has format 2.*upgrade"),
        ('"A"', '"ZZ"', "has the phone 'ZZ', which the model lacks"),
        ('"floor":0.001', '"floor":NaN', "not a costs file.*floor"),
        ("]}", "", "not a costs file"),
    ],
)
def test_a_wrong_costs_file_is_refused(learned, tmp_path, old, new, message):
    content = costs_text(*learned["0-0"][:3], TOKENS).replace(old, new)
    (path := tmp_path / "costs.json").write_text(content)
    with pytest.raises(InputError, match=message):
        read_costs(path, TOKENS)


def test_pairs_are_read_with_any_usual_separator(tmp_path):
    lines = "# expected, heard\nA B | C\tA C\nA B|C -> a c\n\nA B | C,A C\nA\t\n -> B\n"
    (path := tmp_path / "pairs").write_text(lines)
    pairs = read_pairs(path, TOKENS)
    assert [([w[0].labels for w in p.ways], p.scores.argmax(axis=1).tolist()) for p in pairs] == [
        *[([(A, B), (C,)], [A, C])] * 3,
        ([(A,)], []),
        ([], [B]),
    ]
    assert learn(pairs, TOKENS, "1-1").iterations[0][1:] == (0, 1, 4)
    path.write_text("A\tB\nA B C\n")
    with pytest.raises(InputError, match="line 2: write the expected phones"):
        read_pairs(path, TOKENS)


def test_a_model_built_with_what_was_learned_hears_the_accent(streamdp, tmp_path):
    (corpus := tmp_path / "corpus").mkdir()
    (corpus / "text").write_text("".join(f"u{n} thin thick thumb\n" for n in range(6)))
    for number in range(6):
        (corpus / f"u{number}.txt").write_text("F IH N | F IH K | F AH M")
    out, model = tmp_path / "out", tmp_path / "model"
    (tmp_path / "unseen.txt").write_text("F AO T")
    build = ("model", "build", model, *phone_model_sources(tmp_path, DICTIONARY))
    streamdp(*build)
    report = json.loads(streamdp("learn", corpus, "--model", model, "--output", out, "--json").out)
    assert [run["iterations"][-1]["changed"] for run in report["contexts"].values()] == [18] * 3
    assert "thumb 1.0 F AH M\nthumb 0.50 TH AH M\n" in (out / "learned.dict").read_text()
    titles = ElementTree.parse(out / "confusions.svg").iterfind(".//{*}title")
    assert "TH heard as F: 18 (100.0%)" in [title.text for title in titles]

    def readings():
        ended = streamdp(
            "decode", tmp_path / "unseen.txt", "--model", model, "--format=json", "--nbest=9"
        )
        return {each["text"]: each["score"] for each in json.loads(ended.out)["alternatives"]}

    before = readings()
    assert before["thought"] == pytest.approx(before["sought"])
    assert streamdp(*build, "--costs", out / "costs.json").status == 0
    after = readings()
    assert after["thought"] > after.get("sought", -math.inf) + 1
    assert streamdp(*build, "--dict", out / "learned.dict").status == 0
    assert len(Model(model).pronouncer.known("thumb")) == 2

    (out / "learned.dict").write_text("thumb TH AH M  # Corrected.")
    streamdp("learn", corpus, "--model", model, "--output", out)
    assert (out / "learned.dict.bak").read_text().endswith("Corrected.")


def test_it_learns_from_audio(streamdp, tmp_path):
    ended = streamdp("learn", DATA, "--output", tmp_path)
    assert ended.status == 0
    assert all(f"Context {context}" in ended.out for context in CONTEXTS)
    assert json.loads((tmp_path / "costs.json").read_text())["marked"] > 10
