"""The written form of real streams, and phrases that must do no harm."""

import numpy as np
import pytest

from streamdp import Notice, Recognizer
from streamdp.lattice.wordgraph import WordGraph
from streamdp.models import large
from streamdp.models.build import Recipe, build_model
from streamdp.recognition.endpoint import Timed, short_pause
from streamdp.revision.moonshine import listener as moonshine
from streamdp.revision.transducer import listener as transducer
from tests.speech import RATE, clip, finals, run, silence
from tests.support import CLIPS, DATA, _missing, second_pass, shared

FORMS = {
    "number-split": "$2,357",
    "decimal-broken": "0.08%",
    "cents": "$16.50",
    "clock-time": "11:17 p.m.",
    "year-with-oh": "1908",
    "seconds-as-ordinal": "a 30-second break",
    "acronym-case": "the BBC in the UK",
    "email": "john.smith@gmail.com",
    "zip": "02173",
    "telephone": "412-268-4142",
    "number-across-pause": "$250",
    "time-dropped": "at 7:42 p.m.",
    "repeated-digit": "415-555-0198",
}


@pytest.fixture(scope="module", params=["built-in", "large"])
def either(request, recognizer):
    if request.param == "built-in":
        second_pass(recognizer)
        return recognizer
    if not large.location().is_dir():
        _missing("the large model: run `streamdp model download large`")
    return Recognizer("large")


@pytest.mark.parametrize(
    "options", [{}, {"latency": "balanced", "endpoint": 1.2}], ids=["file", "live"]
)
def test_recorded_values_are_written_whole(either, options):
    paths = {name: shared(f"faults/words/{name}.flac") for name in FORMS}
    found = {name: either.transcribe(path, **options).written for name, path in paths.items()}
    assert {name: form for name, form in found.items() if FORMS[name] not in form} == {}


@pytest.mark.parametrize(("count", "expected"), [(16, None), (30, 29)])
def test_a_run_of_digits_is_cut_only_when_it_is_very_long(count, expected):
    words = [Timed("five", n / 2, n / 2 + 0.4375) for n in range(count)]
    assert short_pause(words, count / 2, moonshine.LIVE)
    found = short_pause(words, count / 2, transducer.LIVE)
    assert (found and found[0]) == expected


def test_a_word_alone_is_rather_a_number_than_an_article(either):
    assert either.transcribe(shared("faults/words/eight.flac")).text == "eight"


@pytest.mark.parametrize("name", ["first-pass-collapse", "time-dropped", "clock-time"])
def test_the_letter_m_does_not_collapse_the_first_pass(recognizer, name):
    words = recognizer.transcribe(shared(f"faults/words/{name}.flac"), revise=False).text.split()
    assert "at" in words and len(words) >= 6 and words.count("m") <= 1


@pytest.mark.parametrize("options", [{}, {"latency": "accurate"}, {"revise": False}])
def test_a_pause_after_three_digits_may_be_longer(recognizer, options):
    audio = clip("numbers")
    words = finals(run(recognizer.stream(rate=RATE), audio))[0].words
    for count, expected in (3, 1), (2, 2):
        at = round(words[count].start * RATE)
        paused = np.concatenate((audio[:at], silence(1.0), audio[at:]))
        found = finals(run(recognizer.stream(rate=RATE, **options), paused))
        assert sum(bool(final.words) for final in found) == expected


def test_speech_in_another_language_gets_one_warning(recognizer):
    path = shared("faults/words/other-language.flac")
    for revise in None, False:
        (warning,) = recognizer.transcribe(path, revise=revise).warnings
        assert warning.code == "language" and "--model large" in warning.message
    assert not recognizer.transcribe(path, grammar=["stop"]).warnings


@pytest.mark.parametrize(("number", "name"), [(58, "Isa"), (43, "Andy"), (64, "Joe")])
def test_a_name_that_was_not_said_does_not_appear(either, number, name):
    path = shared(f"speech/calls/sample_{number:06}.flac")
    assert name not in either.transcribe(path, phrases=[name]).text


@pytest.mark.parametrize("revise", [None, False])
def test_a_name_that_is_a_common_word_has_no_capital_where_it_is_that_word(recognizer, revise):
    stream = recognizer.stream(rate=RATE, phrases=["Morning", "Call"], nbest=3, revise=revise)
    events = run(stream, clip("meeting"), 3200)
    (final,) = finals(events)
    assert final.text == final.alternatives[0].text == WordGraph(final).text == CLIPS["meeting"]
    assert not any(isinstance(event, Notice) for event in events)


def test_it_keeps_its_capital_where_it_is_the_name(either):
    found = either.transcribe(shared("faults/phrases/may.flac"), phrases=["Mark", "Bill", "May"])
    assert found.written.startswith("Mark and Bill said they will mark a bill in May, and it may")


def test_device_names_from_a_text_are_heard(recognizer, tmp_path):
    second_pass(recognizer)
    build_model(
        tmp_path / "home", Recipe(texts=[shared("faults/phrases/home.txt")]), lambda _: None
    )
    home = Recognizer(tmp_path / "home")
    found = [
        home.transcribe(shared(f"faults/phrases/{n}.flac")).written for n in ("garage", "bulb")
    ]
    assert found == ["Turn on the garage lights.", "Turn off the Tradfri bulb 2."]


def test_the_unknown_word_gets_no_capital(recognizer):
    assert recognizer.transcribe(DATA / "weather.flac", grammar=["stop"]).written == "[unk]"


def test_the_flags_turn_on_dictation_and_leave_out_fillers(streamdp, tmp_path):
    (tmp_path / "names").write_text(
        "um | sounds_like go | boost 9\ncomma | sounds_like meters | boost 9"
    )
    command = "decode", DATA / "forward.flac", "--phrases", tmp_path / "names", "--no-revise"
    command += "--format", "written"
    assert streamdp(*command).out == "Um forward 10 comma.\n"
    assert streamdp(*command, "--dictation", "--no-fillers").out == "Forward 10,\n"
