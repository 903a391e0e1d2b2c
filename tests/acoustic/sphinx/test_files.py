import json

import numpy as np
import pytest

from streamdp.acoustic.sphinx.files import read_folder
from streamdp.errors import ModelError
from streamdp.models import sphinx
from streamdp.models.build import Recipe, build_model
from tests.acoustic.sphinx import folders
from tests.acoustic.sphinx.folders import write_array, write_model


def same(first, second):
    np.testing.assert_equal(tuple(first._replace(params=0)), tuple(second._replace(params=0)))
    assert first.params == second.params


@pytest.mark.parametrize("weights", ["mixture_weights", "8 bits", "4 bits"])
@pytest.mark.parametrize(("binary", "order"), [(True, "<"), (True, ">"), (False, ">")])
def test_binary_and_big_endian_files_give_the_same_model(tmp_path, weights, binary, order):
    plain = read_folder(write_model(tmp_path / "a", weights=weights))
    same(
        read_folder(write_model(tmp_path / "b", weights=weights, binary=binary, order=order)), plain
    )
    assert plain.definition.senones.tolist() == folders.SENONES
    assert plain.definition.triphones.tolist() == list(map(list, folders.TRIPHONES))
    assert (plain.silence, plain.noises) == (3, [0])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_files_may_have_been_saved_on_windows(tmp_path, encoding):
    expected = read_folder(write_model(tmp_path, "-nfilt 25 -remove_noise yes"))
    for path in (tmp_path / name for name in ("mdef", "feat.params", "noisedict")):
        path.write_bytes(
            path.read_text().replace(" ", "\t").replace("\n", "\r\n\r\n").encode(encoding)
        )
    same(read_folder(tmp_path), expected)


def test_options_may_be_json_and_fillers_may_come_from_the_definition(tmp_path):
    expected = read_folder(write_model(tmp_path, "-nfilt 25 -remove_noise yes"))
    options = {"nfilt": 25, "remove_noise": True, "cmn": "none", "varnorm": False}
    (tmp_path / "feat.params").write_text(json.dumps(options))
    (tmp_path / "noisedict").unlink()
    same(read_folder(tmp_path), expected)


@pytest.mark.parametrize(
    "name", ["mdef", "means", "variances", "transition_matrices", "feat.params", "mixture_weights"]
)
def test_a_missing_file_is_named_and_no_model_is_left(tmp_path, name):
    (write_model(tmp_path / "source") / name).unlink()
    with pytest.raises(ModelError, match=f"lacks (sendump or )?{name}"):
        build_model(tmp_path / "out", Recipe(acoustic=tmp_path / "source"), print)
    assert [path.name for path in tmp_path.iterdir()] == ["source"]


def test_a_model_one_folder_down_is_pointed_out(tmp_path):
    with pytest.raises(ModelError, match=r"There is one in .*inner"):
        read_folder(write_model(tmp_path / "inner").parent)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ("-agc max", "`-agc max` is not supported"),
        ("-varnorm yes", "`-varnorm yes` is not supported"),
        ("-warp_params 1.1", "`-warp_params 1.1` is not supported"),
        ("-feat 1s_3c", "`-feat 1s_3c` is not supported"),
        ("-pitch yes", "`-pitch` is not supported"),
        ("-transform wavelet", "wavelet.*-transform"),
        ("-nfilt many", "-nfilt"),
        ("-nfilt 250", "narrower than a bin"),
        ("-samprate 8000", "half of -samprate"),
        ("-nfft 256", "-nfft"),
        ("-svspec 0-39", "-svspec has '0-39'"),
        ("-nfilt", "expected lines like"),
        ("-ncep 12", r"means does not belong with feat.params.*\[39\].*\[36\]"),
    ],
)
def test_options_that_cannot_be_used_are_named(tmp_path, params, message):
    with pytest.raises(ModelError, match=message):
        read_folder(write_model(tmp_path, params))


