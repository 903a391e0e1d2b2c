import json

import numpy as np
import pytest
import soundfile

from tests.speech import RATE, clip
from tests.support import CLIPS


def said(streamdp, path, left, right):
    soundfile.write(path, np.column_stack((left, right)), RATE)
    lines = streamdp("decode", path, "--split-channels", "--format", "json").out.splitlines()
    finals = [*map(json.loads, lines)]
    return [" ".join(f["text"] for f in finals if f["channel"] == n and f["text"]) for n in (0, 1)]


def placed(name, start):
    sound, samples = np.zeros(9 * RATE), clip(name).astype(float)
    sound[round(start * RATE) :][: len(samples)] = 0.05 * samples / samples.std()
    return sound


@pytest.mark.parametrize("leak", [0, 0.05, 0.3])
def test_a_voice_that_reaches_both_microphones_is_written_once(streamdp, tmp_path, leak):
    one, other = placed("meeting", 0), placed("forward", 5)
    left, right = one + leak * np.roll(other, 90), other + leak * np.roll(one, 90)
    assert said(streamdp, tmp_path / "a.wav", left, right) == [CLIPS["meeting"], CLIPS["forward"]]


def test_a_quiet_voice_that_talks_over_a_loud_one_is_kept(streamdp, tmp_path):
    left, right = placed("meeting", 0), 0.05 * placed("forward", 0.3)
    assert said(streamdp, tmp_path / "a.wav", left, right) == [CLIPS["meeting"], CLIPS["forward"]]


def test_of_two_equal_channels_the_first_has_the_words(streamdp, tmp_path):
    sound = placed("meeting", 0)
    assert said(streamdp, tmp_path / "a.wav", sound, sound) == [CLIPS["meeting"], ""]


@pytest.mark.parametrize("format", ["transcript", "written", "srt", "vtt", "rttm"])
def test_channels_take_the_names_of_their_speakers(streamdp, tmp_path, format):
    soundfile.write(
        path := tmp_path / "a.wav", np.c_[placed("meeting", 4), placed("forward", 0)], RATE
    )
    out = streamdp(
        "decode", path, "--split-channels", "--speaker-names=Ana,Bo", "--format", format
    ).out
    assert out.count("Ana") == out.count("Bo") == 1 and out.index("Bo") < out.index("Ana")
