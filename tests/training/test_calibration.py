import itertools
import json
import shutil

import numpy as np
import pytest

from streamdp.errors import InputError
from streamdp.lattice.confidence import FEATURES, logistic
from streamdp.models.model import Model
from streamdp.training.calibration import (
    area_under_curve,
    calibration_error,
    correct,
    fit,
)
from tests.support import CLIPS, DATA


@pytest.mark.parametrize(
    ("reference", "heard", "expected"),
    [
        ("A B, c", "a x b c", [1, 0, 1, 1]),
        ("a b c", "b c", [1, 1]),
        ("a b", "b c", [1, 0]),
        ("", "a", [0]),
        ("a", "", []),
    ],
)
def test_words_are_marked_by_their_alignment(reference, heard, expected):
    assert correct(reference, heard.split()).tolist() == expected


def test_the_fit_recovers_the_coefficients_that_made_the_data():
    random, truth = np.random.default_rng(0), np.array([1.0, 2.0, -0.5])
    rows = np.column_stack([np.ones(20_000), random.normal(size=(20_000, 2))])
    right = random.random(len(rows)) < logistic(rows @ truth)
    assert fit(rows, right) == pytest.approx(truth, abs=0.08)
    with pytest.raises(InputError, match="right and wrong"):
        fit(rows[right], right[right])


def test_the_area_under_the_curve_counts_pairs_in_the_right_order():
    random = np.random.default_rng(1)
    confidence, right = random.integers(0, 5, 60) / 4, random.random(60) < 0.7
    pairs = itertools.product(confidence[right], confidence[~right])
    expected = np.mean([(good > bad) + (good == bad) / 2 for good, bad in pairs])
    assert area_under_curve(confidence, right) == pytest.approx(expected)


def test_calibration_errors_in_different_bins_do_not_cancel():
    confidence, right = np.array([1.0, 1.0, 0.0, 0.0]), np.array([True, False, True, False])
    assert calibration_error(confidence, right) == 0.5
    assert calibration_error(np.full(4, 0.5), right) == 0


def test_a_label_of_several_words_is_right_if_all_of_them_are():
    assert correct("lights on lights on", ["Lights on", "lights off"]).tolist() == [True, False]


def test_the_command_fits_a_folder_of_recordings_and_saves_the_result(streamdp, tmp_path):
    said, model = CLIPS["meeting"], tmp_path / "model"
    (tmp_path / "prose").write_text(said)
    streamdp("model", "build", model, "--text", tmp_path / "prose", "--text-weight", 1)
    shutil.copy(DATA / "meeting.flac", tmp_path)
    (tmp_path / "text").write_text("meeting " + said.replace("morning", "evening"))
    ended = streamdp("calibrate", tmp_path, "--model", model, "--save", "--json")
    result = json.loads(ended.out)
    assert "too small to trust" in ended.err and f"{model}: --set calibration=" in ended.err
    assert result["right"] == result["words"] - 1 == len(said.split()) - 1
    assert len(result["calibration"]) == len(FEATURES)
    assert list(Model(model).settings.calibration) == result["calibration"]
