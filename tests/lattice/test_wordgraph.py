import itertools
import math
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import msgspec
import pytest

import streamdp_client
from streamdp.errors import InputError, RequestError
from streamdp.events import Word
from streamdp.lattice.oracle import Oracle
from streamdp.lattice.result import simple
from streamdp.lattice.wordgraph import WordGraph
from tests.lattice.samples import assert_same_paths, build, final_of, random_lattice
from tests.support import CLIPS, DATA, package, program

ARPA = """\\data\\
ngram 1=7
ngram 2=3
ngram 3=1

\\1-grams:
-99\t<s>\t-0.5
-1\t</s>
-4\t<unk>
-1\tice\t-0.5
-1\tcream\t-0.3
-1\ti\t-0.5
-1\tscream\t-0.2

\\2-grams:
-0.2\t<s> i\t-0.1
-0.1\ti scream\t-0.4
-0.1\tscream </s>

\\3-grams:
-0.05\t<s> i scream

\\end\\
"""
SVG = "{http://www.w3.org/2000/svg}"


def ice_cream(at=0.0, segment=0):
    rows = [(0, 2, "ice", -1.0, -1.0), (2, 3, "cream", -1.0, -1.0), (2, 3, "creme", -2.0, -1.0)]
    rows += [(0, 1, "i", -1.0, -2.0), (1, 3, "scream", -1.5, -2.0)]
    lattice = build(rows, times=[at, at + 0.25, at + 0.5, at + 1])
    return final_of(lattice, segment, calibration=(0.0, 0.5))


def test_segments_are_joined_end_to_end():
    graph = WordGraph([ice_cream(), ice_cream(2.0, 1)])
    assert graph.text == "ice cream ice cream"
    assert len(graph.nbest(100)) == 9
    assert graph.oracle("I scream ice cream please") == Oracle("i scream ice cream", 1)
    assert [word.start for word in graph.words] == [0, 0.5, 2, 2.5]


def test_the_oracle_counts_errors_as_eval_does():
    graph = WordGraph(final_of(build([(0, 1, "Hello , World!", 0.0), (1, 2, "it’s", 0.0)])))
    assert graph.oracle("<s> hello world. It's </s>") == Oracle("Hello , World! it’s", 0)
    assert graph.oracle("hello, word... it's").errors == 1


def test_pruning_keeps_the_words_and_renews_the_rest():
    graph = WordGraph(ice_cream())
    (pruned,) = graph.prune(beam=1.5).finals
    assert pruned.words == graph.words
    assert [a.text for a in pruned.alternatives] == ["ice cream", "ice creme"]
    assert [arc.posterior for arc in pruned.lattice.arcs if arc.word == "ice"] == [1]
    assert len(graph.prune(density=1).finals[0].lattice.arcs) == 2
    assert len(graph.nbest(5)) == 3


def test_rescoring_agrees_with_kenlm(tmp_path):
    (tmp_path / "lm.arpa").write_text(ARPA)
    kenlm = package("kenlm").Model(str(tmp_path / "lm.arpa"))
    graph = WordGraph(ice_cream()).rescore(tmp_path / "lm.arpa", lm_weight=2)
    acoustic = {"i scream": -2.5, "ice cream": -2, "ice creme": -3}
    expected = {text: a + 2 * math.log(10) * kenlm.score(text) for text, a in acoustic.items()}
    assert {a.text: a.score for a in graph.nbest(5)} == pytest.approx(expected, abs=0.01)
    assert graph.finals[0].text == "i scream"
    assert [(word.start, word.end) for word in graph.words] == [(0, 0.25), (0.25, 1)]


def test_segments_survive_slf_and_are_rescored_as_sentences(tmp_path):
    (tmp_path / "lm.arpa").write_text(ARPA)
    graph = WordGraph([ice_cream(), final_of(simple([])), ice_cream(2.0, 2)])
    (tmp_path / "a.slf").write_text(graph.to_slf())
    read = WordGraph.read(tmp_path / "a.slf")
    assert [(f.segment, f.text) for f in read.finals] == [
        (0, "ice cream"),
        (1, ""),
        (2, "ice cream"),
    ]
    found, expected = (each.rescore(tmp_path / "lm.arpa").nbest(9) for each in (read, graph))
    assert_same_paths(*([(a.text, a.score) for a in each] for each in (found, expected)))


def test_finals_without_graphs_or_words_still_work():
    spoken = final_of(simple([Word("hello", 1.0, 1.5)]), graph=False)
    assert WordGraph([final_of(simple([]), graph=False), spoken]).text == "hello"
    for empty in WordGraph([]), WordGraph(final_of(simple([]))):
        assert (empty.text, empty.confusion_network(), empty.oracle("a b").errors) == ("", [], 2)
        assert "No words" in empty.to_svg()
        assert "!NULL" in empty.to_slf()


def test_the_clients_finals_will_do():
    final = msgspec.json.decode(msgspec.json.encode(ice_cream()), type=streamdp_client.Final)
    assert WordGraph(final).prune(density=1).finals[0].text == "ice cream"
    assert WordGraph([final]).nbest(3) == WordGraph(ice_cream()).nbest(3)


