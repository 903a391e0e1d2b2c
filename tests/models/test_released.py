"""Files as releases wrote them. They are never regenerated: a new format adds its own."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from streamdp import Recognizer
from streamdp.models import conformer, costs, revision, templates
from streamdp.models.folder import FORMAT
from streamdp.models.model import Model
from tests.models.test_build import letter_scores
from tests.speech import finals, run, text
from tests.support import CLIPS, DATA, package

RELEASED = Path(__file__).parent / "released"


def with_weights(name, tmp_path, **groups):
    """The networks' weights are not kept here. The manifest has their checksums."""
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    for group, arrays in {"acoustic": conformer.convert(None, None).arrays, **groups}.items():
        for part, array in arrays.items():
            np.save(folder / f"{group}.{part}.npy", array)
    return folder


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_model_of_every_released_format_decodes(version):
    recognizer = Recognizer(RELEASED / f"format-{version}")
    tokens = recognizer.describe()["tokens"]
    either = np.logaddexp(*(letter_scores(tokens, f"the|c{vowel}t|mows") for vowel in "au"))
    # The bigram decides the vowel, and the dictionary spells the last word.
    assert text(run(recognizer.stream(kind="scores"), either - np.log(2))) == "the cut Mouse"


@pytest.mark.parametrize("version", range(1, templates.VERSION + 1))
def test_templates_of_every_released_version_are_recognised(version, tmp_path):
    recognizer = Recognizer(with_weights(f"templates-{version}", tmp_path))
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


def test_a_released_second_pass_hears_again_and_favours_the_words_of_its_text(tmp_path):
    """Built with --text on a dictionary and a general language model of eleven words."""
    recognizer = Recognizer(with_weights("revision-1", tmp_path, revision=revision.arrays()))
    assert "weather" not in recognizer.transcribe(DATA / "weather.flac", revise=False).text
    assert recognizer.transcribe(DATA / "weather.flac").text == CLIPS["weather"]
    # Its text has the name Meeters. Without the folder's list of such words, this is "meters".
    assert recognizer.transcribe(DATA / "forward.flac").written.endswith(" Meeters.")


def test_a_released_language_reads_numbers_and_its_rescoring_lm_has_the_last_word():
    recognizer = Recognizer(RELEASED / "language-1")
    facts = recognizer.describe()
    assert facts["language"] == "de-AT"
    twelve = letter_scores(facts["tokens"], "zwölf|türen")
    stream = recognizer.stream(kind="scores", grammar=["12 Türen", "13 Türen"])
    assert text(run(stream, twelve)) == "12 Türen"
    spellings = [*"die|tü", "<blk>", *"r|ist|zu"], "die|tour|ist|zu"
    either = np.logaddexp(*(letter_scores(facts["tokens"], each) for each in spellings))
    events = run(recognizer.stream(kind="scores"), either - np.log(2))
    assert events[0].text.startswith("die tür")
    assert [final.written for final in finals(events)] == ["Die tour ist zu."]


def test_a_released_transducer_writes_the_same_words_at_the_same_times():
    """A zipformer2 of `write_transducer`, with a language model of four words."""
    package("onnxruntime")
    recognizer = Recognizer(RELEASED / "transducer-1")
    heard = recognizer.transcribe(DATA / "numbers.flac")
    assert heard.text == "LEFT GO GO STOP LEFT"
    assert [word.start for word in heard.words] == pytest.approx([0.04, 1.08, 1.12, 1.16, 1.835])
    commands = {"grammar": ["go left", "go right", "stop"], "rejection": 0}
    assert recognizer.transcribe(DATA / "numbers.flac", **commands).text == "go left"
