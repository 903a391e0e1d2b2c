"""Enrolled models, through streams."""

import numpy as np
import pytest

from streamdp import Partial, Recognizer
from streamdp.errors import RequestError
from streamdp.events import Notice
from streamdp.training.corpus import read_corpus
from streamdp.training.templates.enrolment import Enrolment
from streamdp_client import Client
from tests.daemon import Daemon
from tests.speech import RATE, finals, joined, run, text
from tests.support import CLIPS, DATA
from tests.training.templates.takes import LABELS, said, spoken_takes, whistle, write_takes


def enrolled(folder, takes, phones=False):
    enrolment = Enrolment(folder / "model", phones)
    enrolment.save(enrolment.read(read_corpus(write_takes(folder / "takes", takes)), pytest.fail))
    return folder / "model"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return enrolled(tmp_path_factory.mktemp("labels"), spoken_takes(*LABELS))


@pytest.fixture(scope="module")
def model(folder):
    return Recognizer(folder)


def heard(model, *parts, **fields):
    return text(run(model.stream(rate=RATE, **fields), joined(*parts)))


@pytest.mark.parametrize("latency", ["low", "balanced", "accurate"])
def test_labels_come_in_order_with_their_times_and_a_pause_ends_the_segment(model, latency):
    audio = joined(1.0, "weather", "forward", 1.5, "numbers")
    first, second = finals(run(model.stream(rate=RATE, latency=latency), audio))
    assert [word.word for word in first.words] == ["天気", "Lights on"] and first.reason == "pause"
    assert second.text == "счёт" and second.words[0].confidence > 0.9
    between = len(joined(1.0, "weather")) / RATE
    assert 1.0 <= first.words[0].start < 1.4
    assert between - 0.5 < first.words[0].end <= first.words[1].start < between + 0.4


def test_partials_promise_nothing_and_finals_ignore_how_the_audio_was_cut(model):
    audio = joined("forward", "numbers", "weather")
    events = run(model.stream(rate=RATE), audio, 777)
    partials = [event for event in events if isinstance(event, Partial)]
    assert {"Lights on", "Lights on счёт"} <= {partial.text for partial in partials}
    assert not any(partial.stable for partial in partials)
    assert finals(events) == finals(run(model.stream(rate=RATE, partials=False), audio))


def test_other_speech_is_unknown_unless_rejection_is_off(model):
    assert heard(model, "meeting") == "[unk]"
    assert heard(model, "weather", "meeting", "numbers") == "天気 [unk] счёт"
    assert heard(model, "meeting", phrases=["счёт"]) == "[unk]"
    forced = heard(model, "meeting", rejection=0)
    assert forced and "[unk]" not in forced


def test_a_doubtful_label_has_rivals(tmp_path):
    takes = [("slow", said("forward", 0.97)), ("fast", said("forward", 1.03))]
    model = Recognizer(enrolled(tmp_path, takes))
    (final,) = finals(run(model.stream(rate=RATE, nbest=2), joined("forward")))
    assert {alternative.text for alternative in final.alternatives} == {"slow", "fast"}
    assert {arc.word for arc in final.lattice.arcs} >= {"slow", "fast"}
    assert final.words[0].confidence < 0.99


@pytest.mark.parametrize("noise", ["none", "hiss", "hum", "empty"])
def test_steady_noise_has_no_words(model, noise):
    audio = {
        "none": np.zeros(7 * RATE),
        "hiss": np.random.default_rng(0).normal(0, 0.03, 7 * RATE),
        "hum": 0.1 * np.sin(2 * np.pi * 50 * np.arange(7 * RATE) / RATE),
        "empty": np.zeros(0),
    }[noise]
    assert text(run(model.stream(rate=RATE), audio.astype(np.float32))) == ""


def test_a_grammar_spells_labels_in_words(model):
    grammar = "#JSGF V1.0; grammar g; public <a> = lights on {on} (天気 | СЧЁТ {n});"
    events = run(model.stream(rate=RATE, grammar=grammar), joined("forward", "numbers"))
    assert [(final.text, final.tags) for final in finals(events)] == [
        ("lights on СЧЁТ", ["on", "n"])
    ]
    assert not [event for event in events if isinstance(event, Notice)]
    (notice,) = model.stream(rate=RATE, grammar=["счёт", "lights off"]).feed(b"")
    assert "'lights', 'off': enroll it" in notice.message
    assert heard(model, "numbers", "forward", grammar=grammar) == "[unk]"
    assert heard(model, "weather", "meeting", grammar=["天気 [unk]"]) == "天気 [unk]"
    with pytest.raises(RequestError, match="'window'"):
        model.stream(rate=RATE, grammar=["window"])


def test_no_label_is_lost_or_doubled_at_the_length_limit_or_a_flush(model):
    names = list(LABELS) * 4
    stream = model.stream(rate=RATE, endpoint=None)
    events = stream.feed(joined(*names)) + stream.flush() + run(stream, joined("weather"))
    assert [final.reason for final in finals(events)] == ["length", "flush", "end"]
    assert text(events) == " ".join(LABELS[name] for name in [*names, "weather"])


def test_sounds_that_are_not_speech_can_be_labels(tmp_path):
    sounds = {"up": (600, 1800), "down": (1800, 600), "low": (300, 320)}
    takes = [(name, whistle(*ends, s)) for name, ends in sounds.items() for s in (0.45, 0.6)]
    model = Recognizer(enrolled(tmp_path, takes))
    audio = np.concatenate([whistle(1750, 620), whistle(305, 315), whistle(580, 1850)])
    assert text(run(model.stream(rate=RATE), audio)) == "down low up"


def test_the_daemon_and_eval_take_the_model(folder, streamdp):
    ended = streamdp("eval", folder.parent / "takes", "--model", folder, "--json")
    assert '"errors": 0' in ended.out and '"graph_word_error_rate": 0.0' in ended.out
    with Daemon("--model", f"mine={folder}") as daemon:
        assert Client(daemon.url).transcribe(DATA / "forward.flac").text == "Lights on"


def test_phone_templates_give_words_through_the_phone_lattice_search(tmp_path):
    takes = [(words, said(name, speed)) for name, words in CLIPS.items() for speed in (0.96, 1.05)]
    model = Recognizer(enrolled(tmp_path, takes, phones=True))
    audio = joined("meeting", 1.5, "weather")
    events = run(model.stream(rate=RATE), audio, 1600)
    first, second = finals(events)
    # Four sentences leave some phones without a template.
    assert first.text == CLIPS["meeting"] and second.text.startswith("the weather is very nice")
    assert any(isinstance(event, Partial) and event.stable for event in events)
    assert finals(events) == finals(run(model.stream(rate=RATE, partials=False), audio))
    # Half of one sentence, and half of another.
    audio = np.concatenate((joined("meeting")[: int(0.95 * RATE)], joined("weather")[-RATE:]))
    words = text(run(model.stream(rate=RATE), audio)).split()
    assert words[:2] == ["please", "call"] and "nice" in words
