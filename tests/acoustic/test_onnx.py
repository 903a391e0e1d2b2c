"""ONNX networks: against sherpa-onnx's own reading of them, and from `model build` to words."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from streamdp import Recognizer
from streamdp.acoustic.onnx.ctc import CtcModel
from streamdp.acoustic.onnx.features import FeatureWindows, whisper_levels
from streamdp.acoustic.onnx.scorer import TAIL_SECONDS
from streamdp.acoustic.onnx.session import Session
from streamdp.errors import ModelError
from streamdp.models.build import Recipe, build_model
from streamdp.models.networks import network_arrays, open_network
from tests.acoustic.onnx_networks import LAYOUTS, clips, write_network, write_tokens
from tests.support import package

PIECES = ["▁GO", "▁ST", "OP", "▁LE", "FT", "▁RI", "GHT"]
LM = """\\data\\
ngram 1=6

\\1-grams:
-99 <s>
-0.7 </s>
-0.7 go
-0.7 stop
-0.7 left
-0.7 right

\\end\\
"""


@pytest.fixture(autouse=True, scope="module")
def _extra():
    package("onnxruntime")


@pytest.fixture(scope="module")
def speech():
    return clips()


def random_network(folder, layout, bands=80, **changes):
    weight = np.random.default_rng(1).normal(size=(bands, len(PIECES) + 1))
    weight *= 4 if layout == "whisper" else 0.4
    return write_network(folder / "model.onnx", layout, weight, **changes)


def scores_of(model, *pieces):
    scorer = model.scorer("balanced")
    blocks = [*(block for piece in pieces for block in scorer.feed(piece)), *scorer.finish()]
    return np.concatenate([block.frames.scores[: block.committed] for block in blocks])


@pytest.mark.parametrize(("layout", "bands"), [*((name, 80) for name in LAYOUTS), ("whisper", 128)])
def test_greedy_tokens_and_their_frames_are_those_of_sherpa_onnx(tmp_path, speech, layout, bands):
    network, tokens = random_network(tmp_path, layout, bands), tmp_path / "tokens.txt"
    names = write_tokens(tokens, layout, PIECES)
    model = CtcModel(Session(network.read_bytes()), [])
    scores = scores_of(model, speech)
    ours, frame = [], 0
    for label, run in itertools.groupby(scores.argmax(axis=1)):
        if names[label] != "<blk>":
            ours.append((names[label].replace("▁", " "), frame))
        frame += len(list(run))

    peer = package("sherpa_onnx").OnlineRecognizer
    opened = peer.from_nemo_ctc if layout == "nemo" else peer.from_zipformer2_ctc
    recognizer = opened(tokens=str(tokens), model=str(network), feature_dim=bands)
    stream = recognizer.create_stream()
    stream.accept_waveform(16000, np.pad(speech, (0, 32000)))
    while recognizer.is_ready(stream):
        recognizer.decode_stream(stream)
    frames = [round(seconds / model.frame_seconds) for seconds in recognizer.timestamps(stream)]
    theirs = zip(recognizer.tokens(stream), frames, strict=True)
    assert ours == [(token, frame) for token, frame in theirs if frame < len(scores)]
    assert len(ours) > 30


@pytest.mark.parametrize("layout", LAYOUTS)
def test_scores_do_not_depend_on_how_the_samples_are_cut(tmp_path, speech, layout):
    model = CtcModel(Session(random_network(tmp_path, layout).read_bytes()), [])
    cuts = np.sort([0, 1, 1, *np.random.default_rng(0).integers(len(speech), size=50)])
    whole = scores_of(model, speech)
    assert whole.tobytes() == scores_of(model, *np.split(speech, cuts)).tobytes()
    assert len(whole) * model.frame_seconds + 0.09 >= len(speech) / 16000 + TAIL_SECONDS


@pytest.mark.parametrize(
    ("layout", "bands"), [*((name, 80) for name in LAYOUTS), ("nemo", 128), ("whisper", 128)]
)
def test_features_are_those_of_sherpa_onnx_but_for_rounding(tmp_path, speech, layout, bands):
    network, tokens = random_network(tmp_path, layout, bands), tmp_path / "tokens.txt"
    write_tokens(tokens, layout, PIECES)
    peer = package("sherpa_onnx").OnlineRecognizer
    opened = peer.from_nemo_ctc if layout == "nemo" else peer.from_zipformer2_ctc
    stream = opened(tokens=str(tokens), model=str(network), feature_dim=bands).create_stream()
    # It starts in a word, has an offset, and ends in digital silence.
    samples = np.pad(speech[8000:40000] + 0.01, (0, 8000))
    stream.accept_waveform(16000, samples)
    theirs = np.reshape(stream.get_frames(0, 240), (240, bands))
    if layout == "whisper":
        theirs = whisper_levels(theirs)
    kind = "kaldi" if layout == "zipformer2" else layout
    (ours,) = FeatureWindows(kind, bands, 240, 240).feed(samples)
    assert np.abs(ours - theirs).max() < 0.01
    assert np.abs(ours - theirs).mean() < 1e-4


def test_a_window_comes_with_the_very_sample_that_was_wanted(speech):
    windows, at = FeatureWindows("kaldi", 80, 45, 32), 0
    for _ in range(3):
        end = at + windows.wanted
        assert not list(windows.feed(speech[at : end - 1]))
        assert len(list(windows.feed(speech[end - 1 : end]))) == 1
        at = end


def hum(*pieces):
    """Speech for `tone_model`: 0.24 s of each piece's own tone, or of silence for None."""
    time = np.arange(3840) / 16000
    hertz = [0 if piece is None else 700 * (1 + PIECES.index(piece)) for piece in pieces]
    tones = np.concatenate([0.3 * np.sin(2 * np.pi * pitch * time) for pitch in hertz])
    return (tones + np.random.default_rng(0).normal(0, 1e-3, len(tones))).astype(np.float32)


