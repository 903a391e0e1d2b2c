"""Our kernels against ONNX Runtime, on the makers' own files."""

import numpy as np
import pytest

from streamdp.kernels.steps import completed
from streamdp.models.packaged import MOONSHINE_DECODER, MOONSHINE_ENCODER, MOONSHINE_TOKENS
from streamdp.revision.moonshine.boost import Boost
from streamdp.revision.moonshine.inference import Decoder, encode
from streamdp.revision.moonshine.network import ENCODED, NO_PARENT, PIECE_SCALE, PIECE_ZERO
from streamdp.revision.moonshine.pieces import END, SPACE, START
from streamdp.revision.moonshine.search import (
    PIECE_BONUS,
    beam_search,
    score_sentences,
    slots_needed,
)
from streamdp.revision.moonshine.weights import _read_pieces
from tests.speech import clip
from tests.support import package

SENTENCE = "Please call me in the morning before the meeting."


@pytest.fixture(scope="module")
def samples():
    x = clip("meeting").astype(np.float32)
    return x * np.float32(0.04 / x.std())


@pytest.fixture(scope="module")
def encoded(reviser, samples):
    return completed(encode(reviser.network, samples))


@pytest.fixture(scope="module")
def their_encoding(reviser, samples):
    session = package("onnxruntime").InferenceSession(MOONSHINE_ENCODER.path())
    mask = np.ones((1, len(samples)), np.int64)
    return session.run(None, {"input_values": samples[None], "attention_mask": mask})[0]


def test_the_encoder_agrees_with_onnx_runtime(reviser, encoded, their_encoding):
    ours = (encoded - encoded.mean(1, keepdims=True)) / encoded.std(1, keepdims=True)
    ours *= reviser.network.gains[ENCODED]
    assert ours.shape == their_encoding[0].shape
    assert np.corrcoef(ours.ravel(), their_encoding.ravel())[0, 1] > 0.995


def test_the_decoder_agrees_with_onnx_runtime(reviser, encoded, their_encoding):
    names = list(_read_pieces(MOONSHINE_TOKENS.path().read_bytes()))
    numbers = {name.replace(SPACE, " "): number for number, name in enumerate(names)}
    theirs = np.array([0, START, END, *(numbers[text] for text in reviser.pieces.texts[3:])])
    pieces = [START, *reviser.pieces.of_words(SENTENCE.split())]
    session = package("onnxruntime").InferenceSession(MOONSHINE_DECODER.path())
    inputs = {
        "input_ids": theirs[pieces][None],
        "encoder_hidden_states": their_encoding,
        "encoder_attention_mask": np.ones(their_encoding.shape[:2], np.int64),
        "use_cache_branch": np.array([False]),
    }
    empty = np.zeros((0, 8, 1, 36), np.float32)
    feed = {each.name: inputs.get(each.name, empty) for each in session.get_inputs()}
    expected = session.run(["logits"], feed)[0][0]
    decoder = Decoder(reviser.network, encoded, 48)
    decoder.slot_of(pieces)
    logits = decoder.score(0, len(pieces), range(len(theirs))).logits[:, : len(theirs)]
    assert (theirs[logits.argmax(axis=1)] == expected.argmax(axis=1)).all()
    pairs = zip(logits, expected[:, theirs], strict=True)
    assert np.mean([np.corrcoef(ours, others)[0, 1] for ours, others in pairs]) > 0.98


def test_screening_finds_the_likeliest_pieces_and_their_probabilities(reviser, encoded):
    network, count, rare = reviser.network, len(reviser.pieces.texts), 20_000
    decoder = Decoder(network, encoded, 48)
    # Words that were not said leave the network unsure, which is the harder case.
    words = "Please", "paint", "my", "old", "fence"
    decoder.slot_of([START, *reviser.pieces.of_words(words)])
    logits, norms, likeliest = decoder.score(0, decoder.size, [rare])
    weights = (network.embeddings[:count] - network.gains[PIECE_ZERO]) * network.gains[PIECE_SCALE]
    exact = decoder._tree.outputs[: decoder.size] @ weights.T
    exact -= np.logaddexp.reduce(exact, axis=1, keepdims=True, dtype=float)
    for row, best in enumerate(likeliest):
        assert best[:3].tolist() == np.argsort(-exact[row])[:3].tolist()
        asked = [*best, rare]
        np.testing.assert_allclose(logits[row, asked] - norms[row], exact[row, asked], atol=0.1)


def test_a_piece_in_a_tree_sees_only_its_ancestors(reviser, encoded):
    a, b, c, d = reviser.pieces.of_words(["Please", "call", "me", "now"])
    alone, tree = (Decoder(reviser.network, encoded, 48) for _ in range(2))
    alone.add([NO_PARENT, 0, 1], [START, a, c])
    tree.add([NO_PARENT, 0, 0, 2], [START, b, a, d])
    tree.add([1, 2], [d, c])
    every = range(len(reviser.pieces.texts))
    found, expected = tree.score(5, 1, every).logits, alone.score(2, 1, every).logits
    np.testing.assert_allclose(found, expected, atol=0.3)


def test_the_search_finds_the_sentence_and_scores_it_as_forcing_does(reviser, encoded):
    decoder = Decoder(reviser.network, encoded, slots_needed(0, 30))
    found = completed(beam_search(decoder, reviser.pieces, (), 5, 30, Boost(reviser.pieces, {})))
    best = found[0]
    assert best.pieces == reviser.pieces.of_words(SENTENCE.split())
    assert len({each.pieces for each in found}) == len(found) > 1
    assert [each.score for each in found] == sorted((each.score for each in found), reverse=True)
    forcing = Decoder(reviser.network, encoded, 48)
    (forced,) = completed(score_sentences(forcing, [(*best.pieces, END)]))
    assert best.score - PIECE_BONUS * len(best.pieces) == pytest.approx(forced, abs=0.1)


@pytest.mark.parametrize("word", ["the", "Zyxolotl", "B12", "café", "don't", "U.S.", "$19.99"])
def test_a_word_is_spelt_whole_in_pieces(reviser, word):
    assert reviser.pieces.text(reviser.pieces.of_word(word)) == f" {word}"
