import gzip
import math
import random

import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from streamdp.errors import InputError
from streamdp.lattice.paths import posteriors
from streamdp.lattice.slf import parse_slf, to_slf
from streamdp.lattice.wordgraph import WordGraph
from tests.lattice.samples import (
    assert_same_paths,
    assert_well_formed,
    build,
    random_lattice,
    scored,
    sentences,
)
from tests.support import DATA, package, shared

ON_LINKS = """VERSION=1.0
UTTERANCE=call
lmscale=2.0 wdpenalty=-1.0
N=3 L=3
I=0 t=0.0
I=1 t=0.5
I=2 t=1.0
J=0 S=0 E=1 W=café a=-10 l=-1
J=1 S=0 E=1 W=coffee a=-11 l=-2
J=2 S=1 E=2 W=please a=-20 l=-3
"""
ON_NODES = """# Long names, nodes out of order, and centiseconds.
lmscale=2.0
wdpenalty=-1.0 tscale=0.01
NODES=5\tLINKS=5
I=9\ttime=100\tWORD=</s>
I=3\ttime=100\tWORD=please
I=1\ttime=50\tWORD=caf\\303\\251  var=1
I=2\ttime=50\tWORD="coffee"
I=7\ttime=0\tWORD=!NULL

J=4\tSTART=3\tEND=9
J=0\tSTART=7\tEND=1\tacoustic=-10\tlanguage=-1 div=:k,0.1:
J=1\tSTART=7\tEND=2\tacoustic=-11\tlanguage=-2
J=2\tSTART=1\tEND=3\tacoustic=-20\tlanguage=-3
J=3\tSTART=2\tEND=3\tacoustic=-2e1\tlanguage=-3 # A remark.
"""
EXPECTED = {"café please": -40, "coffee please": -43}


def parsed(text):
    ((_, lattice),) = parse_slf(text)
    assert_well_formed(lattice)
    return lattice


def written(lattice, name="name"):
    return to_slf(lattice, posteriors(lattice, 1), name)


@pytest.mark.parametrize("text", [ON_LINKS, ON_NODES])
def test_words_may_be_on_links_or_nodes(text):
    assert sentences(parsed(text)) == EXPECTED
    assert set(parsed(text).times.tolist()) == {0, 0.5, 1}


def test_scores_become_natural_logs():
    expected = {text: score * math.log(10) for text, score in EXPECTED.items()}
    assert sentences(parsed("base=10\n" + ON_LINKS)) == pytest.approx(expected)
    linear = "base=0\nN=2 L=1\nJ=0 S=0 E=1 W=yes a=0.5 l=0.25"
    assert sentences(parsed(linear)) == pytest.approx({"yes": math.log(0.125)})


def test_loose_ends_are_gathered_unless_the_header_names_the_end():
    text = "N=4 L=3\nI=0 W=so\nI=1 W=yes\nI=2 W=no\nI=3\nJ=0 S=0 E=1\nJ=1 S=0 E=2\nJ=2 S=3 E=2"
    assert set(sentences(parsed(text))) == {"so yes", "so no", "no"}
    assert set(sentences(parsed("start=0 end=2\n" + text))) == {"so no"}


@pytest.mark.parametrize("word", ["'em", "'n'", "rock'n'roll", "dogs'", "c#", "a=b"])
def test_apostrophes_need_no_escape(word):
    assert list(sentences(parsed(f"N=2 L=1\nJ=0 S=0 E=1 W={word} a=-1 d=o'"))) == [word]


@pytest.mark.parametrize("seed", range(8))
def test_paths_keep_their_scores_with_penalties_through_a_file(seed):
    lattice = random_lattice(seed)
    lattice.arcs["score"] -= 0.37
    assert_same_paths(scored(parsed(written(lattice))), scored(lattice))
    assert parsed(written(lattice)).times.tolist() == lattice.times.tolist()


@settings(max_examples=150)
@given(
    st.sampled_from(["!NULL", "<s>", "'n'", '"a"', "a b", "\\101", "a\\", "#", "x\nJ=1"])
    | st.text(st.sampled_from("ab\\\"'= #\t\n7é\u00a0\u2028語"), min_size=1).filter(str.strip)
)
def test_any_word_or_name_stays_text(word):
    ((name, lattice),) = parse_slf(written(build([(0, 1, word, 0.0)]), word))
    assert (name, lattice.spell(lattice.arcs)) == (word, [word])


