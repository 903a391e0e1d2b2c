import contextlib
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile

from streamdp import Recognizer
from streamdp.models import folder as model_folder
from streamdp.models.folder import ModelFolder
from streamdp.models.templates import read_groups, read_speedups
from streamdp.training.corpus import read_corpus
from streamdp.training.templates.enrolment import Enrolment
from streamdp_client import ClientError
from tests.clients.pulse import hearing
from tests.speech import RATE
from tests.support import DATA
from tests.training.templates.takes import said, spoken_takes, write_takes


def takes_in(model):
    groups = read_groups(ModelFolder(model))
    return sorted((t.label, t.rows.tobytes()) for group in groups for t in group.takes)


@pytest.fixture
def model(streamdp, tmp_path):
    first = write_takes(tmp_path / "first", spoken_takes("weather", "forward"))
    ended = streamdp("enroll", tmp_path / "model", first)
    assert ended.status == 0 and "2 labels, 4 takes (4 new)" in ended.out
    assert "No labels are easily confused" in ended.out
    return tmp_path / "model"


def test_a_wrong_label_to_remove_is_refused_before_anyone_speaks(streamdp, model, monkeypatch):
    monkeypatch.setattr("streamdp.cli.prompts.record_takes", lambda *_: pytest.fail("it listened"))
    ended = streamdp("enroll", model, "--remove", "nothing", "--label", "stop")
    assert ended.status == 1 and "no label 'nothing'" in ended.err


def test_enrolling_again_adds_without_the_old_files_and_without_doubles(streamdp, model, tmp_path):
    before = takes_in(model)
    takes = [*spoken_takes("numbers", "weather"), ("LIGHTS  ON", said("forward", 1.1))]
    ended = streamdp("enroll", model, write_takes(tmp_path / "more", takes))
    assert "3 labels, 7 takes (3 new, 2 there already)" in ended.out and "3  Lights on" in ended.out
    assert set(before) < set(takes_in(model))
    recognizer = Recognizer(model)
    heard = [recognizer.transcribe(DATA / f"{name}.flac").text for name in ("weather", "numbers")]
    assert heard == ["天気", "счёт"]


def test_labels_that_sound_alike_are_named(streamdp, model, tmp_path):
    takes = [("погода", said("weather", speed)) for speed in (0.98, 1.03)]
    out = streamdp("enroll", model, write_takes(tmp_path / "more", takes)).out
    assert out.endswith('confused:\n  "погода" and "天気": 4 of their 4 takes could be either\n')


def test_bad_takes_are_named_and_skipped(streamdp, tmp_path):
    hiss = np.random.default_rng(0).normal(0, 0.01, RATE)
    takes = [
        ("good", said("forward")),
        ("a", np.zeros(RATE)),
        ("b", hiss),
        ("c", (12 * said("forward")).clip(-1, 1)),
        ("d", said("forward").clip(-0.06, 0.06)),
        ("e", np.tile(said("meeting"), 3)),
        ("", said("weather")),
        ("[unk]", said("weather")),
        ("f", np.zeros(0)),
        *[("g", said("weather"))] * 3,
    ]
    folder = write_takes(tmp_path / "takes", takes)
    (folder / "take9.wav").write_text("not audio")
    (folder / "take10.wav").write_bytes((folder / "take10.wav").read_bytes()[:20_000])
    (folder / "take11.wav").unlink()
    ended = streamdp("enroll", tmp_path / "model", folder)
    assert ended.status == 0 and "1 label, 1 take" in ended.out
    causes = "silent", "silent", "clipped", "clipped", "limit is 5", "no label", "[unk]", "silent"
    lines = [line for line in ended.err.splitlines() if line.startswith("warning")]
    assert "take11" in lines.pop(0) and len(lines) == 10
    for number, cause in enumerate((*causes, "take9.wav", "cut short"), 1):
        assert f"take{number} is skipped" in lines[number - 1] and cause in lines[number - 1]


