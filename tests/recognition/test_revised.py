"""Streams with the second pass."""

import itertools

import numpy as np
import pytest

from streamdp import Final, Notice, Partial, Recognizer, WordGraph
from streamdp.options import AudioInput, StreamOptions
from streamdp.recognition.extents import extents
from streamdp.recognition.stream import SteppedStream, use_two_cores
from streamdp.training.scoring import word_errors
from tests.speech import RATE, clip, finals, joined, run, silence, text
from tests.support import CLIPS, ROOT, second_pass, shared

ORDER = ["meeting", "forward", "weather"] * 5


@pytest.fixture(scope="module")
def talk(recognizer):
    """Speech with no pause that would end a segment."""
    second_pass(recognizer)
    words = {name: finals(run(recognizer.stream(rate=RATE), clip(name)))[0].words for name in CLIPS}
    spans = {name: (round(w[0].start * RATE), round(w[-1].end * RATE)) for name, w in words.items()}
    return np.concatenate(
        [part for n in ORDER for part in (clip(n)[slice(*spans[n])], silence(0.2))]
    )


@pytest.fixture(scope="module")
def events(recognizer, talk):
    return run(recognizer.stream(rate=RATE, nbest=4), talk, 1600)


def errors(heard):
    return word_errors(" ".join(CLIPS[name] for name in ORDER), heard).total


@pytest.mark.parametrize("revise", [True, False])
def test_text_is_plain_and_the_words_share_out_the_written_form(recognizer, revise):
    found = run(recognizer.stream(rate=RATE, revise=revise), clip("forward"), 1600)
    assert (found[-1].text, found[-1].written) == (CLIPS["forward"], "Go forward 10 meters.")
    for event in found:
        assert event.written == " ".join(word.written for word in event.words if word.written)
        assert event.text == " ".join(word.word for word in event.words) == event.text.lower()


def test_words_become_stable_in_mid_speech_and_then_keep_their_writing(events):
    stable, delays = [], {}
    for event in events:
        now = [(word.word, word.written.rstrip(".,?!")) for word in event.words]
        assert now[: len(stable)] == stable
        stable = now[: event.stable] if isinstance(event, Partial) else []
        for at, word in enumerate(event.words[: len(stable)]):
            delays.setdefault((event.segment, at), event.time - word.end)
    assert len(delays) > 50 and max(delays.values()) < 9


def test_long_speech_is_cut_between_words_and_nothing_is_lost_or_repeated(events):
    found = finals(events)
    assert [final.reason for final in found] == ["length", "end"]
    assert found[0].end == found[1].start <= 30 and errors(text(events)) <= 4
    times = [time for final in found for word in final.words for time in (word.start, word.end)]
    assert times == sorted(times)


def test_the_graph_has_both_passes_words_and_its_best_path_is_the_text(recognizer, talk, events):
    for final in finals(events):
        graph = WordGraph(final)
        assert graph.text == final.text == final.alternatives[0].text
        assert len({each.text for each in final.alternatives}) == 4
        assert final.lattice.nodes == sorted(final.lattice.nodes)
        assert len(final.lattice.arcs) <= 15 * len(final.words)
        assert all(0 < word.confidence <= 1 for word in final.words)
    first_pass = text(run(recognizer.stream(rate=RATE, revise=False), talk))
    assert WordGraph(finals(events)).oracle(first_pass).errors <= 1


def test_rescoring_with_the_models_own_n_gram_changes_nothing(recognizer, events):
    graph = WordGraph(finals(events))
    again = graph._rescored(recognizer._model.lm, None)
    assert [(f.text, f.written) for f in again.finals] == [
        (f.text, f.written) for f in graph.finals
    ]


@pytest.mark.parametrize("latency", ["balanced", "accurate"])
def test_finals_depend_neither_on_the_pieces_nor_on_partials_nor_on_threads(
    recognizer, talk, latency
):
    audio = np.concatenate(
        (talk[: 14 * RATE], joined(1.0, "numbers", 3.0, "meeting", 0.8, "forward"))
    )
    expected = finals(run(recognizer.stream(rate=RATE, latency=latency), audio, 3001))
    stream = recognizer.stream(rate=RATE, latency=latency, partials=False)
    use_two_cores(stream)
    assert finals(run(stream, audio)) == expected and len(expected) >= 4


@pytest.mark.parametrize("lead", [0.0, 0.08, 0.16, 0.24])
def test_a_pause_final_does_not_wait_for_the_end_of_a_chunk(recognizer, lead):
    stream, audio = recognizer.stream(rate=RATE, endpoint=0.7), joined(lead, "forward", 2.0)
    pieces = (audio[at : at + 320] for at in range(0, len(audio), 320))
    final = next(final for piece in pieces for final in finals(stream.feed(piece)))
    assert final.text == CLIPS["forward"] and 0.55 < stream.time - final.words[-1].end < 0.8


