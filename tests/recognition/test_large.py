"""Streams of the large model: its mechanics on a tiny network, and its hearing on the real one."""

import random

import numpy as np
import pytest

from streamdp import Final, Notice, Partial, Recognizer, RequestError, WordGraph
from streamdp.audio.files import read_audio
from streamdp.models.build import Recipe, build_model
from streamdp.options import AudioInput, StreamOptions
from streamdp.recognition.stream import SteppedStream, use_two_cores
from streamdp.training.corpus import read_corpus
from streamdp.training.scoring import leaderboard_normaliser, summed, word_errors
from tests import sounds
from tests.acoustic import parakeet_networks
from tests.speech import RATE, clip, finals, joined, run, text
from tests.support import CLIPS, large_model, shared

UNBROKEN = np.concatenate([clip(name)[2000:-2000] for name in [*CLIPS] * 2])
TALK = np.concatenate((UNBROKEN, joined(1.0, "forward", 3.0, "meeting")))


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny")
    build_model(folder / "model", Recipe(acoustic=parakeet_networks.save(folder / "in")), print)
    return Recognizer(folder / "model")


def recordings(name, rows):
    corpus = read_corpus(shared(f"speech/{name}"))
    chosen = [one for one in corpus if one.name in rows] if isinstance(rows, set) else corpus[rows]
    return [(sounds.pcm(read_audio(one.path, RATE)), one.text) for one in chosen]


def heard(recognizer, samples, **fields):
    return text(run(recognizer.stream(rate=RATE, partials=False, **fields), samples))


@pytest.mark.parametrize("fields", [{}, {"language": "de"}, {"latency": "accurate"}])
def test_finals_depend_on_neither_cuts_partials_nor_threads(tiny, fields):
    expected = finals(run(tiny.stream(rate=RATE, partials=False, nbest=3, **fields), TALK))
    assert sum(len(final.words) for final in expected) > 5
    assert finals(run(tiny.stream(rate=RATE, nbest=3, **fields), TALK, 1777)) == expected
    threaded = tiny.stream(rate=RATE, partials=False, nbest=3, **fields)
    use_two_cores(threaded)
    assert finals(run(threaded, TALK, RATE)) == expected


