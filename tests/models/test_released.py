"""Files as releases wrote them. They are never regenerated: a new format adds its own."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from streamdp import Recognizer
from streamdp.models import conformer, costs, templates
from streamdp.models.folder import FORMAT
from streamdp.models.model import Model
from tests.models.test_build import letter_scores
from tests.speech import run, text
from tests.support import DATA

RELEASED = Path(__file__).parent / "released"


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_model_of_every_released_format_decodes(version):
    recognizer = Recognizer(RELEASED / f"format-{version}")
    tokens = recognizer.describe()["tokens"]
    either = np.logaddexp(*(letter_scores(tokens, f"the|c{vowel}t|mows") for vowel in "au"))
    # The bigram decides the vowel, and the dictionary spells the last word.
    assert text(run(recognizer.stream(kind="scores"), either - np.log(2))) == "the cut Mouse"


@pytest.mark.parametrize("version", range(1, templates.VERSION + 1))
def test_templates_of_every_released_version_are_recognised(version, tmp_path):
    folder = shutil.copytree(RELEASED / f"templates-{version}", tmp_path / "model")
    # The network's weights are not kept here. The manifest has their checksums.
    for name, array in conformer.convert(None, None).arrays.items():
        np.save(folder / f"acoustic.{name}.npy", array)
    recognizer = Recognizer(folder)
    heard = [recognizer.transcribe(DATA / f"{name}.flac").text for name in ("numbers", "forward")]
    assert heard == ["数える", "advance"]


@pytest.mark.parametrize("version", range(1, costs.FORMAT + 1))
def test_costs_of_every_released_format_give_the_table_that_was_built_from_them(version):
    model = Model(RELEASED / f"edits-{version}")
    read = costs.read_costs(RELEASED / f"costs-{version}.json", model.tokens)
    for found, stored in zip(read, costs.edit_table(model.folder, model.tokens), strict=True):
        assert found == pytest.approx(stored)
    stream = Recognizer(model.folder.path).stream(kind="phones", nbest=2)
    stream.feed("P AE D")
    # In the examples B was heard as P. Without their costs "bat" is 5.5 behind.
    best, second = stream.finish()[-1].alternatives
    assert (best.text, second.text) == ("pat", "bat")
    assert best.score - second.score == pytest.approx(2.27, abs=0.01)
