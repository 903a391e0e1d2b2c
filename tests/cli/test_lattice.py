import json
import sys

import pytest

from streamdp.cli import formats
from tests.lattice.test_wordgraph import ARPA, ice_cream


@pytest.fixture
def run(streamdp, tmp_path, monkeypatch):
    """Runs `streamdp lattice ...` in a folder with a.json, b.slf and lm.arpa."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lm.arpa").write_text(ARPA)
    for name, format in ("a", "json"), ("b", "slf"):
        with open(f"{name}.{format}", "w") as out:
            formats.write(format, name, [ice_cream()], out)

    return lambda arguments: streamdp("lattice", *arguments.split())


def test_nbest_ranks_the_sentences_of_each_recording(run):
    rows = [line.split("\t") for line in run("nbest a.json b.slf --count 2")[1].splitlines()]
    assert [(name, rank, text) for name, rank, _, text in rows] == [
        (name, *row) for name in "ab" for row in [("1", "ice cream"), ("2", "ice creme")]
    ]
    assert rows[0][2] == rows[2][2] == "-4.000"


def test_rescoring_changes_the_best_sentence(run):
    assert run("rescore a.json b.slf --lm lm.arpa --format kaldi")[:2] == (
        0,
        "a i scream\nb i scream\n",
    )
    assert run("rescore a.json --lm lm.arpa --lm-weight 0")[:2] == (0, "ice cream\n")


def test_rescoring_warns_of_words_that_the_model_lacks(run, tmp_path):
    assert "lacks" not in run("rescore a.json --lm lm.arpa")[2]
    (tmp_path / "lm.arpa").write_text(ARPA.replace("\tcream", "\tmilk"))
    assert "lacks 1 of the 2 words" in run("rescore a.json --lm lm.arpa")[2]


def test_one_command_reads_what_another_wrote(run, tmp_path, monkeypatch):
    (tmp_path / "pruned").write_text(run("prune a.json b.slf --beam 1.5 --format slf")[1])
    with open("pruned") as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        slots = [json.loads(line) for line in run("confusion -")[1].splitlines()]
    assert [(slot["id"], [w["word"] for w in slot["words"]]) for slot in slots] == [
        (name, words) for name in "ab" for words in (["ice"], ["cream", "creme"])
    ]


@pytest.mark.parametrize("format", formats.GRAPHS_BECOME)
def test_slf_converts_to_every_format(run, format):
    status, out, _ = run(f"convert b.slf --format {format}")
    assert status == 0
    assert "cream" in out


def test_the_symbol_table_is_saved_beside_the_fst(run, tmp_path):
    labels = {
        line.split()[2]
        for line in run("convert a.json --format fst --symbols s")[1].splitlines()[:-1]
    }
    assert set((tmp_path / "s").read_text().split()[::2]) == {"<eps>", *labels}


def test_the_oracle_is_counted_against_a_text_file(run, tmp_path):
    (tmp_path / "text").write_text("a I SCREAM !\nb you scream\n")
    _, out, err = run("oracle a.json b.slf --text text")
    assert out == "a\t0\t2\ti scream\nb\t1\t2\ti scream\n"
    assert "25.0%" in err


def test_two_recordings_with_one_id_get_a_warning(run):
    assert not run("nbest a.json b.slf").err
    assert "the same id, a," in run("nbest a.json b.slf a.json").err


def test_a_bad_file_is_reported_and_the_rest_are_done(run):
    status, out, err = run("convert lm.arpa missing.slf a.json --format kaldi")
    assert (status, out) == (1, "a ice cream\n")
    assert "lm.arpa: line 1" in err
    assert "missing.slf" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("prune a.json", "--beam"),
        ("convert a.json b.slf --format svg", "one recording"),
        ("convert a.json --format doc", "kaldi"),
        ("convert a.json --format slf --symbols s", "--format fst"),
        ("convert a.json --format fst --symbols nowhere/s", "cannot write"),
        ("convert a.json --format fst --symbols ./a.json", "overwrite the input"),
        ("convert --format fst --symbols b.slf a.json", "not a symbol table"),
        ("rescore a.json --lm lm.arpa --format fst --symbols lm.arpa", "not a symbol table"),
        ("rescore a.json --lm missing.arpa", "missing.arpa"),
    ],
)
def test_a_mistake_is_explained(run, arguments, message):
    status, out, err = run(arguments)
    assert status != 0
    assert not out
    assert message in err
