from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest

from streamdp.acoustic import joiner
from streamdp.acoustic.frames import Frames, score_whole
from streamdp.acoustic.joiner import CompiledJoiner
from streamdp.audio.files import read_audio
from streamdp.lattice.paths import best_path
from streamdp.search.interface import StreamStats
from streamdp.search.settings import Settings
from streamdp.search.transducer.search import TransducerSearch
from tests.acoustic.transducer_networks import LAYOUTS, WIDTH, open_transducer, write_transducer
from tests.search.problems import sentences
from tests.search.transducer.twin import network_of
from tests.support import DATA


def searched(model, tokens, **settings):
    frames = Frames.join(score_whole(model.scorer("low"), read_audio(DATA / "weather.flac", 16000)))
    tuned = Settings(blank_penalty=0, **settings)
    search = TransducerSearch(model.transducer, tokens, network_of(tokens), tuned)
    search.step(frames, StreamStats())
    return frames, search.finish()


@pytest.mark.parametrize(("int8", "context"), [(False, 1), (False, 4), (True, 2)])
def test_the_kernel_gives_the_logits_of_onnx_runtime(tmp_path, int8, context):
    folder = write_transducer(tmp_path, "zipformer2", int8=int8, context=context)
    networks = open_transducer(folder)[0].transducer
    assert networks.compiled.arrays.is_quantised == int8
    random, prediction = np.random.default_rng(0), networks.start()
    for frame in random.normal(0, 3, (50, WIDTH)).astype(np.float32):
        (expected,) = networks.join(frame[None], prediction.vector[None])
        assert networks.logits(frame, prediction) == pytest.approx(expected, abs=1e-4)
        prediction = networks.predict(prediction, int(random.integers(1, networks.token_count)))


def test_a_joiner_of_another_kind_is_left_to_its_own_network():
    weights, vector = np.random.default_rng(0).normal(size=(16, 5)), np.zeros(16, np.float32)
    tanh, other = (
        CompiledJoiner.like(lambda x, y, f=f: np.float32(f(x + y) @ weights), 2, lambda _: vector)
        for f in (np.tanh, lambda x: np.maximum(x, 0))
    )
    assert tanh is not None and other is None


def test_neither_the_kernel_nor_a_full_table_nor_a_thread_changes_the_graph(tmp_path, monkeypatch):
    monkeypatch.setattr(joiner, "_KEPT_VALUES", 10 * WIDTH)
    model, tokens = open_transducer(write_transducer(tmp_path, "zipformer2"))
    narrow = {"max_active": 8, "graph_beam": 1.5}
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: searched(model, tokens, **narrow), range(2)))
    model.transducer.compiled = None
    expected_frames, expected = searched(model, tokens, **narrow)
    for frames, graph in results:
        assert frames.speech.tolist() == expected_frames.speech.tolist()
        assert sentences(graph) == pytest.approx(sentences(expected), abs=1e-3)


@pytest.mark.parametrize(("layout", "int8"), list(product(LAYOUTS, (False, True))))
def test_the_search_with_one_hypothesis_gives_the_greedy_tokens_and_frames(tmp_path, layout, int8):
    pieces = [f"▁{letter}" for letter in "abcdefgh"]
    model, tokens = open_transducer(write_transducer(tmp_path, layout, pieces, int8=int8))
    frames, graph = searched(model, tokens, max_active=1)
    arcs = graph.arcs[best_path(graph)]
    arcs = arcs[arcs["word"] >= 0]
    found = [(f"▁{word}", at) for word, at in zip(graph.spell(arcs), arcs["start"], strict=True)]
    greedy = [(tokens.names[token], frame) for token, frame in model.greedy(frames.scores)]
    assert found == [emitted for emitted in greedy if emitted[0] in pieces] and len(found) > 5