@pytest.mark.parametrize(
    ("name", "values", "sizes", "message"),
    [
        ("variances", np.ones(4 * 39), [1, 1, 4, 39], "variances does not belong with means"),
        ("means", np.full(16 * 4 * 39, np.nan), [16, 1, 4, 39], "means is damaged"),
        ("means", np.full(16 * 4 * 39, 1e30), [16, 1, 4, 39], "means is damaged"),
        ("mixture_weights", np.ones((15, 1, 4)), None, "mixture_weights does not belong with mdef"),
        ("mixture_weights", -np.ones((16, 1, 4)), None, "negative counts"),
        ("transition_matrices", np.ones((4, 5, 6)), None, "does not belong with mdef"),
        ("transition_matrices", np.ones((4, 3, 4)), None, "earlier state are not supported"),
        ("transition_matrices", np.tile(np.eye(3, 4), (4, 1, 1)), None, "cannot be left"),
        ("feature_transform", np.ones((1, 20, 30)), None, "takes 30 dimensions"),
        ("senmgau", np.ones((1, 1, 1)), None, "senmgau: .* not supported"),
    ],
)
def test_a_file_that_does_not_fit_is_named(tmp_path, name, values, sizes, message):
    write_array(write_model(tmp_path) / name, values, sizes)
    with pytest.raises(ModelError, match=message):
        read_folder(tmp_path)


def test_one_changed_bit_fails_the_checksum(tmp_path):
    path = write_model(tmp_path) / "means"
    data = bytearray(path.read_bytes())
    data[1000] ^= 1
    path.write_bytes(data)
    with pytest.raises(ModelError, match="means is damaged: its checksum"):
        read_folder(tmp_path)


def damaged(rng, data):
    """Cut short, with a stretch missing, or with a few bytes changed, mostly near the top."""
    at = int(rng.integers(min(len(data), rng.choice([120, 100_000]))))
    new = [rng.bytes(1), rng.bytes(4), b"\0\0\0\0", b"\xff\xff\xff\x7f", b"9", b"-", b" "]
    patch = new[rng.integers(len(new))]
    kinds = [data[:at], data[:at] + data[at + 4 :], data[:at] + patch + data[at + len(patch) :]]
    return kinds[min(rng.integers(6), 2)]


def check_indices(arrays):
    """Everything that a kernel uses as an index is in range, and every number is usable."""
    states, steps, senones = arrays["states"], arrays["steps"], arrays["weights"].shape[2]
    assert arrays["entry"].max() < len(states) and steps["target"].max() < len(states)
    assert states["step_end"].max() <= len(steps)
    assert max(states["rights"].max(), steps["rights"].max()) < len(arrays["rights"])
    assert steps["senone"].min() >= 0
    assert steps["senone"].max() == senones + len(arrays["context"]) - 1
    assert arrays["first_senone"][-1] == senones > arrays["phone_senones"].max()
    assert arrays["first_dimension"][-1] == arrays["projection"].shape[1]
    for name in ("scales", "centres", "peaks", "projection", "sketch_means", "sketch_precisions"):
        assert np.isfinite(arrays[name]).all()


def fuzz(folder, seed, rounds):
    rng = np.random.default_rng(seed)
    write_model(
        folder,
        "-svspec 0-12/13-38 -nfilt 25 -lowerf 130 -upperf 6800 -lifter 22 -wlen 0.025",
        mixtures=list(folders.CODEBOOKS)[seed % 3],
        widths=(13, 26),
        weights=("mixture_weights", "8 bits", "4 bits")[seed // 2 % 3],
        binary=seed % 2,
        transform=39,
    )
    paths, refused = sorted(folder.iterdir()), 0
    for path in paths:  # A checksum would hide all other checks.
        if b"chksum0" in (data := path.read_bytes()):
            path.write_bytes(data.replace(b"chksum0 yes\n", b"")[:-4])
    for _ in range(rounds):
        path = paths[rng.integers(len(paths))]
        path.write_bytes(damaged(rng, whole := path.read_bytes()))
        try:
            check_indices(sphinx.convert(folder, None).arrays)
        except ModelError:
            refused += 1
        path.write_bytes(whole)
    return refused


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(6))
def test_a_damaged_model_is_refused_or_safe_to_run(tmp_path, seed):
    assert 30 < fuzz(tmp_path, seed, 80) < 80


def test_empty_options_are_not_taken_for_the_defaults(tmp_path):
    (write_model(tmp_path) / "feat.params").write_text("")
    with pytest.raises(ModelError, match=r"feat\.params is damaged"):
        read_folder(tmp_path)