def test_json_is_read_as_a_log_of_messages_or_as_one_indented_value(tmp_path):
    final, path = msgspec.json.encode(ice_cream()), tmp_path / "talk.jsonl"
    for content in b'{"type": "ready"}\n\n' + final, msgspec.json.format(b"[" + final + b"]"):
        path.write_bytes(content)
        assert (WordGraph.read(path).name, WordGraph.read(path).finals) == ("talk", [ice_cream()])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"to":3', '"to":9', "line 2: .* names a node"),
        ('"from":2,"to":3', '"from":2,"to":0', "line 2: .* cycle"),
        ('"score"', '"mark"', "line 2: .* `score`"),
        ("}]", "", "line 2: expected one JSON message"),
        ('"type"', '"id":"other","type"', "2 recordings"),
    ],
)
def test_faulty_json_is_refused_with_its_line(tmp_path, old, new, message):
    line = msgspec.json.encode(ice_cream()).decode()
    (tmp_path / "a.json").write_text(f"{line}\n{line.replace(old, new, 1)}\n")
    with pytest.raises(InputError, match=f"a.json.*{message}"):
        WordGraph.read(tmp_path / "a.json")


@pytest.mark.parametrize(
    "mistake",
    [
        lambda graph: graph.nbest(0),
        lambda graph: graph.prune(),
        lambda graph: graph.prune(beam=math.nan),
        lambda graph: graph.prune(density=0.5),
        lambda graph: graph.rescore("lm.arpa", lm_weight=-1),
        lambda graph: WordGraph("talk.slf"),
    ],
)
def test_a_mistaken_argument_is_refused(mistake):
    with pytest.raises(RequestError):
        mistake(WordGraph(ice_cream()))


def shortest_path(graph, folder):
    """By OpenFst: the words, and the cost."""
    (folder / "words").write_text(graph.fst_symbols())
    symbols = [f"--{side}symbols={folder / 'words'}" for side in "io"]
    data = graph.to_fst().encode()
    for name, *flags in (
        ["fstcompile", *symbols],
        ["fstshortestpath"],
        ["fsttopsort"],
        ["fstprint", *symbols],
    ):
        data = subprocess.run(
            [program(name), *flags], input=data, capture_output=True, check=True
        ).stdout
    *arcs, last = (line.split("\t") for line in data.decode().splitlines())
    cost = sum(float(arc[4]) for arc in arcs if len(arc) > 4) + float([*last, 0][1])
    return " ".join(arc[2] for arc in arcs if arc[2] != "<eps>"), cost


@pytest.mark.parametrize("seed", range(6))
def test_openfst_finds_our_best_sentence_even_after_a_huge_score(seed, tmp_path):
    lattice = random_lattice(seed, ["é", "New York", '"', "#0"])
    graph = WordGraph([final_of(build([(0, 1, "long", -1e6 * seed)])), final_of(lattice)])
    text, cost = shortest_path(graph, tmp_path)
    assert (text, cost) == (graph.text, pytest.approx(-graph.nbest(1)[0].score))


def boxes(graph, kind):
    groups = ElementTree.fromstring(graph.to_svg()).findall(f"{SVG}g[@class='{kind}']")
    return [(g.find(f"{SVG}text").text, g.find(f"{SVG}rect").attrib) for g in groups]


def test_the_picture_marks_the_best_path_and_places_words_by_time():
    best, rivals = (dict(boxes(WordGraph(ice_cream()), kind)) for kind in ("best", "rival"))
    assert (list(best), set(rivals)) == (["ice", "cream"], {"i", "scream", "creme"})
    left = {word: float(shape["x"]) for word, shape in (best | rivals).items()}
    assert left["scream"] == pytest.approx((left["ice"] + left["cream"]) / 2, abs=0.1)
    assert left["i"] == left["ice"] < left["cream"] == left["creme"]


def test_a_long_picture_wraps_without_losing_or_covering_a_word():
    graph = WordGraph([ice_cream(1.5 * at, at) for at in range(40)])
    assert " ".join(word for word, _ in boxes(graph, "best")) == graph.text
    shapes = [shape for kind in ("best", "rival") for _, shape in boxes(graph, kind)]
    edges = sorted(
        (float(s["y"]), float(s["x"]), float(s["x"]) + float(s["width"])) for s in shapes
    )
    assert len(edges) == 200
    assert max(right for _, _, right in edges) < 1900
    assert all(a[0] < b[0] or a[2] < b[1] for a, b in itertools.pairwise(edges))


def test_markup_in_a_picture_stays_text():
    lattice = replace(build([(0, 1, "a", 0.0)]), words=['<b>&"\x01'])
    graph = WordGraph(final_of(lattice), name="</text><script>")
    assert [word for word, _ in boxes(graph, "best")] == ['<b>&"\ufffd']
    assert "<script" not in graph.to_svg()


def test_real_speech_gives_a_graph_that_other_tools_agree_on(recognizer, tmp_path):
    transcript = recognizer.transcribe(DATA / "forward.flac")
    graph = WordGraph(transcript.finals)
    (tmp_path / "a.slf").write_text(graph.to_slf())
    assert graph.text == transcript.text == WordGraph.read(tmp_path / "a.slf").text
    assert graph.oracle(CLIPS["forward"]).errors == 0
    assert len(graph.nbest(2)) == 2
    assert shortest_path(graph, tmp_path)[0] == transcript.text
