import io
import string

import numpy as np
import pytest

from streamdp.acoustic.scores.files import read_scores
from streamdp.acoustic.scores.reader import ScoreReader
from streamdp.errors import InputError, RequestError
from streamdp.language.tokens import Tokens
from streamdp.options import ScoresInput

NAMES = ["<blk>", *string.ascii_lowercase, " "]
LETTERS = Tokens.of(NAMES)
PHONES = Tokens.of(["ə", "ɹ", "ʔ", "g", "ɡ", "k", "<wb>", "<blk>"])


def make_logits(frames=150, width=28):
    random = np.random.default_rng(0)
    logits = random.normal(0, 2, (frames, width))
    logits[np.arange(frames), random.integers(0, width, frames) * (np.arange(frames) % 2)] += 12
    return logits.astype(np.float32)


def log_softmax(logits):
    return logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)


LOGITS = make_logits()
LOG_PROBS = log_softmax(LOGITS)
SCALES = {"logits": LOGITS, "log_probs": LOG_PROBS, "probs": np.exp(LOG_PROBS)}


def read(data, size=None, model=LETTERS, blocks=None, **spec):
    """`data` is sent as it is, or as bytes in messages of `size`."""
    reader, blocks = ScoreReader(ScoresInput(**spec), model, 0.02), [] if blocks is None else blocks
    raw = bytes(np.ascontiguousarray(data)) if size else b""
    for message in [raw[at : at + size] for at in range(0, len(raw), size)] if size else [data]:
        for block in reader.feed(message):
            assert block.committed == len(block.frames) and block.frames.scores.flags.c_contiguous
            blocks.append(block.frames)
    assert not list(reader.finish())
    return sum(blocks[1:], blocks[0]), {n.code: n.message for n in reader.take_notices()}


def refusal(data, **spec):
    """The error for these bytes, which must not depend on how they are cut."""
    messages = set()
    for size in 3, 112, 1 << 20:
        with pytest.raises(InputError) as error:
            read(data, size, **spec)
        messages.add(str(error.value))
    (message,) = messages
    return message


@pytest.mark.parametrize("scale", SCALES)
def test_every_scale_gives_log_probabilities_however_it_is_cut(scale):
    whole, notices = read(SCALES[scale], scale=scale)
    np.testing.assert_allclose(whole.scores, LOG_PROBS, atol=1e-5)
    assert not notices
    for size in 7, 1000:
        np.testing.assert_array_equal(
            read(SCALES[scale], size, scale=scale)[0].scores, whole.scores
        )


def test_frames_have_times_and_blank_and_boundary_are_pauses():
    frames, _ = read(LOG_PROBS, 999, frame_seconds=0.04)
    np.testing.assert_allclose(frames.times[[0, -1]], [[0, 0.04], [5.96, 6]])
    np.testing.assert_array_equal(frames.speech, ~np.isin(LOGITS.argmax(axis=1), (0, 27)))


def test_batch_axes_other_precisions_and_minus_infinity_are_read():
    for array in LOG_PROBS[None], LOG_PROBS[:, None], np.asfortranarray(LOG_PROBS, np.float64):
        np.testing.assert_allclose(read(array)[0].scores, LOG_PROBS, atol=1e-5)
    half, _ = read(LOG_PROBS.astype(np.float16), 99, dtype="float16")
    np.testing.assert_allclose(half.scores, LOG_PROBS, atol=0.02)
    pruned = np.where(LOG_PROBS < -8, -np.inf, LOG_PROBS)
    np.testing.assert_allclose(read(pruned)[0].scores, pruned, atol=0.01)


@pytest.mark.parametrize(("real", "declared"), [(a, b) for a in SCALES for b in SCALES if a != b])
def test_a_wrong_scale_is_harmless_or_named(real, declared):
    if (real, declared) == ("log_probs", "logits"):
        np.testing.assert_allclose(read(LOG_PROBS, scale=declared)[0].scores, LOG_PROBS, atol=1e-5)
    else:
        assert f"`scale` {declared}: it looks like {real}" in refusal(SCALES[real], scale=declared)


@pytest.mark.parametrize("width", [5, 27, 29, 32, 56])
def test_a_wrong_width_is_refused_with_both_shapes(width):
    scores = log_softmax(make_logits(width=width))
    assert f"(frames, {width}), but (frames, 28)" in refusal(scores)
    with pytest.raises(InputError, match=rf"\(150, {width}\), but \(frames, 28\)"):
        read(scores)