def test_a_file_gets_its_finals_once_the_speech_has_stopped(recognizer):
    stream = recognizer.stream(rate=RATE, latency="accurate")
    assert text(stream.feed(joined("meeting", 9.0))) == CLIPS["meeting"] and not stream.in_speech


def test_a_long_endpoint_does_not_keep_words_from_becoming_stable(recognizer):
    stream = recognizer.stream(rate=RATE, endpoint=None)
    last = stream.feed(joined("meeting", 3.0))[-1]
    assert (last.text, last.stable) == (CLIPS["meeting"], len(last.words))
    (final,) = finals(stream.feed(silence(30)))
    assert (final.text, final.reason) == (CLIPS["meeting"], "length") and final.end <= 30


@pytest.mark.parametrize(
    "options", [{}, {"latency": "accurate"}, {"revise": False}], ids=["live", "file", "first pass"]
)
def test_a_pause_inside_a_sentence_is_no_full_stop(recognizer, options):
    audio = clip("meeting")
    words = finals(run(recognizer.stream(rate=RATE), audio))[0].words
    at = round(next(word.start for word in words if word.word == "morning") * RATE)
    paused = np.concatenate((audio[:at], silence(1.0), audio[at:], silence(4.0)))
    first, second = finals(run(recognizer.stream(rate=RATE, **options), paused))[:2]
    assert first.written.startswith("Please call me in") and first.written[-1].isalpha()
    assert second.written[0].islower() and second.written.endswith("before the meeting.")


def test_a_stream_that_takes_over_loses_and_repeats_no_word(recognizer, talk):
    stream = SteppedStream(recognizer._model, StreamOptions(input=AudioInput(rate=RATE)))
    stream.push(talk[: 20 * RATE])
    while stream.time < 14 or not stream.is_revising or stream.stats.frames < 600:
        assert stream.step() is not None
    (first,) = finals(stream.hand_over())
    rest = run(recognizer.stream(rate=RATE), talk[round(first.settled * RATE) :])
    assert first.reason == "shutdown" and 4 < first.settled < 12
    assert errors(f"{first.text} {text(rest)}") <= 4


def test_under_a_grammar_the_result_stays_in_it_or_is_rejected(recognizer):
    grammar = ["go forward ten metres", "go backward ten metres", "stop"]
    for name, expected in ("forward", grammar[0]), ("meeting", "[unk]"):
        final = finals(run(recognizer.stream(rate=RATE, grammar=grammar, nbest=9), clip(name)))[0]
        assert final.text == expected
        assert {each.text for each in final.alternatives} <= {*grammar, "[unk]"}


def test_the_second_pass_mends_lone_digits_under_a_grammar(recognizer):
    digits = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
    wrong = {True: 0, False: 0}
    for path, revise in itertools.product(sorted(shared("speech/digits").glob("*_0.*")), wrong):
        heard = recognizer.transcribe(path, grammar=digits, revise=revise).text
        wrong[revise] += heard != digits[int(path.name[0])]
    assert wrong[True] < wrong[False]


def test_asking_for_a_second_pass_that_cannot_run_gets_a_warning(recognizer):
    stored = Recognizer(ROOT / "tests/models/released/format-1")
    assert not stored.describe()["revise"]
    for model in recognizer, stored:
        asked, usual = (model.stream(kind="scores", revise=r).finish() for r in (True, None))
        assert [event.code for event in asked if isinstance(event, Notice)] == ["not_revised"]
        assert [type(event) for event in usual] == [Final]


def test_words_touch_unless_a_pause_parts_them_and_stay_in_order():
    labels = np.array([(0.05, 0.2), (0.28, 0.3), (0.3, 0.32), (1.0, 1.5)])
    spans = extents(labels, 0.0, 1.55)
    assert spans[0, 0] == 0 and spans[0, 1] == spans[1, 0] < labels[1, 0]
    assert spans[2, 1] < spans[3, 0] < labels[3, 0] and spans[3, 1] == 1.55
    assert (np.diff(spans.ravel()) > -1e-9).all()
    crowded = extents(np.array([(-0.2, -0.18), (0.0, 0.02), (0.02, 0.04), (1.2, 1.22)]), 0.0, 1.0)
    assert (np.diff(crowded) > 0.049).all() and (crowded.min(), crowded.max()) == (0, 1)
