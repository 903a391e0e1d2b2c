from functools import partial

import numpy as np
import pytest

from streamdp.acoustic.frames import Frames
from streamdp.acoustic.sphinx.cepstra import Analyser, NoiseRemover
from streamdp.acoustic.sphinx.files import read_folder
from streamdp.acoustic.sphinx.mean import LiveMean, Sketch
from streamdp.acoustic.sphinx.mixtures import FLOOR_NATS, NATS_PER_COST, pack_mixtures, senone_costs
from streamdp.acoustic.sphinx.onsets import AHEAD, onset_costs
from streamdp.acoustic.sphinx.scorer import Sphinx
from streamdp.models import sphinx
from streamdp.models.packaged import SPHINX_ENGLISH
from tests.acoustic.sphinx.folders import write_model
from tests.speech import clip
from tests.support import package

SAMPLES = (clip("meeting") + np.random.default_rng(0).normal(0, 40, len(clip("meeting")))).round()


def logged_by_pocketsphinx(model, folder):
    """Its cepstra and its senone scores in nats."""
    logs = {"mfclogdir": str(folder), "senlogdir": str(folder), "compallsen": True}
    decoder = package("pocketsphinx").Decoder(
        hmm=str(model), lm=None, dict=None, loglevel="FATAL", **logs
    )
    decoder.add_word("us", "AH S")
    decoder.add_keyphrase("us", "us")
    decoder.activate_search("us")
    decoder.start_utt()
    decoder.process_raw(SAMPLES.astype("<i2").tobytes(), full_utt=True)
    decoder.end_utt()
    cepstra = np.fromfile(next(folder.glob("*.mfc")), ">f4")[1:].reshape(-1, 13)
    rows = np.frombuffer(next(folder.glob("*.sen")).read_bytes().split(b"endhdr\n")[1][4:], "i2")
    return cepstra, rows.reshape(-1, rows[0] + 1)[:, 1:] * (1024 * np.log(1.0001))


@pytest.mark.parametrize(
    "params",
    [
        "",
        "-lowerf 130 -upperf 6800 -nfilt 25 -transform dct -lifter 22 -remove_noise yes",
        "-transform htk -lifter 21 -alpha 0.9 -unit_area no -nfft 1024 -frate 105",
        "-samprate 8000 -lowerf 1 -upperf 4000 -nfilt 20 -round_filters no -remove_dc yes",
        "-doublebw yes -lowerf 200 -wlen 0.02",
    ],
)
def test_cepstra_equal_those_of_pocketsphinx(tmp_path, params):
    params = read_folder(model := write_model(tmp_path / "model", params)).params
    analyser = Analyser(params)
    energies = analyser.energies(np.concatenate(([0], SAMPLES)))
    cepstra = analyser.cepstra(NoiseRemover().clean(energies) if params.remove_noise else energies)
    expected, _ = logged_by_pocketsphinx(model, tmp_path)
    np.testing.assert_allclose(cepstra, expected[:-1], atol=5e-3)  # It pads one more window.


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"params": "-ldadim 29", "widths": (29,), "transform": 39},
        {"params": "-feat 1s_c_d_ld_dd", "widths": (52,)},
        {"params": "-feat s3_1x39"},
        {"params": "-feat 1s_c_d", "widths": (26,)},
        {"params": "-svspec 0-12/13-25/26-38", "widths": (13,) * 3, "mixtures": "tied"},
        {
            "params": "-svspec 1-12,38/13-25",
            "widths": (13, 13),
            "mixtures": "tied",
            "weights": "8 bits",
        },
        {
            "params": "-feat s2_4x",
            "widths": (12, 24, 3, 12),
            "mixtures": "semi",
            "weights": "4 bits",
        },
    ],
)
def test_senone_scores_equal_those_of_pocketsphinx(tmp_path, layout, monkeypatch):
    monkeypatch.setattr(f"{Sphinx.__module__}.senone_costs", partial(senone_costs, reach=1e4))
    model = write_model(tmp_path / "model", **layout)
    acoustics = sphinx.convert(model, None)
    scorer = sphinx.load(acoustics.arrays, acoustics.config).scorer("balanced")
    blocks = [*scorer.feed((SAMPLES / 32768).astype(np.float32)), *scorer.finish()]
    _, expected = logged_by_pocketsphinx(model, tmp_path)
    expected = expected[40:200, np.argsort(read_folder(model).codebooks, kind="stable")]
    found = Frames.join([block.frames for block in blocks]).scores[40:200, :16] * NATS_PER_COST
    difference = found - (expected - expected.min(axis=1, keepdims=True))
    assert found.std() > 0.5
    assert abs(difference).mean() < 0.2 and abs(difference).max() < 1  # Both sides round.


