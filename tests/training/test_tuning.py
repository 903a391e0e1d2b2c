"""The sweep of weights and beams."""

import json
from xml.etree import ElementTree

from streamdp.models.model import Model
from tests.support import DATA
from tests.training.phones.phone_models import phone_model_sources

DICTIONARY = {"a": "AH", "way": "W EY", "away": "AH W EY", "go": "G OW"}


def test_it_mends_a_bad_weight_and_saves_it(streamdp, tmp_path):
    model, corpus, plot = tmp_path / "model", tmp_path / "corpus", tmp_path / "plot.svg"
    corpus.mkdir()
    (corpus / "text").write_text("one go away\n")
    (corpus / "one.txt").write_text("G OW AH W EY")
    streamdp(
        "model", "build", model, *phone_model_sources(tmp_path, DICTIONARY), "--word-bonus=1.9"
    )
    assert streamdp("decode", corpus / "one.txt", "--model", model).out == "go a way\n"

    ended = streamdp("tune", corpus, "--model", model, "--plot", plot, "--save", "--json")
    report = json.loads(ended.out)
    saved, earlier = ended.err.split(f"Saved in {model}: ")[1].split("It had: ")
    assert f"word_bonus={Model(model).settings.word_bonus:g}" in saved
    assert "word_bonus=1.9" in earlier and "too small to trust: it has 2 words" in ended.err
    assert (report["before"]["word_error_rate"], report["chosen"]["word_error_rate"]) == (1, 0)
    assert Model(model).settings.beam == report["chosen"]["settings"]["beam"]
    assert streamdp("decode", corpus / "one.txt", "--model", model).out == "go away\n"
    texts = [text.text for text in ElementTree.parse(plot).iterfind(".//{*}text")]
    assert sum(text.startswith("max_active") for text in texts) == 3 and "chosen" in texts
    assert streamdp("tune", corpus, "--model", model, "--plot", plot).status == 0


def test_it_sweeps_audio_with_the_default_model(streamdp, tmp_path):
    ended = streamdp("tune", DATA, "--plot", tmp_path / "plot.svg")
    rows = [line.split() for line in ended.out.splitlines()[1:20]]
    before, (chosen,) = rows[0], [row for row in rows if row[-1] == "chosen"]
    assert float(chosen[2]) <= float(before[2])
    assert float(chosen[5]) <= float(before[5])


def test_the_plot_never_takes_the_place_of_another_file(streamdp, tmp_path):
    (tmp_path / "logo.svg").write_text("<svg/>")
    ended = streamdp("tune", DATA, "--plot", tmp_path / "logo.svg")
    assert ended.status == 1 and "not an earlier plot" in ended.err
    assert (tmp_path / "logo.svg").read_text() == "<svg/>"


def test_the_default_model_cannot_be_overwritten(streamdp):
    ended = streamdp("tune", DATA, "--save")
    assert (ended.status, "--save needs a --model" in ended.err) == (1, True)