@pytest.mark.parametrize("language", [None, "de"])
@pytest.mark.parametrize("spare_steps", [0, 3])
def test_heavy_work_that_waits_changes_no_final_and_holds_up_no_chunk(tiny, language, spare_steps):
    options = StreamOptions(input=AudioInput(rate=RATE), language=language)
    stream, events, waited, chance = SteppedStream(tiny._model, options), [], 0, random.Random(0)
    for at in range(0, len(TALK), RATE // 10):
        stream.push(TALK[at : at + RATE // 10])
        while (found := stream.step(may_wait=True)) is not None:
            events += found
        waited += stream.heavy_work_due is not None
        for _ in range(chance.randint(0, spare_steps)):
            events += stream.step_heavy() if stream.heavy_work_due else []
    events += stream.finish()
    assert waited > 10
    assert finals(events) == finals(run(tiny.stream(rate=RATE, language=language), TALK))


@pytest.mark.parametrize("language", [None, "de"])
def test_stable_words_never_change_and_finals_are_well_formed(tiny, language):
    promised = []
    for event in run(tiny.stream(rate=RATE, language=language, nbest=3), TALK, RATE // 10):
        if isinstance(event, Partial | Final):
            words = [word.word for word in event.words]
            assert words[: len(promised)] == promised
            promised = words[: event.stable] if isinstance(event, Partial) else []
        if isinstance(event, Final) and event.words:
            times = [at for word in event.words for at in (word.start, word.end)]
            assert [event.start, *times, event.end] == sorted([event.start, *times, event.end])
            assert WordGraph([event]).oracle(event.text).errors == 0
            assert event.alternatives[0].text == event.text


def test_a_language_holds_a_stream_to_its_script(tiny):
    assert set(heard(tiny, TALK, language="ru")) & set("дае")
    assert not set(heard(tiny, TALK, language="ru")) & set("abcdefghijklmnopqrstuvwxyz")
    assert not set(heard(tiny, TALK, language="German")) & set("даеё")


def test_a_language_that_a_model_lacks_is_refused_by_name(tiny, recognizer):
    with pytest.raises(RequestError, match=r"does not hear Japanese \(ja\): it hears bg, cs"):
        tiny.stream(rate=RATE, language="ja-JP")
    with pytest.raises(RequestError, match=r"German.*The model `large` does"):
        recognizer.stream(rate=RATE, language="de")
    with pytest.raises(RequestError, match="leave `revise` on for German"):
        tiny.stream(rate=RATE, language="de", revise=False)
    assert heard(tiny, clip("forward"), revise=False) == CLIPS["forward"]


@pytest.mark.parametrize(
    ("model", "name", "latency", "bound"),
    [
        ("default", "other", "accurate", 14),
        ("large", "other", "accurate", 6),
        ("large", "calls", "balanced", 19),
        ("large", "cv-de", "balanced", 7),
    ],
)
def test_word_errors_on_real_speech_are_bounded(recognizer, model, name, latency, bound):
    recognizer = large_model() if model == "large" else recognizer
    normal = str if name.startswith("cv") else leaderboard_normaliser()
    counts = [
        word_errors(normal(said), normal(heard(recognizer, samples, latency=latency)))
        for samples, said in recordings(name, slice(None, None, 4))
    ]
    assert summed(counts).percent < bound


@pytest.mark.parametrize("silence", [0, RATE // 2])
def test_sentences_that_the_network_drops_are_heard(silence):
    for samples, said in recordings("clean", {"1993-147965-0005", "2086-149214-0001"}):
        errors = word_errors(
            said, heard(large_model(), np.pad(samples, silence), latency="accurate")
        )
        assert errors.total <= errors.words / 4


def test_a_voice_to_which_the_first_pass_is_deaf_is_heard():
    samples = np.concatenate([np.pad(x, (0, 4800)) for x, _ in recordings("cv-de", slice(44, 46))])
    assert "übergeordnete gebiete" in heard(large_model(), samples)


def test_no_word_is_lost_or_doubled_where_unbroken_speech_is_cut():
    assert heard(large_model(), UNBROKEN) == " ".join([*CLIPS.values()] * 2)


@pytest.mark.parametrize("kind", sounds.KINDS)
def test_sounds_without_a_voice_give_no_words(kind):
    sound = sounds.at_level(sounds.KINDS[kind](4, np.random.default_rng(0)), -22)
    assert heard(large_model(), sounds.pcm(sound)) == ""


def test_quiet_speech_is_heard():
    quiet = sounds.pcm(sounds.at_level(clip("meeting") / 32768, -65))
    assert heard(large_model(), quiet) == CLIPS["meeting"]


def test_a_phrase_wins_and_a_grammar_rejects():
    large, grammar = large_model(), ["go forward ten meters", "go back"]
    assert heard(large, clip("forward"), phrases=["Siobhan"]) == CLIPS["forward"]
    assert "metres" in heard(large, clip("forward"), phrases=["metres"])
    assert heard(large, clip("forward"), grammar=grammar) == grammar[0]
    assert heard(large, clip("weather"), grammar=grammar) == "[unk]"


def test_once_the_language_is_known_partials_are_in_it():
    samples = np.concatenate([x for x, _ in recordings("cv-ru", slice(3))])
    events = run(large_model().stream(rate=RATE, endpoint=None), samples, RATE // 10)
    partials = [event for event in events if isinstance(event, Partial) and event.text]
    first = next(at for at, partial in enumerate(partials) if not partial.text.isascii())
    assert partials[first].time < 4.5 and len(partials) - first >= 3
    assert not any(word.word.isascii() for each in partials[first:] for word in each.words)
    assert {final.language for final in finals(events)} == {"ru"}


def test_speech_in_the_wrong_language_is_not_dropped_in_silence():
    [(samples, _)] = recordings("cv-de", slice(44, 45))
    events = run(large_model().stream(rate=RATE, language="el", partials=False), samples)
    warned = any(isinstance(event, Notice) and "Greek" in event.message for event in events)
    assert warned or len(text(events).split()) > 7