@pytest.fixture(scope="module", params=["zipformer2", "nemo"])
def tone_model(request, tmp_path_factory):
    """A model built from the command line, whose network hears each piece as a tone."""
    folder, layout = tmp_path_factory.mktemp("tones"), request.param
    names = write_tokens(folder / "tokens.txt", layout, PIECES)
    weight, bias = np.zeros((80, len(names))), 24.0 * (np.array(names) == "<blk>")
    for piece in PIECES:
        (window,) = FeatureWindows("nemo" if layout == "nemo" else "kaldi", 80, 20, 20).feed(
            hum(piece)
        )
        weight[window[10].argmax(), names.index(piece)] = 4
    write_network(folder / "model.onnx", layout, weight, bias, memory=0.05)
    (folder / "lm.arpa").write_text(LM)
    build = "model build out --acoustic model.onnx --tokens tokens.txt --lm lm.arpa"
    subprocess.run([sys.executable, "-m", "streamdp", *build.split()], cwd=folder, check=True)
    (folder / "model.onnx").unlink()
    return Recognizer(folder / "out")


def transcript(model, folder, *pieces, **options):
    soundfile.write(folder / "hum.wav", hum(*pieces), 16000)
    return model.transcribe(folder / "hum.wav", **options)


def test_words_come_with_their_times_up_to_the_very_last(tone_model, tmp_path):
    heard = transcript(tone_model, tmp_path, None, None, "▁GO", None, "▁LE", "FT", "▁ST", "OP")
    assert heard.text == "go left stop"
    assert [word.start for word in heard.words] == pytest.approx([0.48, 0.96, 1.44], abs=0.085)


def test_a_pause_ends_a_segment(tone_model, tmp_path):
    heard = transcript(tone_model, tmp_path, None, "▁GO", *[None] * 8, "▁RI", "GHT")
    assert [final.text for final in heard.finals if final.text] == ["go", "right"]