def test_nothing_usable_makes_no_model_and_other_folders_are_left_alone(streamdp, tmp_path):
    folder = write_takes(tmp_path / "takes", [("a", np.zeros(RATE))])
    ended = streamdp("enroll", tmp_path / "model", folder)
    assert ended.status == 1 and "no usable take" in ended.err and not (tmp_path / "model").exists()
    assert "something other than a model" in streamdp("enroll", folder, folder).err


@pytest.mark.parametrize("step", ["_synced", "_swap"])
def test_an_interrupted_enrolment_leaves_the_model(streamdp, model, tmp_path, monkeypatch, step):
    def interrupt(*_):
        raise KeyboardInterrupt

    before, more = takes_in(model), write_takes(tmp_path / "more", spoken_takes("numbers"))
    monkeypatch.setattr(model_folder, step, interrupt)
    assert streamdp("enroll", model, more).status != 0
    assert takes_in(model) == before


def test_a_model_that_was_killed_between_two_renames_is_added_to(streamdp, model, tmp_path):
    model.rename(tmp_path / ".model.previous")
    streamdp("enroll", model, write_takes(tmp_path / "more", spoken_takes("numbers")))
    assert len(takes_in(model)) == 6


def test_enrolments_at_the_same_time_lose_nothing(tmp_path):
    names = "weather", "forward", "numbers"
    runs = [Enrolment(tmp_path / "model") for _ in names]
    corpora = [read_corpus(write_takes(tmp_path / name, spoken_takes(name))) for name in names]
    takes = [run.read(corpus, pytest.fail) for run, corpus in zip(runs, corpora, strict=True)]
    with ThreadPoolExecutor() as pool:
        list(pool.map(Enrolment.save, runs, takes))
    assert len(takes_in(tmp_path / "model")) == 6


def test_labels_are_removed_and_speedups_switched_in_place(streamdp, model):
    streamdp("enroll", model, "--no-clusters", "--no-drop-silence")
    assert "1 label, 2 takes" in streamdp("enroll", model, "--remove", "lights on").out
    assert read_speedups(ModelFolder(model)) == (False, True, True, False)
    assert "no label 'other'" in streamdp("enroll", model, "--remove", "other").err
    assert streamdp("enroll", model, "--remove", "天気").status == 1 and len(takes_in(model)) == 2
    assert "leave out --phones" in streamdp("enroll", model, "--phones").err


@pytest.mark.parametrize(
    ("stop", "status"), [(KeyboardInterrupt(), 130), (ClientError("unplugged", "microphone"), 1)]
)
def test_the_takes_before_an_interruption_are_kept(streamdp, model, monkeypatch, stop, status):
    class Microphone(contextlib.nullcontext):
        rate, channels, close = RATE, 1, int

        def __enter__(self):
            return self

        def __iter__(self):
            samples = np.concatenate([np.zeros(RATE), said("numbers"), np.zeros(2 * RATE)])
            yield from map(bytes, np.array_split((samples * 32767).astype("<i2"), 100))
            raise stop

    monkeypatch.setattr("streamdp.cli.prompts.Microphone", Microphone)
    before = takes_in(model)
    ended = streamdp("enroll", model, "--label", "счёт", "--remove", "天気")
    assert ended.status == status and "3 labels, 5 takes (1 new)" in ended.out
    assert "nothing is removed" in ended.err and set(before) < set(takes_in(model))


def test_takes_are_asked_for_at_the_microphone(model, tmp_path):
    pause = np.zeros(2 * RATE)
    takes = [pause, said("numbers", 0.98), pause, said("numbers", 1.03), pause]
    soundfile.write(tmp_path / "takes.wav", np.concatenate(takes), RATE)
    ended = subprocess.run(
        [sys.executable, "-m", "streamdp", "enroll", model, "--takes", "2"],
        input="счёт\n\n",
        env=hearing(tmp_path / "takes.wav"),
        capture_output=True,
        encoding="utf-8",
    )
    assert "Say счёт (2 of 2)" in ended.stderr and "3 labels, 6 takes (2 new)" in ended.stdout
    assert Recognizer(model).transcribe(DATA / "numbers.flac").text == "счёт"