def test_costs_follow_the_formula_of_a_mixture():
    files, rng = read_folder(SPHINX_ENGLISH.path()), np.random.default_rng(0)
    order = np.argsort(files.codebooks, kind="stable")
    weights, codebooks = files.weights[order], files.codebooks[order]
    features = np.hstack([part[5:14, 7] for part in files.means]) + rng.normal(0, 3, (9, 39))
    totals = np.zeros((9, len(order)))
    for frame, stream in np.ndindex(9, 3):
        distance = features[frame, 13 * stream : 13 * stream + 13] - files.means[stream]
        variances = files.variances[stream]
        logs = -0.5 * (np.log(2 * np.pi * variances) + distance**2 / variances).sum(axis=2)
        mixed = (weights[:, stream] * np.exp(logs - logs.max())[codebooks]).sum(axis=1)
        totals[frame] += np.log(mixed + np.exp(-FLOOR_NATS / 3))
    expected = totals.max(axis=1, keepdims=True) - totals
    mixtures = pack_mixtures(files.means, files.variances, weights, codebooks)
    exact = senone_costs(mixtures, features.astype(np.float32), 1e4) * NATS_PER_COST
    assert abs(exact - expected).max() < 0.25
    quick = senone_costs(mixtures, features.astype(np.float32)) * NATS_PER_COST
    assert abs(quick - expected)[expected < 10].mean() < 0.5


def test_an_onset_is_the_best_alignment_of_a_phone_to_the_next_frames():
    costs = np.random.default_rng(0).integers(0, 90, (4 + AHEAD, 5, 3)).astype(np.uint8)
    paths = [np.cumsum((0, *steps)) for steps in np.ndindex((2,) * AHEAD)]

    def cost(frame, phone, state):
        return int(costs[frame, phone, state] if state < 3 else costs[frame].min())

    best = np.zeros((4, 5), int)
    for frame, phone in np.ndindex(4, 5):
        sums = [sum(cost(frame + t, phone, s) for t, s in enumerate(path)) for path in paths]
        best[frame, phone] = min(sums)
    assert onset_costs(costs).tolist() == (best - best.min(axis=1, keepdims=True)).tolist()


def test_the_live_mean_finds_the_channel_where_an_average_finds_the_sounds():
    """Three of twelve sounds are said, and their differences over time tell which."""
    rng = np.random.default_rng(0)
    sketch = Sketch(rng.normal(0, 3, (12, 12)), np.ones((12, 12)))
    shift = np.eye(4, 12)
    mean = LiveMean(sketch, shift)

    def heard(channel, frames):
        sounds = sketch.sketch_means[rng.integers(0, 3, frames)]
        return sounds + rng.normal(0, 1, (frames, 12)) + channel @ shift

    first, second = rng.normal(0, 5, (2, 4))
    assert abs(heard(first, 60).mean(axis=0)[:4] - first).max() > 1.5
    assert abs(mean.fit(heard(first, 60), 60) - first @ shift).max() < 0.5
    offsets = [mean.fit(heard(second, 50), 50) for _ in range(40)]
    assert abs(offsets[-1] - second @ shift).max() < 0.5
