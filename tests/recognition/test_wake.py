"""Streams that wait for a wake phrase."""

import itertools

import numpy as np
import pytest

from streamdp import Checkpoint, Partial, RequestError, SpeechStarted, Wake
from streamdp.language.tree import Pronunciation
from streamdp.recognition.stream import SteppedStream
from streamdp.recognition.wake import WakePhrase
from tests.speech import RATE, finals, joined, run, text
from tests.support import CLIPS


def wakes(events):
    return [event for event in events if isinstance(event, Wake)]


@pytest.mark.parametrize("latency", ["low", "balanced", "accurate"])
@pytest.mark.parametrize("endpoint", [0.6, "auto"])
def test_only_the_rest_of_each_woken_turn_comes_back(recognizer, latency, endpoint):
    talk = joined("forward", 1, "meeting", 2.5, "numbers", 1, "meeting", 2.5, "weather")
    options = {"rate": RATE, "wake": "Please call me", "latency": latency, "endpoint": endpoint}
    events = run(recognizer.stream(**options), talk, 1111)
    assert [f.text for f in finals(events) if f.text] == ["in the morning before the meeting"] * 2
    assert [wake.phrase for wake in wakes(events)] == ["Please call me"] * 2
    assert finals(run(recognizer.stream(**options), talk, partials=False)) == finals(events)


def test_a_pause_may_follow_the_phrase_but_not_a_long_one(recognizer):
    talk = joined("numbers", 2, "forward", 2, "weather", 1, "numbers", 8, "meeting")
    events = run(recognizer.stream(rate=RATE, wake=["hey computer", "three four five"]), talk)
    assert text(events) == CLIPS["forward"]
    assert [wake.phrase for wake in wakes(events)] == ["three four five"] * 2


def test_a_sleeping_stream_only_settles_its_input_and_runs_no_second_pass(recognizer):
    plain = recognizer.stream(rate=RATE, wake="hey computer", speech_started=True)
    stream = SteppedStream(plain._model, plain._options)
    events = stream.feed(joined(*CLIPS, *CLIPS))
    assert not any(isinstance(event, Partial | SpeechStarted | Wake) for event in events)
    assert {type(event) for event in events} == {Checkpoint}
    assert not stream.in_speech
    assert stream.stats.cpu["revision"] < stream.stats.cpu["acoustic"]


def test_a_phrase_that_began_in_the_lead_in_still_wakes(recognizer):
    talk, options = joined("meeting"), {"rate": RATE, "wake": "please call me"}
    [wake] = wakes(run(recognizer.stream(**options), talk))
    assert wakes(run(recognizer.stream(**options, lead_in=wake.time - 0.3), talk)) == [wake]
    assert not wakes(run(recognizer.stream(**options, lead_in=wake.time + 0.5), talk))


def test_a_turn_that_is_handed_over_is_left_whole_for_the_next_stream(recognizer):
    plain = recognizer.stream(rate=RATE, wake="please call me", revise=False)
    stream = SteppedStream(plain._model, plain._options)
    events = stream.feed(joined(2, "meeting")) + stream.hand_over()
    [wake] = wakes(events)
    assert any(isinstance(event, Partial) and event.stable for event in events)
    assert max(getattr(event, "settled", 0) for event in events) < wake.time


@pytest.mark.parametrize(
    ("wake", "advice"),
    [("hi", "too short"), ("", "cannot pronounce"), ([], "length"), ("x" * 101, "length")],
)
def test_a_phrase_that_cannot_work_is_refused(recognizer, wake, advice):
    with pytest.raises(RequestError, match=advice):
        recognizer.stream(rate=RATE, wake=wake)


def test_misfits_are_those_of_the_best_of_all_alignments():
    fits, between = -np.random.default_rng(0).random((6, 4)), 3
    phrase = WakePhrase("", [[Pronunciation((0,)), Pronunciation((1,))], [Pronunciation((2,))]])
    best = np.full(len(fits), np.inf)
    for start, end in itertools.combinations(range(len(fits) + 1), 2):
        for path in itertools.product(range(4), repeat=end - start):
            runs = [label for label, _ in itertools.groupby(path)]
            if runs in ([0, 2], [1, 2], [0, between, 2], [1, between, 2]):
                best[end - 1] = min(best[end - 1], -fits[range(start, end), path].sum())
    np.testing.assert_allclose(phrase.misfits(fits), best)