def test_lattices_may_follow_one_another():
    assert [name for name, _ in parse_slf(ON_LINKS + ON_NODES + ON_LINKS)] == ["call", "", "call"]


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: gzip.compress(text.rstrip().encode("utf-8-sig")),
    ],
)
def test_any_usual_encoding_is_read(tmp_path, encode):
    (tmp_path / "a.lat").write_bytes(encode(ON_LINKS))
    assert WordGraph.read(tmp_path / "a.lat").text == "café please"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("L=3", "L=4", "line 4: L=4 but 3 links"),
        ("N=3", "N=99999999999", "line 4: N=99999999999 but 3 nodes"),
        ("N=3 L=3", "", "no line with N= and L="),
        ("S=1 E=2", "S=1 E=7", "line 10: E=7 is not a node"),
        ("S=1 E=2", "S=1", "line 10: no E="),
        ("S=1 E=2", "S=1 E=0", "cycle"),
        ("J=1 S=0", "J=1 S=1", "cycle"),
        ("J=1", "J=0", "line 9: J=0 is defined twice"),
        ("a=-11", "a=-1,1", "line 9: a=-1,1 is not a finite number"),
        ("a=-11", "a=nan", "line 9: a=nan is not a finite number"),
        ("a=-11", "a=-1e308", "beyond"),
        ("W=coffee", "W=iced coffee", "line 9: expected a field"),
        ("I=1 ", "I=1 L=digits ", "line 6: sub-lattices"),
        ("VERSION=1.0", "base=1", "line 1: base=1 cannot"),
        ("VERSION=1.0", "start=2 end=0", "no path"),
    ],
)
def test_a_fault_is_named(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_slf(ON_LINKS.replace(old, new))


def test_escapes_in_another_encoding_are_not_guessed_at():
    with pytest.raises(InputError, match=r"caf\\351: its escapes are not UTF-8"):
        parse_slf(ON_LINKS.replace("café", "caf\\351"))


def damaged(text, chance):
    pieces = ["", "0", "1", "7", "-", "e99", "=", '"', "'", "\\", "\n", " ", "J=", "I=", "!NULL"]
    pieces += [
        "\nstart=1\n",
        " t=1e12",
        "# Size line.\n",
        "\n# The next link joins two segments.\n",
        "# Lattice generated by PocketSphinx\n",
    ]
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(text))
        text = text[:at] + chance.choice(pieces) + text[at + chance.choice([0, 1, 1, 5]) :]
    return text


def test_a_damaged_file_is_refused_or_gives_a_sound_graph(tmp_path):
    chance, outcomes = random.Random(0), set()
    for _ in range(600):
        (tmp_path / "a.slf").write_text(damaged(chance.choice([ON_LINKS, ON_NODES]), chance))
        try:
            graphs = WordGraph.read_all(tmp_path / "a.slf")
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        for graph in graphs:
            assert graph.text in sentences(parsed(graph.to_slf()))
            assert graph.to_svg().endswith("</svg>\n")
    assert outcomes == {"read", "refused"}


def test_a_lattice_from_sphinx4_is_read():
    graph = WordGraph.read(shared("formats/sphinx4/correct.slf"))
    assert graph.text == "the green one right in the middle"
    assert [(w.start, w.end) for w in graph.words[1:3]] == [(0.39, 0.66), (0.66, 0.78)]
    assert graph.oracle("the green on right of the middle").errors == 0


def test_a_lattice_from_pocketsphinx_has_its_words_at_their_times(tmp_path):
    decoder = package("pocketsphinx").Decoder(samprate=16000, loglevel="FATAL")
    decoder.start_utt()
    decoder.process_raw(
        soundfile.read(DATA / "forward.flac", dtype="int16")[0].tobytes(), False, True
    )
    decoder.end_utt()
    decoder.get_lattice().write_htk(str(tmp_path / "a.slf"))
    graph = WordGraph.read(tmp_path / "a.slf")
    assert graph.oracle(decoder.hyp().hypstr).errors == 0
    (final,) = graph.finals
    starts = {(arc.word, final.lattice.nodes[arc.source]) for arc in final.lattice.arcs}
    heard = {
        (s.word.split("(")[0], s.start_frame / 100) for s in decoder.seg() if s.word[0] not in "<["
    }
    assert heard and heard <= starts
