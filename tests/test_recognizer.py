import io

import numpy as np
import pytest
import soxr

from streamdp import InputError, RequestError
from tests.speech import RATE, clip
from tests.support import CLIPS, DATA


def test_the_fields_of_an_input_may_stand_in_it_or_beside_it(recognizer, tmp_path):
    (raw := tmp_path / "talk.raw").write_bytes(
        soxr.resample(clip("forward"), RATE, 48000).tobytes()
    )
    for fields in ({"rate": 48000}, {"input": {"kind": "audio", "rate": 48000}}):
        transcript = recognizer.transcribe(raw, **fields)
        assert (transcript.text, transcript.warnings) == (CLIPS["forward"], [])
    stream = recognizer.stream(input={"kind": "scores"}, frame_seconds=0.04)
    stream.feed(recognizer.scores(DATA / "forward.flac")[:10])
    assert stream.time == pytest.approx(0.4)


def test_a_misspelt_field_is_named_before_the_missing_one(recognizer):
    with pytest.raises(RequestError, match="`sample_rate`; did you mean `rate`"):
        recognizer.stream(sample_rate=RATE)


def test_another_model_cannot_be_asked_for_in_silence(recognizer):
    recognizer.stream(rate=RATE, model=recognizer.name).close()
    with pytest.raises(RequestError, match=r"Recognizer\(folder\)"):
        recognizer.transcribe(DATA / "forward.flac", model="robot")


@pytest.mark.parametrize("data", [b"RIFF\0", np.zeros(9), io.BytesIO(), 0])
def test_data_in_place_of_a_path_is_sent_to_a_stream(recognizer, data):
    with pytest.raises(InputError, match=r"Recognizer\.stream"):
        recognizer.transcribe(data)


def test_an_archive_of_scores_is_named(recognizer, tmp_path):
    np.savez(tmp_path / "scores.npz", np.zeros((3, 3)))
    with pytest.raises(InputError, match=r"numpy\.save"):
        recognizer.transcribe(tmp_path / "scores.npz")
