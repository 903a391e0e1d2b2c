"""`streamdp model check`"""

import re
import sys

import numpy as np
import pytest

from streamdp.acoustic.onnx.encoder import EncoderStream
from streamdp.models.build import Recipe, build_model
from streamdp.training import peer
from tests.acoustic.onnx_networks import write_network, write_tokens
from tests.acoustic.transducer_networks import PIECES, write_transducer
from tests.support import CLIPS, DATA, package

RECORDINGS = [DATA / f"{name}.flac" for name in list(CLIPS)[:2]]
ODD_PIECES = (*PIECES, "<unk>", "<en-US>", "<0xE4>")
"""sherpa-onnx hides or rewrites some of these in its results."""


def built(folder, layout, ctc=False, **options):
    package("onnxruntime")
    package("sherpa_onnx")
    if ctc:
        names = write_tokens(folder / "tokens.txt", layout, ODD_PIECES)
        weight = np.random.default_rng(0).normal(0, 0.4, size=(80, len(names)))
        (folder / "text").write_text("go left\n")
        network = write_network(folder / "model.onnx", layout, weight)
        recipe = Recipe(
            acoustic=network, tokens=folder / "tokens.txt", texts=[folder / "text"], text_weight=1
        )
    else:
        export = write_transducer(folder / "export", layout, ODD_PIECES, **options)
        recipe = Recipe(acoustic=export, language="de")
    build_model(folder / "model", recipe, print)
    return folder / "model"


@pytest.fixture
def here(monkeypatch):
    """Runs sherpa-onnx in this process, which is quicker."""
    monkeypatch.setattr(peer, "hear", peer._hear)


def test_both_texts_are_shown_when_the_tokens_agree(streamdp, tmp_path):
    ended = streamdp("model", "check", built(tmp_path, "zipformer2"), *RECORDINGS)
    assert ended.status == 0, ended
    assert len(re.findall(r"the same \d\d+ greedy tokens in the same frames", ended.out)) == 2
    assert re.search(r"streamdp, beam search, [\d.]+ s of CPU: \w", ended.out)
    assert re.search(r"sherpa-onnx, modified_beam_search, [\d.]+ s of CPU: \w", ended.out)
    assert ended.out.count("our search writes the letters of their greedy_search") == 2
    assert ended.out.endswith("2 of 2 agree with sherpa-onnx\n")


@pytest.mark.parametrize(
    ("layout", "options"),
    [("zipformer", {}), ("nemo", {"prompted": True}), ("zipformer2", {"ctc": True})],
    ids=str,
)
def test_caches_that_are_lost_fail_the_check(
    streamdp, tmp_path, monkeypatch, here, layout, options
):
    model, run = built(tmp_path, layout, **options), EncoderStream.run
    assert "the same" in streamdp("model", "check", model, RECORDINGS[0]).out

    def forgetful(self, features):
        for cache in self.turns[0][1]:
            cache[...] = 0
        return run(self, features)

    monkeypatch.setattr(EncoderStream, "run", forgetful)
    ended = streamdp("model", "check", model, RECORDINGS[0])
    assert ended.status == 1
    assert ("write other letters" in ended.out) == ("ctc" not in options)
    assert re.search(r"DIFFER, first at token \d", ended.out)
    assert re.search(r"sherpa-onnx, \d+ in all, goes on with: \S+ at \d", ended.out)


@pytest.mark.parametrize("ctc", [False, True])
def test_a_difference_that_rounding_could_make_passes(streamdp, tmp_path, monkeypatch, here, ctc):
    """Here our encoder's output has noise that the last digit of a feature changes, as in int8."""
    model, run = built(tmp_path, "zipformer2", ctc), EncoderStream.run

    def noisy(self, features):
        rows = run(self, features)
        random = np.random.default_rng(features.view(np.uint32).sum())
        return rows + random.choice(np.float32([-0.2, 0.2]), rows.shape)

    monkeypatch.setattr(EncoderStream, "run", noisy)
    ended = streamdp("model", "check", model, *RECORDINGS)
    assert "differ only in close calls" in ended.out
    assert ended.status == 0


def test_a_model_that_ends_sherpa_onnx_is_reported(streamdp, tmp_path):
    model = built(tmp_path, "nemo", subsampling_factor=None)
    ended = streamdp("model", "check", model, RECORDINGS[0])
    assert ended.status == 1
    assert "sherpa-onnx cannot run this model" in ended.err


def test_what_is_missing_is_named(streamdp, tmp_path, monkeypatch, recognizer):
    model = built(tmp_path, "zipformer")
    assert "absent.wav" in streamdp("model", "check", model, tmp_path / "absent.wav").err
    default = recognizer._model.folder.path
    assert "does not run a conformer" in streamdp("model", "check", default, RECORDINGS[0]).err
    monkeypatch.setitem(sys.modules, "sherpa_onnx", None)
    assert "pip install sherpa-onnx" in streamdp("model", "check", model, RECORDINGS[0]).err
