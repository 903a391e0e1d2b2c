"""Folders as releases wrote them. They are never regenerated: a new format adds one."""

from pathlib import Path

import numpy as np
import pytest

from streamdp import Recognizer
from streamdp.models.folder import FORMAT
from tests.models.test_build import letter_scores
from tests.speech import run, text


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_model_of_every_released_format_decodes(version):
    recognizer = Recognizer(Path(__file__).parent / "released" / f"format-{version}")
    tokens = recognizer.describe()["tokens"]
    either = np.logaddexp(*(letter_scores(tokens, f"the|c{vowel}t|mows") for vowel in "au"))
    # The bigram decides the vowel, and the dictionary spells the last word.
    assert text(run(recognizer.stream(kind="scores"), either - np.log(2))) == "the cut Mouse"