def test_other_wrong_layouts_are_named():
    assert "transposed" in refusal(LOG_PROBS.T)
    assert "look like float16" in refusal(LOG_PROBS.astype(np.float16))
    assert "look like float32" in refusal(LOG_PROBS, dtype="float16")
    assert "108 bytes into frame 149" in refusal(LOGITS.ravel()[:-1], scale="logits")
    np.save(file := io.BytesIO(), LOG_PROBS)
    assert ".npy file" in refusal(np.frombuffer(file.getvalue(), np.uint8))
    for array, cause in [
        (LOG_PROBS.T, "transposed"),
        (np.stack((LOG_PROBS, LOG_PROBS)), "one utterance at a time"),
        (LOGITS.astype(np.int32), "must be floats"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(array)


@pytest.mark.parametrize("frame", [2, 140])
def test_nan_is_refused_by_frame_after_the_frames_before_it(frame):
    scores, blocks = LOG_PROBS.copy(), []
    scores[frame, 3] = np.nan
    assert refusal(scores) == f"frame {frame} of the scores has NaN"
    with pytest.raises(InputError):
        read(scores, blocks=blocks)
    assert sum(map(len, blocks)) == frame


def test_columns_are_matched_by_name_whatever_the_order_case_and_marks():
    order = np.random.default_rng(0).permutation(28)
    names = [{"<blk>": "<pad>", " ": "|"}.get(NAMES[at], NAMES[at].upper()) for at in order]
    frames, notices = read(LOG_PROBS[:, order], tokens=names)
    np.testing.assert_allclose(frames.scores, LOG_PROBS, atol=1e-5)
    assert not notices


def test_a_blank_in_another_place_can_be_declared_and_is_noticed_if_not():
    moved = np.roll(LOG_PROBS, -1, axis=1)
    np.testing.assert_allclose(read(moved, blank=27)[0].scores, LOG_PROBS, atol=1e-5)
    assert "column 27" in read(moved, 500)[1]["blank"]


@pytest.mark.parametrize("frames", [30, 150])
@pytest.mark.parametrize("shift", [-1, 1, 5, 0])
def test_a_shifted_blank_is_noticed_though_another_frequent_token_takes_its_column(frames, shift):
    labels = np.resize([0, 0, -shift or 1, 0, 0, 7, 0], frames)
    probs = np.roll(np.eye(28)[labels], shift, axis=1)
    _, notices = read(probs, scale="probs")
    assert (f"column {shift % 28} behaves" in notices.get("blank", "")) == bool(shift)


@pytest.mark.parametrize(
    "names",
    [["AH0", "AH1", "R", "G", "SIL"], ["ah0", "ah1", "r", "g", "+nsn+"], [*"əʌɹɡ", "<unk>"]],
)
def test_phones_are_folded_into_the_models_own(names):
    probs = np.array([[0.1, 0.2, 0.3, 0.15, 0.05, 0.2]])
    frames, notices = read(probs, model=PHONES, tokens=[*names, "_"], scale="probs")
    np.testing.assert_allclose(np.exp(frames.scores), [[0.3, 0.3, 0, 0.15, 0.15, 0, 0, 0.25]], 1e-5)
    assert not notices


def test_unknown_tokens_are_named_and_never_end_the_search():
    frames, notices = read(np.eye(4), model=PHONES, tokens=["_", "K", "AH", "QQ"], scale="probs")
    assert "'QQ'" in notices["unknown_tokens"]
    assert frames.scores.argmax(axis=1).tolist() == [7, 5, 0, 7]


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"tokens": NAMES}, "are letters, but the model reads phones"),
        ({"tokens": ["_", "я", "ю"]}, "lacks 2 of the `tokens`"),
        ({"tokens": ["K", "AH"]}, "which token is the blank"),
        ({"blank": 8}, "`blank` is 8"),
    ],
)
def test_tokens_that_cannot_be_matched_are_refused_at_the_start(spec, cause):
    with pytest.raises(RequestError, match=cause):
        ScoreReader(ScoresInput(**spec), PHONES, 0.02)


def test_npy_files_are_read_but_never_unpickled(tmp_path):
    np.save(path := tmp_path / "scores.npy", LOG_PROBS)
    np.testing.assert_array_equal(read_scores(path), LOG_PROBS)
    np.testing.assert_array_equal(read_scores(io.BytesIO(path.read_bytes())), LOG_PROBS)
    (tmp_path / "cut.npy").write_bytes(path.read_bytes()[:999])
    (tmp_path / "text.npy").write_text("0.5 0.5")
    np.save(tmp_path / "pickle.npy", np.array([{}]), allow_pickle=True)
    causes = {"cut": "cut short", "text": "not a .npy", "pickle": "objects", "absent": "no such"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_scores(tmp_path / f"{name}.npy")