def test_a_phrase_adds_a_word_that_the_model_lacks(tone_model, tmp_path):
    pieces = (None, "▁GO", None, "▁RI", "FT")
    assert "rift" not in transcript(tone_model, tmp_path, *pieces).text
    assert transcript(tone_model, tmp_path, *pieces, phrases=["Rift"]).text == "go Rift"


def test_a_grammar_decides_the_words(tone_model, tmp_path):
    grammar = "#JSGF V1.0; grammar g; public <g> = go (rift | left);"
    pieces = (None, "▁GO", None, "▁RI", "FT")
    assert transcript(tone_model, tmp_path, *pieces, grammar=grammar).text == "go rift"


def refusal(folder, network, pieces=PIECES):
    tokens = None if pieces is None else folder / "tokens.txt"
    if tokens:
        write_tokens(tokens, "zipformer2", pieces)
    with pytest.raises(ModelError) as caught:
        build_model(folder / "out", Recipe(acoustic=network, tokens=tokens), print)
    assert not list(folder.glob("*out*"))
    assert network.name in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("layout", "changes", "message"),
    [
        ("zipformer2", {"model_type": "wenet_ctc", "decode_chunk_len": None}, "'wenet_ctc'"),
        ("zipformer2", {"model_type": None, "decode_chunk_len": None}, "no model_type"),
        ("zipformer2", {"num_heads": None}, "lacks 'num_heads'"),
        ("zipformer2", {"num_heads": "2"}, "bad 'num_heads'"),
        ("zipformer2", {"T": "many"}, "bad 'T'"),
        ("zipformer2", {"T": 77}, "does not run"),
        ("zipformer2", {"num_encoder_layers": "1,1"}, "calls for 15 inputs"),
        ("nemo", {"chunk_shift": 0}, "chunks of 65 frames every 0"),
        ("nemo", {"pred_rnn_layers": 1}, "transducer"),
        ("nemo", {"normalize_type": "per_feature"}, "per_feature"),
        ("nemo", {"bias": np.nan}, "NaN"),
    ],
)
def test_a_network_that_cannot_be_run_is_named(tmp_path, layout, changes, message):
    assert message in refusal(tmp_path, random_network(tmp_path, layout, **changes))


def test_missing_or_mismatched_tokens_are_named(tmp_path):
    network = random_network(tmp_path, "zipformer2")
    assert "needs --tokens" in refusal(tmp_path, network, None)
    assert "scores 8 tokens, but --tokens lists 7" in refusal(tmp_path, network, PIECES[1:])


def test_a_network_in_the_format_of_onnx_runtime_is_stored_too(tmp_path):
    runtime, network = package("onnxruntime"), random_network(tmp_path, "nemo")
    options = runtime.SessionOptions()
    options.optimized_model_filepath = str(tmp_path / "model.ort")
    names = [value.name for value in runtime.InferenceSession(network, options).get_inputs()]
    stored = network_arrays(tmp_path / "model.ort", "network")
    assert open_network(stored, "network").input_names == names


def test_a_file_that_is_not_a_whole_network_is_named(tmp_path, monkeypatch):
    onnx, network = package("onnx"), random_network(tmp_path, "nemo")
    whole = network.read_bytes()
    onnx.save(onnx.load(network), network, save_as_external_data=True, location="weights")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "weights").unlink()
    assert "its weights are in weights, which is not beside it" in refusal(tmp_path, network)
    for contents, message in [
        (whole[:1000], "cannot read it"),
        (b"", "is empty"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ]:
        network.write_bytes(contents)
        assert message in refusal(tmp_path, network)


def test_without_the_extra_the_error_says_what_to_install(tmp_path, monkeypatch):
    network = random_network(tmp_path, "nemo")
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    assert "`onnx` extra" in refusal(tmp_path, network)
