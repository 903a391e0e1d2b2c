"""The streaming conformer against its twin, and the twin against the engine it came with."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import hama
import numpy as np
import pytest

from streamdp.acoustic import conformer
from streamdp.acoustic.conformer.features import NOISE, NOISE_PERIOD, span
from streamdp.acoustic.conformer.scorer import PADDING, PRESETS
from streamdp.acoustic.conformer.silence import SilenceWatch
from streamdp.errors import ModelError
from streamdp.models.packaged import CONFORMER
from tests.acoustic.conformer.twin import Twin, twin_steps

SECOND = 16000


def blocks_of(model, latency, *pieces, block=None):
    scorer = model.scorer(latency, block=block)
    return [*(found for piece in pieces for found in scorer.feed(piece)), *scorer.finish()]


def committed(blocks, field="scores"):
    return np.concatenate([getattr(block.frames, field)[: block.committed] for block in blocks])


def test_the_twin_agrees_with_the_original_engine(arrays, speech):
    samples = speech[: 2 * SECOND]
    inputs = {"waveform": samples[None], "waveform_lengths": np.array([len(samples)])}
    (expected,), (frames,) = hama.ASRModel().session.run(["log_probs", "out_lengths"], inputs)
    twin = Twin(arrays, frames)
    spectra = twin.spectra(np.pad(samples, 200, "reflect")).astype(np.float16)
    twin.embed(np.pad(spectra, ((1, 1), (0, 0))))
    found = twin.step(0, frames)
    np.testing.assert_allclose(found, np.exp(expected) @ arrays["labels"].T, atol=1e-2)


def test_the_spectra_agree_with_numpys_fourier_transform(model, arrays, speech):
    samples, position = speech[SECOND : SECOND + span(50)], NOISE_PERIOD - 1000
    hiss = NOISE[np.arange(position, position + len(samples)) % NOISE_PERIOD]
    spectra = Twin(arrays, 0).spectra((samples + hiss).astype(float))
    expected = np.hstack((spectra[:-2:2], spectra[1:-1:2], spectra[2::2]))
    found = model.filterbank.features(samples, position, np.ones(50, np.float32))
    np.testing.assert_allclose(found, expected, atol=5e-3)


@pytest.mark.parametrize("latency", PRESETS)
def test_every_block_agrees_with_the_twin(model, arrays, speech, latency):
    steps = twin_steps(arrays, speech, PRESETS[latency])
    for block, (_, first, expected) in zip(blocks_of(model, latency, speech), steps, strict=True):
        # A frame that hangs between two labels magnifies rounding, as it does in the original.
        errors = abs(np.exp(block.frames.scores) - expected).max(axis=1)
        assert errors.max() < 0.1
        assert errors.mean() < 5e-3
        assert block.frames.times[0, 0] == pytest.approx((first - PADDING) * 0.02)
        assert (block.frames.speech == (block.frames.scores.argmax(axis=1) > 1)).all()


@pytest.mark.parametrize("block", [0, 3])
def test_a_block_of_the_network_can_stand_in_for_the_scores(model, arrays, speech, block):
    samples = speech[: 3 * SECOND]
    *_, (twin, _, _) = twin_steps(arrays, samples, PRESETS["balanced"])
    tapped = blocks_of(model, "balanced", samples, block=block)
    np.testing.assert_allclose(committed(tapped), twin.outputs[block + 1], atol=0.1)
    assert (committed(tapped) - twin.outputs[block + 1]).std() < 2e-3
    assert all(found.frames.scores.flags.c_contiguous for found in tapped)
    usual = blocks_of(model, "balanced", samples)
    assert (committed(tapped, "speech") == committed(usual, "speech")).all()


def with_pause(speech, noise, level=1.0):
    """Speech, eight seconds of nothing, and speech at `level`, all under `noise`."""
    words = speech[: 2 * SECOND]
    samples = np.concatenate((words, np.zeros(8 * SECOND + 777, np.float32), level * words))
    return samples + noise * np.random.default_rng(0).standard_normal(len(samples), np.float32)


@pytest.mark.parametrize("latency", PRESETS)
def test_blocks_do_not_depend_on_how_the_samples_are_cut(model, speech, latency):
    samples = with_pause(speech, 1e-3)
    cuts = np.sort([0, 0, 1, 2, *np.random.default_rng(1).integers(len(samples), size=200)])
    whole = blocks_of(model, latency, samples)
    for one, other in zip(whole, blocks_of(model, latency, *np.split(samples, cuts)), strict=True):
        assert one.committed == other.committed
        assert one.frames.scores.tobytes() == other.frames.scores.tobytes()


@pytest.mark.parametrize("latency", PRESETS)
@pytest.mark.parametrize("length", [0, 1, 320, 5119, 5120, 61439, 14 * SECOND + 1])
@pytest.mark.parametrize("silent", [False, True])
def test_each_frame_is_committed_once_and_in_order(model, speech, latency, length, silent):
    blocks = blocks_of(model, latency, np.resize(speech, length) * (not silent))
    frames = np.arange(-PADDING, -(-length // 320) + PADDING)
    np.testing.assert_allclose(committed(blocks, "times")[:, 0], frames * 0.02)
    for block, following in itertools.pairwise(blocks):
        assert len(following.frames) > len(block.frames) - block.committed
    assert np.isfinite(committed(blocks)).all()
    assert not (silent and committed(blocks, "speech").any())


@pytest.mark.parametrize("latency", PRESETS)
def test_a_block_comes_with_the_last_sample_that_is_wanted(model, speech, latency):
    scorer = model.scorer(latency)
    for _ in range(3):
        assert not list(scorer.feed(speech[: scorer.wanted - 1]))
        assert len(list(scorer.feed(speech[:1]))) == 1


@pytest.mark.parametrize(("noise", "level"), [(0, 1), (0, 0.02), (0.01, 1), (0.01, 0.2)])
def test_the_network_rests_in_a_pause_and_wakes_before_speech(model, speech, noise, level):
    blocks = blocks_of(model, "balanced", with_pause(speech, noise, level))
    rested = [
        b.frames.times[-1, 1] for b in blocks if (b.frames.scores == b.frames.scores[0]).all()
    ]
    assert len(rested) * 0.32 > 4
    onset = 10 + np.argmax(abs(speech) > 0.05) / SECOND
    assert max(rested) < onset + 0.1


def test_resting_loses_no_phone(model, speech, monkeypatch):
    def phones():
        best = committed(blocks_of(model, "balanced", with_pause(speech, 1e-3))).argmax(axis=1)
        return [label for label, _ in itertools.groupby(best) if label > 1]

    rested = phones()
    monkeypatch.setattr(SilenceWatch, "holds", lambda *_: False)
    assert len(rested) >= len(phones()) - 1 > 20


def test_threads_score_different_streams_without_disturbing_each_other(model, speech):
    def scores(start):
        return committed(blocks_of(model, "low", speech[start : start + 4 * SECOND])).tobytes()

    starts = range(0, 4 * SECOND, SECOND)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(scores, starts)) == [scores(start) for start in starts]


def test_mistakes_are_named(model, arrays, tmp_path):
    with pytest.raises(ModelError, match="no block 4"):
        model.scorer("low", block=4)
    with pytest.raises(ModelError, match=r"stem\.bias"):
        conformer.load({k: v for k, v in arrays.items() if k != "stem.bias"}, tmp_path)
    with pytest.raises(ModelError, match="no token zz"):
        conformer.convert(CONFORMER.path(), ["a"], [["a"], ["zz"]])
