"""Transducers in ONNX files: against sherpa-onnx's reading of them, and as `model build` finds
and refuses them."""

import shutil
from functools import cache
from itertools import product

import numpy as np
import pytest

from streamdp.acoustic.frames import Frames, Prediction, score_whole
from streamdp.acoustic.onnx.encoder import EncoderStream
from streamdp.acoustic.onnx.session import weight_files
from streamdp.errors import ModelError
from streamdp.models import transducer
from streamdp.models.build import Recipe, build_model
from streamdp.models.exports import PARTS
from streamdp.models.kinds import kind_of
from tests.acoustic.onnx_networks import clips, write_network, write_tokens
from tests.acoustic.transducer_networks import (
    LAYOUTS,
    PIECES,
    WIDTH,
    open_transducer,
    write_transducer,
)
from tests.support import package

POINTER = b"version https://git-lfs.github.com/spec/v1\n"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Gives a transducer's folder, which a test must not change."""
    package("onnxruntime")
    return cache(lambda *a, **k: write_transducer(tmp_path_factory.mktemp("export"), *a, **k))


def frames_of(model, samples=None):
    samples = clips() if samples is None else samples
    return Frames.join(score_whole(model.scorer("balanced"), samples))


def sherpa_greedy(folder, bands=80, language=""):
    """Each token with its time."""
    files = [str(next(folder.glob(f"{part}*.onnx"))) for part in PARTS]
    recognizer = package("sherpa_onnx").OnlineRecognizer.from_transducer(
        str(folder / "tokens.txt"), *files, feature_dim=bands, num_threads=1
    )
    stream = recognizer.create_stream()
    stream.set_option("language", language)
    stream.accept_waveform(16000, np.pad(clips(), (0, 32000)))
    while recognizer.is_ready(stream):
        recognizer.decode_stream(stream)
    return zip(recognizer.tokens(stream), recognizer.timestamps(stream), strict=True)


@pytest.mark.parametrize(
    ("layout", "options"),
    [
        *((name, {"int8": int8}) for name in (*LAYOUTS, "whisper") for int8 in (False, True)),
        ("zipformer", {"context": 1}),
        ("zipformer2", {"context": 3, "batch": 1}),
        ("zipformer2", {"pieces": ("<unk>", *PIECES)}),
        ("whisper", {"bands": 128}),
        ("nemo", {"bands": 128, "prompted": True}),
    ],
    ids=str,
)
def test_greedy_tokens_and_their_frames_are_those_of_sherpa_onnx(written, layout, options):
    folder = written(layout, **options)
    model, tokens = open_transducer(folder)
    frames = frames_of(model)
    ours = [(tokens.names[label], frame) for label, frame in model.greedy(frames.scores)]
    theirs = [
        (name.replace(" ", "▁"), round(seconds / model.frame_seconds))
        for name, seconds in sherpa_greedy(folder, options.get("bands", 80))
    ]
    assert ours == [(name, frame) for name, frame in theirs if frame < len(frames)]
    per_frame = np.bincount([frame for _, frame in ours], minlength=len(frames))
    assert len(ours) > 30
    assert (per_frame.min(), per_frame.max()) == (0, 10 if layout == "nemo" else 1)


def test_a_multilingual_encoder_is_told_the_language_if_it_knows_that(written):
    folder, heard = written("nemo", prompted=True), {}
    for ours, theirs in ("de", "de-DE"), ("de-AT", "de-DE"), ("en-US", "en-US"), ("sw", "auto"):
        model, _ = open_transducer(folder, ours)
        heard[theirs] = [at for _, at in model.greedy(frames_of(model).scores[:60])]
        frames = [round(at / 0.08) for _, at in sherpa_greedy(folder, language=theirs)]
        assert heard[theirs] == [at for at in frames if at < 60]
    assert len(set(map(tuple, heard.values()))) == 3


