"""`endpoint: "auto"`, a change of `endpoint`, and the event for the start of speech."""

import numpy as np
import pytest

from streamdp import Final, Partial, RequestError, SpeechStarted
from streamdp.recognition import turns
from streamdp.recognition.stream import use_two_cores
from tests import sounds
from tests.speech import RATE, clip, finals, joined, run, silence, text
from tests.support import CLIPS, large_model


@pytest.fixture(scope="module")
def upto(recognizer):
    """A clip as far as the end of one of its words."""

    def cut(name, count):
        words = finals(run(recognizer.stream(rate=RATE), clip(name)))[0].words
        return clip(name)[: round(words[count - 1].end * RATE)]

    return cut


def wait(recognizer, speech, **options):
    """The seconds of silence that it takes to get a final."""
    stream = recognizer.stream(rate=RATE, **{"endpoint": "auto", "revise": False} | options)
    assert not finals(stream.feed(speech))
    return next(n / 50 for n in range(1, 200) if finals(stream.feed(silence(0.02))))


def test_a_finished_sentence_ends_soon_and_an_unfinished_one_is_waited_for(recognizer, upto):
    assert wait(recognizer, upto("meeting", 9)) <= 0.5
    assert 1.2 <= wait(recognizer, upto("meeting", 8)) <= 2.3


def test_half_a_telephone_number_is_waited_for_however_eager(recognizer, upto):
    assert wait(recognizer, upto("numbers", 3), eagerness="high") >= 1.8


def test_more_eagerness_never_waits_longer(recognizer, upto):
    waits = [
        [wait(recognizer, speech, eagerness=level) for level in ("low", "medium", "high")]
        for speech in (upto("meeting", count) for count in (3, 4, 7))
    ]
    assert all(low >= medium >= high for low, medium, high in waits)
    assert any(low > high for low, _, high in waits)


def test_a_hesitation_stays_inside_its_turn(recognizer, upto):
    first = upto("meeting", 5)
    talk = np.concatenate((first, silence(1), clip("meeting")[len(first) :], silence(1)))
    said = [f.text for f in finals(run(recognizer.stream(rate=RATE, endpoint="auto"), talk))]
    assert said == [CLIPS["meeting"], ""]


_NESTED = "#JSGF V1.0; grammar g; public <s> = go <s> meters | forward ten;"


@pytest.mark.parametrize(
    ("grammar", "count", "least", "most"),
    [
        (["go forward ten meters"], 4, 0.1, 0.5),
        (["go forward ten meters"], 2, 1.8, 2.3),
        (["go forward", "go forward ten meters"], 2, 0.6, 1.1),
        (_NESTED, 4, 0.1, 0.5),
        (_NESTED, 3, 1.8, 2.3),
    ],
)
def test_a_grammar_says_whether_the_sentence_is_complete(
    recognizer, upto, grammar, count, least, most
):
    assert least <= wait(recognizer, upto("forward", count), grammar=grammar, rejection=0) <= most


@pytest.mark.parametrize("latency", ["balanced", "accurate"])
def test_finals_depend_neither_on_the_pieces_nor_on_partials(recognizer, upto, latency):
    parts = [upto("meeting", 5), silence(0.5), upto("meeting", 8), silence(0.9)]
    talk = np.concatenate([*parts, joined("forward", 0.4, "weather", 2.5, "numbers")])
    options = {"rate": RATE, "endpoint": "auto", "speech_started": True, "latency": latency}
    whole = finals(run(recognizer.stream(**options), talk, partials=False))
    assert finals(run(recognizer.stream(**options), talk, 333)) == whole
    assert len(whole) >= 2


def test_a_judge_forgets_old_pauses():
    judge = turns.TurnJudge(None, None, 0.0)
    judge._judged = {1.0: 2.0, 9.0: 0.3}
    judge.forget(10.0)
    assert (judge.pause_after(1.0), judge.pause_after(9.04)) == (None, 0.3)


def test_an_update_changes_the_endpoint_even_inside_a_pause(recognizer, upto):
    stream = recognizer.stream(rate=RATE, endpoint=None)
    assert not finals(stream.feed(joined("forward", 1.5)))
    stream.update(endpoint=0.5)
    assert text(stream.feed(silence(0.7))) == CLIPS["forward"]
    stream.update(endpoint="auto")
    assert not finals(stream.feed(np.concatenate((upto("meeting", 8), silence(1)))))
    assert finals(stream.feed(silence(1.5)))
    with pytest.raises(RequestError, match='seconds, "auto" or null'):
        stream.update(endpoint="soon")
    with pytest.raises(RequestError, match="low, medium, high"):
        stream.update(eagerness="very")


def test_speech_is_reported_promptly_and_once_for_each_turn(recognizer):
    stream, seen = recognizer.stream(rate=RATE, speech_started=True), []
    talk = joined(1.03, "meeting", 1.5, "forward", 1)
    for at in range(0, len(talk), 160):
        seen += [(event, stream.time) for event in stream.feed(talk[at : at + 160])]
    starts = [(event, now) for event, now in seen if isinstance(event, SpeechStarted)]
    words = [event.words[0] for event, _ in seen if isinstance(event, Final)]
    assert len(starts) == len(words) == 2
    for (event, now), word in zip(starts, words, strict=True):
        assert abs(event.time - word.start) < 0.2
        assert now - word.start < 0.25
    assert next(e for e, _ in seen if isinstance(e, SpeechStarted | Partial)) is starts[0][0]


@pytest.mark.parametrize("kind", sounds.KINDS)
def test_music_tones_and_noise_are_not_reported(recognizer, kind):
    sound = sounds.at_level(sounds.KINDS[kind](5, np.random.default_rng(0)), -25)
    stream = recognizer.stream(rate=RATE, speech_started=True)
    events = run(stream, np.concatenate((silence(0.7), sounds.pcm(sound))))
    assert not any(isinstance(event, SpeechStarted) for event in events)


def test_the_large_model_hears_whether_a_sentence_is_over(upto):
    large = large_model()
    assert wait(large, upto("meeting", 9), revise=True) <= 0.5
    assert wait(large, upto("meeting", 8), revise=True) >= 1.2
    talk = np.concatenate((upto("meeting", 5), silence(0.8), joined("weather", 1, "forward")))
    streams = [large.stream(rate=RATE, endpoint="auto", partials=on) for on in (True, False)]
    use_two_cores(streams[1])
    assert finals(run(streams[0], talk, 777)) == finals(run(streams[1], talk))
