"""A build over an earlier model keeps what its user made."""

import json
import shutil
from pathlib import Path

import msgspec
import pytest

from streamdp.language.lexicon.phoneset import SPELLINGS
from streamdp.models.model import Model
from tests.training.phones.phone_models import phone_model_sources

RELEASED = Path(__file__).parent / "released"


@pytest.fixture
def build(streamdp, tmp_path):
    """Of the model `m`, whose words "zorblat" and "quibblex" are in no dictionary that it has."""
    sources = phone_model_sources(tmp_path, {"go": "G OW", "zorblat": "Z", "quibblex": "K"})
    (tmp_path / "dict").write_text("go G OW")
    (tmp_path / "tokens").write_text("\n".join(["<blk>", "|", *SPELLINGS]))
    return lambda *flags: streamdp("model", "build", tmp_path / "m", *sources, *flags)


@pytest.fixture(autouse=True)
def small_default_dictionary(monkeypatch, tmp_path):
    """The real one takes a second to read."""
    (tmp_path / "cmudict").write_text("stop S T AA P")
    packaged = type("Packaged", (), {"path": lambda: tmp_path / "cmudict"})
    monkeypatch.setattr("streamdp.models.pronunciations.DICTIONARY", packaged)


def tune(folder, **changes):
    model = Model(folder)
    model.save_settings(msgspec.structs.replace(model.settings, **changes))


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_an_ordinary_model_is_replaced_with_its_flags(build, tmp_path):
    build("--word-bonus", 3, "--set", "calibration=1,2")
    ended = build()
    assert ended.status == 0 and "tuning" not in ended.err
    assert Model(tmp_path / "m").settings.word_bonus == 0


def test_tuning_outlives_builds_until_a_flag_sets_or_resets_it(build, tmp_path):
    build("--word-bonus", 3)
    tune(tmp_path / "m", beam=7.0, lm_weight=2.0, calibration=(1.0, -2.0))
    assert "--set beam=7 --set calibration=1,-2" in build("--lm-weight", 0.25).err
    build()
    kept = Model(tmp_path / "m").settings
    assert (kept.beam, kept.calibration, kept.word_bonus, kept.lm_weight) == (7, (1, -2), 0, 0.6)
    build("--force")
    assert Model(tmp_path / "m").settings.calibration == ()


@pytest.mark.parametrize("name", ["format-1", "edits-1"])
def test_a_released_models_tuning_is_not_lost_to_other_acoustics(build, tmp_path, name):
    shutil.copytree(RELEASED / name, tmp_path / "m")
    tune(tmp_path / "m", beam=7.0)
    before, ended = contents(tmp_path / "m"), build()
    assert ended.status == 1 and "beam=7" in ended.err and "--force" in ended.err
    assert contents(tmp_path / "m") == before


@pytest.mark.parametrize("beam", [None, 7.0])
def test_without_a_record_of_its_build_a_model_is_compared_with_the_defaults(build, tmp_path, beam):
    build()
    path = tmp_path / "m" / "manifest.json"
    manifest = json.loads(path.read_text())
    del manifest["built_settings"]
    manifest["settings"] |= {"beam": beam} if beam else {}
    path.write_text(json.dumps(manifest))
    assert ("kept the tuning" in build().err) == bool(beam)
    assert Model(tmp_path / "m").settings.beam == (beam or 11)


@pytest.mark.parametrize("state", ["whole", "damaged", "between two renames"])
def test_enrolled_takes_go_only_by_force(build, tmp_path, state):
    folder = tmp_path / (".m.previous" if state == "between two renames" else "m")
    shutil.copytree(RELEASED / "templates-1", folder)
    if state == "damaged":
        (folder / "manifest.json").write_text("{")
    before, ended = contents(folder), build()
    assert ended.status == 1 and "enrolled takes" in ended.err and contents(folder) == before
    assert build("--force").status == 0 and Model(tmp_path / "m").traits.kind == "scores"


def test_a_damaged_model_can_be_built_again(build, tmp_path):
    build()
    (tmp_path / "m" / "manifest.json").write_text("[")
    assert build().status == 0 and Model(tmp_path / "m").traits.kind == "scores"


def test_guesses_are_written_in_a_form_that_gives_the_same_model(build, tmp_path):
    guessed = tmp_path / "m" / "guessed.dict"
    assert str(guessed) in build().err
    assert {line.split()[0] for line in guessed.read_text().splitlines()} == {"quibblex", "zorblat"}
    before = contents(tmp_path / "m")
    (tmp_path / "more").write_text(guessed.read_text() + "go G OW")
    assert "G2P" not in build("--dict", tmp_path / "more").err and not guessed.exists()
    assert (tmp_path / "m" / "tree.nodes.npy").read_bytes() == before["tree.nodes.npy"]


def test_guesses_that_were_corrected_in_place_are_kept(build, tmp_path):
    guessed, corrected = tmp_path / "m" / "guessed.dict", "zorblat Z AO B\ngo G OW\n"
    build()
    guessed.write_text(corrected)
    assert "guessed-2.dict" in build("--dict", guessed).err
    model = Model(tmp_path / "m")
    (way,) = model.pronouncer.known("zorblat")
    assert [model.tokens.names[label] for label in way.labels] == ["Z", "AO", "B"]
    assert "has no effect unless" in build("--force").err and guessed.read_text() == corrected
    assert len(list(guessed.parent.glob("*.dict"))) == 2