@pytest.mark.parametrize("int8", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_frames_do_not_depend_on_how_the_samples_are_cut(written, layout, int8):
    model, _ = open_transducer(written(layout, int8=int8))
    cuts = np.sort([0, 1, 1, *np.random.default_rng(0).integers(len(clips()), size=50)])
    scorer, whole = model.scorer("low"), frames_of(model)
    blocks = [block for piece in np.split(clips(), cuts) for block in scorer.feed(piece)]
    cut = Frames.join([block.frames for block in (*blocks, *scorer.finish())])
    model.encoder._spare.clear()
    model.encoder._keeps_shapes = False  # Then its arrays are not used in place.
    for field, frames in product(("scores", "times", "speech"), (cut, frames_of(model))):
        assert getattr(frames, field).tobytes() == getattr(whole, field).tobytes()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_comparison_would_notice_any_cache_that_is_lost(written, layout, monkeypatch):
    model, _ = open_transducer(written(layout, int8=False))
    right, run = model.greedy(frames_of(model).scores), EncoderStream.run
    for lost in range(len(model.encoder.layout.caches)):

        def forgetful(self, features, lost=lost):
            self.turns[0][1][lost][...] = 0
            return run(self, features)

        monkeypatch.setattr(EncoderStream, "run", forgetful)
        assert model.greedy(frames_of(model).scores) != right, lost


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_comparison_would_notice_a_predictor_that_forgets(written, layout, monkeypatch):
    model, _ = open_transducer(written(layout, int8=False))
    frames, first = frames_of(model).scores, model.transducer.start()
    right, predict = model.greedy(frames), model.transducer.predict
    faults = [lambda before, token: before, lambda before, token: predict(first, token)]
    if layout == "nemo":  # Either of the LSTM's two states.
        faults += [
            lambda b, token: predict(Prediction(None, (b.state[0], first.state[1])), token),
            lambda b, token: predict(Prediction(None, (first.state[0], b.state[1])), token),
        ]
    for fault in faults:
        monkeypatch.setattr(model.transducer, "predict", fault)
        assert model.greedy(frames) != right


@pytest.mark.parametrize(("layout", "batch"), [("zipformer2", "N"), ("nemo", "N"), ("nemo", 1)])
def test_a_batch_gives_what_its_rows_give_alone(written, layout, batch):
    networks = open_transducer(written(layout, batch=batch))[0].transducer
    vectors = np.array([networks.predict(networks.start(), token).vector for token in (1, 2, 3)])
    frames = np.random.default_rng(0).normal(size=(3, WIDTH)).astype(np.float32)
    logits = networks.join(frames, vectors)
    assert logits.flags.c_contiguous
    for row in range(3):
        expected = networks.join(frames[row : row + 1], vectors[row : row + 1])
        assert logits[row] == pytest.approx(expected[0], abs=1e-5)


@pytest.mark.parametrize("layout", ["zipformer2", "nemo"])
def test_a_frame_is_speech_where_a_token_with_letters_is_likely(written, layout):
    model, tokens = open_transducer(written(layout, (*PIECES, ".", "▁"), blank_bias=1.0))
    frames, networks = frames_of(model), model.transducer
    emitted, prediction = model.greedy(frames.scores), networks.start()
    lettered = [name in PIECES for name in tokens.names]
    for frame, vector in enumerate(frames.scores):
        here, odds = [token for token, at in emitted if at == frame], 0.0
        for token in [*here, None][: networks.symbols_per_frame]:
            (logits,) = networks.join(vector[None], prediction.vector[None])
            odds = max(odds, np.exp(logits - logits.max())[lettered].sum())
            prediction = prediction if token is None else networks.predict(prediction, token)
        assert frames.speech[frame] == (odds > 0.25)
    assert 0.1 < frames.speech.mean() < 0.9
    assert layout == "nemo" or any(not frames.speech[at] for _, at in emitted)


def publish(folder, export, *names):
    """Copies an export's parts to files of these names, where `{}` stands for the part."""
    for name in names:
        for part in PARTS:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(export / f"{part}.onnx", folder / name.format(part))
    return folder


def chosen(source):
    assert kind_of(source, None) == "transducer"
    return transducer.convert(source, None).config["files"][:3]


@pytest.mark.parametrize(
    ("names", "best"),
    [
        (["{}.fp16.onnx", "{}.onnx"], "{}.onnx"),
        (["{}.fp16.onnx"], "{}.fp16.onnx"),
        (["{}-epoch-9-avg-1.onnx", "{}-epoch-30-avg-1.onnx"], "{}-epoch-30-avg-1.onnx"),
        (["{}-epoch-9.onnx", "{}-epoch-9-chunk-32.onnx"], "{}-epoch-9-chunk-32.onnx"),
        ([f"{{}}-chunk-{size}.onnx" for size in (8, 16, 64)], "{}-chunk-16.onnx"),
        (["64/{}-a.onnx", "{}-b.onnx", "._{}-b.onnx"], "{}-b.onnx"),
        (["exp/De-{}.ONNX"], "De-{}.ONNX"),
    ],
)
def test_the_best_of_several_exports_is_chosen(written, tmp_path, names, best):
    export = written("zipformer2", int8=False)
    shutil.copy(export / "tokens.txt", tmp_path)
    assert chosen(publish(tmp_path, export, *names)) == [best.format(part) for part in PARTS]


def test_int8_is_preferred_unless_it_is_not_fetched_or_another_is_named(written, tmp_path):
    export = written("zipformer2", int8=False)
    shutil.copy(export / "tokens.txt", publish(tmp_path, export, "{}.onnx", "{}.int8.onnx"))
    floats = ["encoder.onnx", "decoder.onnx", "joiner.onnx"]
    assert chosen(tmp_path) == ["encoder.int8.onnx", "decoder.onnx", "joiner.int8.onnx"]
    (note,) = transducer.convert(tmp_path, None).notes
    assert str(tmp_path / "encoder.int8.onnx") in note
    assert chosen(tmp_path / "encoder.onnx") == floats
    (tmp_path / "encoder.int8.onnx").write_bytes(POINTER)
    assert chosen(tmp_path) == floats


def test_tokens_are_found_where_icefall_keeps_them(written, tmp_path):
    publish(tmp_path, written("zipformer2", int8=False), "exp/{}.onnx")
    for name, pieces in ("lang_bpe_500", PIECES[1:]), ("lang_char", PIECES):
        (tmp_path / "data" / name).mkdir(parents=True)
        write_tokens(tmp_path / "data" / name / "tokens.txt", "zipformer2", pieces)
    for source in tmp_path, tmp_path / "exp", tmp_path / "exp/encoder.onnx":
        assert transducer.convert(source, None).tokens.names == ["<blk>", *PIECES]
    write_tokens(tmp_path / "data/lang_bpe_500/tokens.txt", "zipformer2", PIECES[::-1])
    assert "give one as --tokens" in refusal(tmp_path)


def test_a_ctc_network_may_be_called_an_encoder(tmp_path):
    (tmp_path / "encoder.onnx").touch()
    assert kind_of(tmp_path / "encoder.onnx", None) == "onnx"


def refusal(folder, source=None, **recipe):
    before = set(folder.rglob("*"))
    with pytest.raises(ModelError) as caught:
        build_model(folder / "out", Recipe(acoustic=source or folder, **recipe), print)
    assert set(folder.rglob("*")) == before
    return str(caught.value)


@pytest.fixture
def export(written, tmp_path):
    """A zipformer2 to spoil."""
    return shutil.copytree(written("zipformer2", int8=False), tmp_path / "export")


@pytest.mark.parametrize("part", PARTS)
def test_a_part_that_is_missing_or_damaged_is_named(export, part):
    file = export / f"{part}.onnx"
    whole = file.read_bytes()
    for content, cause in (whole[:200], "cannot read it"), (b"", "empty"), (POINTER, "git lfs"):
        file.write_bytes(content)
        assert f"cannot use {file}" in refusal(export)
        assert cause in refusal(export)
    file.unlink()
    assert f"such as {part}.onnx" in refusal(export)


@pytest.mark.parametrize(
    ("part", "other", "options", "message"),
    [
        ("decoder", "nemo", {}, "decoder of a zipformer has 1 of each"),
        ("encoder", "nemo", {}, "decoder of a NeMo encoder has 4 of each"),
        ("joiner", "nemo", {}, "two inputs of 2 axes"),
        (
            "joiner",
            "zipformer2",
            {"pieces": PIECES[1:]},
            "scores 8 tokens, but the decoder knows 9",
        ),
        ("joiner", "zipformer2", {"blank_bias": np.nan}, "NaN"),
    ],
)
def test_a_part_of_another_model_is_named(written, export, part, other, options, message):
    shutil.copy(written(other, **options) / f"{part}.onnx", export)
    assert message in refusal(export)


def test_an_encoder_of_another_width_is_named(export):
    onnx = package("onnx")
    joiner = onnx.load(export / "joiner.onnx")
    for value in joiner.graph.input:
        value.type.tensor_type.shape.dim[1].dim_value = 512
    joiner.graph.initializer[0].CopyFrom(
        onnx.numpy_helper.from_array(np.ones((512, 9), np.float32), "c0")
    )
    onnx.save(joiner, export / "joiner.onnx")
    assert "takes vectors of 512, but the encoder's have 16" in refusal(export)


def test_parts_of_two_epochs_are_not_mixed(export):
    (export / "joiner.onnx").rename(export / "joiner-epoch-9.onnx")
    assert "joiner-epoch-9.onnx came from another export" in refusal(export)
    assert "no transducer's encoder" in refusal(export, export / "decoder.onnx")


def test_tokens_that_are_missing_or_do_not_fit_are_named(export):
    right, file = export / "right.txt", export / "tokens.txt"
    file.rename(right)
    assert "no tokens.txt" in refusal(export)
    write_tokens(file, "zipformer2", PIECES[1:])
    assert f"scores 9 tokens, but {file} lists 8" in refusal(export)
    assert "scores 9 tokens, but --tokens lists 8" in refusal(export, tokens=file)
    write_tokens(file, "nemo", PIECES)
    assert f"is token 0, but in {file} it is token 8" in refusal(export)


@pytest.mark.parametrize(
    ("layout", "changes", "message"),
    [
        *(
            ("zipformer2", {"model_type": kind}, f"{kind!r}, is not supported")
            for kind in ("lstm", "conformer", "ebranchformer", "paraformer")
        ),
        ("zipformer2", {"T": None, "decode_chunk_len": None}, "offline zipformer2"),
        ("zipformer", {"attention_dims": None}, "lacks 'attention_dims'"),
        ("zipformer", {"left_context_len": "16,9"}, "does not run"),
        ("zipformer", {"left_context_len": "9,99999", "attention_dims": "9,99999"}, "caches"),
        ("nemo", {"chunk_shift": None, "cache_last_channel_dim1": None}, "does not stream"),
        ("nemo", {"streaming_model_type": "nemo_parakeet_unified_streaming"}, "parakeet_unified"),
        ("nemo", {"normalize_type": "per_feature"}, "per_feature"),
    ],
)
def test_a_kind_that_is_not_taken_is_named_before_any_missing_part(
    tmp_path, layout, changes, message
):
    (write_transducer(tmp_path, layout, **changes) / "joiner.onnx").unlink()
    assert message in refusal(tmp_path)


def test_the_folder_of_a_ctc_network_is_told_from_a_transducer(tmp_path):
    network = write_network(tmp_path / "model.onnx", "zipformer2", np.ones((80, 9)))
    assert f"give the file itself, such as {network}" in refusal(tmp_path)


def keep_weights_in(export, name):
    """Moves the encoder's weights to `encoder.data`, and has it ask for them under `name`."""
    onnx, file = package("onnx"), export / "encoder.onnx"
    onnx.save(onnx.load(file), file, save_as_external_data=True, location="encoder.data")
    network = onnx.load(file, load_external_data=False)
    for entry in (e for tensor in network.graph.initializer for e in tensor.external_data):
        if entry.key == "location":
            entry.value = name
    file.write_bytes(network.SerializeToString())
    return export / "encoder.data"


def test_weights_in_a_file_beside_the_network_are_copied(export):
    pytest.importorskip("onnxruntime", minversion="1.24")
    expected = frames_of(open_transducer(export)[0]).scores
    weights = keep_weights_in(export, "encoder.data")
    stored = transducer.convert(export, None)
    arrays = {name: array.copy() for name, array in stored.arrays.items()}
    tokens, whole = stored.tokens, weights.read_bytes()
    del stored
    weights.write_bytes(whole[:100])
    assert "cut short" in refusal(export)
    weights.unlink()
    assert "encoder.data, which is not beside it" in refusal(export)
    assert (frames_of(transducer.open_model(arrays, tokens)).scores == expected).all()


@pytest.mark.parametrize(
    "name", ["../secret", "{outside}", "link", "up/secret", "./" * 70 + "link"]
)
def test_weights_outside_the_folder_are_never_read(export, monkeypatch, name):
    outside = export.parent / "secret"
    keep_weights_in(export, name.format(outside=outside)).rename(outside)
    (export / "link").symlink_to(outside)
    (export / "up").symlink_to(export.parent)
    monkeypatch.chdir(export)
    assert "outside its folder" in refusal(export)


def test_weight_files_are_found_in_every_graph_and_not_in_text_that_looks_like_one():
    onnx = package("onnx")

    def kept_in(name):
        return onnx.TensorProto(external_data=[{"key": "location", "value": name}])

    branch = onnx.GraphProto(initializer=[kept_in("branch")])
    constant = onnx.helper.make_node("Constant", [], ["x"], value=kept_in("c" * 20_000))
    network = onnx.ModelProto(
        graph={"node": [onnx.helper.make_node("If", ["a"], ["b"], then_branch=branch)]},
        functions=[{"node": [constant]}],
        metadata_props=[{"key": "location", "value": "Berlin"}],
    )
    assert weight_files(network.SerializeToString()) == ["branch", "c" * 20_000]


def test_onnx_runtime_opens_no_file_that_a_stored_network_names(export, monkeypatch):
    stored = transducer.convert(export, None)
    arrays = {name: array.copy() for name, array in stored.arrays.items()}
    monkeypatch.chdir(export)
    whole = (export / "encoder.onnx").read_bytes()
    for name in "encoder.data", str(export / "encoder.data"), f"../..{export}/encoder.data":
        (export / "encoder.onnx").write_bytes(whole)
        (export / "encoder.data").unlink(missing_ok=True)
        keep_weights_in(export, name)
        arrays["encoder"] = np.fromfile(export / "encoder.onnx", np.uint8)
        with pytest.raises(ModelError, match="weights are in other files"):
            transducer.open_model(arrays, stored.tokens)
