import ml_dtypes
import numpy as np
import pytest

from streamdp import ModelError
from streamdp.acoustic.parakeet.checkpoint import Checkpoint
from streamdp.acoustic.parakeet.network import Network
from streamdp.acoustic.parakeet.subsampling import log_mel
from streamdp.kernels.steps import completed
from streamdp.models import large
from streamdp.models.progress import silent
from tests.acoustic import parakeet_networks as tiny
from tests.speech import clip, joined
from tests.support import large_model, package

SPEECH = joined("meeting", "weather", "forward", "numbers").astype(np.float32) / 32768


def converted(folder):
    return Network(Checkpoint(folder).convert(lambda share: None))


def error(ours, theirs):
    theirs = np.asarray(theirs)[: len(ours)]
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tiny.save(tmp_path_factory.mktemp("parakeet"))


@pytest.fixture(scope="module")
def network(folder):
    return converted(folder)


@pytest.mark.parametrize("samples", [1, 400, 1280, 8000, 21_111, 83_000, 170_000])
def test_the_encoder_agrees_with_its_twin_at_any_length(network, samples):
    sound = SPEECH[6000:][:samples]
    expected = tiny.Twin(tiny.tensors()).encode(log_mel(sound, tiny.BANDS, None)[0])
    frames = completed(network.encoder.encode(sound)).frames
    assert frames.shape == expected.shape and error(frames, expected) < 0.04


def test_a_piece_sees_the_one_before_it_as_if_both_were_there(network):
    first, second = SPEECH[: 70 * 1280], SPEECH[70 * 1280 :][:9000]
    memory = completed(network.encoder.encode(first, kept=70)).memory
    features = (
        log_mel(first, tiny.BANDS, None)[0],
        log_mel(second, tiny.BANDS, memory.statistics)[0],
    )
    expected = tiny.Twin(tiny.tensors()).encode(*features)[70:]
    assert error(completed(network.encoder.encode(second, memory)).frames, expected) < 0.04
    assert error(completed(network.encoder.encode(second)).frames, expected) > 0.2


def test_pieces_that_take_turns_on_one_thread_do_not_change_each_other(network):
    pieces = SPEECH[:30_000], SPEECH[40_000:90_000]
    running, found = dict(enumerate(map(network.encoder.encode, pieces))), {}
    while running:
        for number, steps in list(running.items()):
            try:
                next(steps)
            except StopIteration as end:
                found[number] = end.value.frames
                del running[number]
    for number, piece in enumerate(pieces):
        assert (found[number] == completed(network.encoder.encode(piece)).frames).all()


def test_a_prediction_does_not_depend_on_its_batch(network):
    transducer, tokens = network.transducer, list(range(2, 11))
    together = transducer.predict_each([transducer.start()] * len(tokens), tokens)
    for token, prediction in zip(tokens, together, strict=True):
        [alone] = transducer.predict_each([transducer.start()], [token])
        assert (alone.vector == prediction.vector).all() and (alone.state == prediction.state).all()


@pytest.mark.parametrize("is_real", [False, True])
def test_all_three_networks_agree_with_transformers(folder, network, is_real):
    torch, transformers = package("torch"), package("transformers")
    package("librosa")
    if is_real:
        network = Network(large_model()._model.folder.arrays("acoustic"))
        folder = large.PUBLISHED.fetch(silent)
    model = transformers.ParakeetForTDT.from_pretrained(folder).eval()
    extractor = transformers.ParakeetFeatureExtractor(feature_size=network.encoder.subsampler.bands)
    sound, transducer = clip("meeting").astype(np.float32) / 32768, network.transducer
    inputs = extractor(sound, sampling_rate=16000, return_tensors="pt")
    tokens, prediction = [model.config.blank_token_id, 3, 20, 7], transducer.start()
    for token in tokens[1:]:
        [prediction] = transducer.predict_each([prediction], [token])
    with torch.no_grad():
        encoded = model.encoder_projector(model.encoder(**inputs).last_hidden_state)[0]
        predicted = model.decoder(torch.tensor([tokens]))[0, -1:]
        logits = model.joint(predicted, encoded[9:10])
    frames = completed(network.encoder.encode(sound)).frames
    assert error(frames, encoded) < 0.1 and error(prediction.vector, predicted[0]) < 0.05
    assert error(transducer.join(frames[9:10], prediction.vector[None]), logits) < 0.05


def test_weights_in_bfloat16_are_read(tmp_path, network):
    weights = {name: each.astype(ml_dtypes.bfloat16) for name, each in tiny.tensors().items()}
    frames = (
        completed(each.encoder.encode(SPEECH[:20_000])).frames
        for each in (converted(tiny.save(tmp_path, weights)), network)
    )
    assert error(*frames) < 0.05


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model_type": "whisper"}, "'whisper'.*only Parakeet TDT"),
        ({"durations": [0, 2, 4]}, "durations that count up"),
        ({"decoder_hidden_size": 100}, "decoder_hidden_size"),
        ({"decoder_hidden_size": 128}, "weight_ih_l0 has the shape"),
        ({"num_decoder_layers": 3}, "lacks the tensor decoder.lstm.weight_ih_l2"),
        ({"vocab_size": 9}, "one token for each"),
    ],
)
def test_a_network_that_cannot_be_run_is_refused_with_the_reason(tmp_path, changes, message):
    with pytest.raises(ModelError, match=message):
        converted(tiny.save(tmp_path, **changes))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_files_may_be_as_windows_and_python_save_them(tmp_path, encoding):
    tiny.save(tmp_path, time_limit=float("inf"))
    for file in tmp_path.glob("*.json"):
        file.write_text(file.read_text(), encoding=encoding)
    assert Checkpoint(tmp_path).tokens == [*tiny.PIECES, "<blank>"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ('{"model":\n{"vocab": {"a": 0 "b": 1}}}', "line 2"),
        ('{"model": {"vocab": {"a": 0, "b": 2, "c": 2}}}', "ids must count up from 0"),
        pytest.param("[" * 200_000, "cannot be used", id="nested"),
    ],
)
def test_a_faulty_tokenizer_is_refused_with_the_cause(tmp_path, content, message):
    (tiny.save(tmp_path) / "tokenizer.json").write_text(content)
    with pytest.raises(ModelError, match=rf"tokenizer\.json.*{message}"):
        Checkpoint(tmp_path)


def test_damaged_files_are_named(tmp_path):
    weights = tiny.tensors()
    weights["joint.head.bias"][3] = np.nan
    with pytest.raises(ModelError, match=r"joint\.head\.bias holds NaN"):
        converted(tiny.save(tmp_path, weights))
    file = tmp_path / "model.safetensors"
    file.write_bytes(file.read_bytes()[:-100])
    with pytest.raises(ModelError, match=r"model\.safetensors is damaged or cut short"):
        converted(tmp_path)
    file.unlink()
    with pytest.raises(ModelError, match=r"has no model\.safetensors"):
        converted(tmp_path)
