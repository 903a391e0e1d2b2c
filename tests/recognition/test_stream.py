import itertools
import tracemalloc

import msgspec
import numpy as np
import pytest

from streamdp import Activity, Checkpoint, InputError, Partial, RequestError
from streamdp.models.default import default_model
from streamdp.options import AudioInput, StreamOptions
from streamdp.recognition.stream import SteppedStream
from tests.speech import RATE, clip, finals, joined, run, silence, text
from tests.support import CLIPS, DATA

TWO = joined("weather", 1.5, "meeting")
BOTH = f"{CLIPS['weather']} {CLIPS['meeting']}"


@pytest.mark.parametrize("latency", ["low", "balanced", "accurate"])
def test_a_pause_ends_a_segment(recognizer, latency):
    audio = joined("meeting", 1.5, "numbers")
    first, second = finals(run(recognizer.stream(rate=RATE, latency=latency), audio))
    assert (first.segment, first.text, first.reason) == (0, CLIPS["meeting"], "pause")
    assert (second.segment, second.text, second.reason) == (1, CLIPS["numbers"], "end")
    pause = len(clip("meeting")) / RATE
    assert first.words[-1].end < pause < first.settled == first.end == second.start < pause + 1.5
    assert second.end == pytest.approx(len(audio) / RATE, abs=1e-3)


def test_a_pause_final_comes_before_the_lookahead_has_passed(recognizer):
    stream = recognizer.stream(rate=RATE, endpoint=0.4)
    audio = joined("weather", 2.0)
    for at in range(0, len(audio), 160):
        if found := finals(stream.feed(audio[at : at + 160])):
            break
    assert stream.time - found[0].words[-1].end < 0.4 + 0.4


@pytest.mark.parametrize("size", [1, 333, 6401])
def test_finals_do_not_depend_on_how_the_input_is_cut_or_on_partials(recognizer, size):
    expected = finals(run(recognizer.stream(rate=RATE, nbest=3), TWO))
    found = run(recognizer.stream(rate=RATE, nbest=3), TWO.tobytes(), size, partials=size > 333)
    assert finals(found) == expected


@pytest.mark.parametrize("revise", [False, True])
def test_stable_words_never_change_and_the_final_starts_with_them(recognizer, revise):
    stable, shown, most = [], None, 0
    audio = np.concatenate((joined(*["meeting", "forward"] * 2), TWO))
    for event in run(recognizer.stream(rate=RATE, revise=revise), audio, 800):
        words = [word.word for word in event.words]
        assert words[: len(stable)] == stable
        stable = words[: event.stable] if isinstance(event, Partial) else []
        assert (event.written, stable) != shown or not isinstance(event, Partial)
        shown, most = (event.written, stable), max(most, len(stable))
    assert most >= 4


def test_the_graph_is_well_formed_and_its_best_path_spells_the_text(recognizer):
    for final in finals(run(recognizer.stream(rate=RATE), TWO)):
        graph = final.lattice
        assert graph.nodes == sorted(graph.nodes)
        assert (graph.nodes[0], graph.nodes[-1]) == (final.start, final.end)
        best = {0: (0.0, "")}
        for arc in sorted(graph.arcs, key=lambda arc: arc.target):
            assert arc.source < arc.target
            score, words = best[arc.source]
            path = (score + arc.score, f"{words} {arc.word or ''}".strip())
            best[arc.target] = max(path, best.get(arc.target, path))
        assert best[len(graph.nodes) - 1][1] == final.text
        assert {arc.source for arc in graph.arcs} == set(range(len(graph.nodes) - 1))
        assert {arc.word for arc in graph.arcs} - {None, *final.text.split()}
        assert all(0 < word.confidence <= 1 for word in final.words)
        assert all(a.start < a.end <= b.start for a, b in itertools.pairwise(final.words))


def test_word_times_move_with_the_audio_and_the_offset(recognizer):
    plain = finals(run(recognizer.stream(rate=RATE), joined(0.32, "forward")))[-1]
    late = finals(run(recognizer.stream(rate=RATE, offset=1e6), joined(12.16, "forward")))[-1]
    for one, other in zip(plain.words, late.words, strict=True):
        assert other.start - one.start == pytest.approx(1e6 + 11.84, abs=0.07)


def test_flush_always_gives_a_final_and_the_stream_goes_on(recognizer):
    stream = recognizer.stream(rate=RATE, endpoint=None)
    events = stream.flush() + stream.feed(joined("weather", 1.0, "forward")) + stream.flush()
    events += stream.flush() + stream.feed(clip("meeting")) + stream.finish()
    assert [(f.segment, f.text, f.reason) for f in finals(events)] == [
        (0, "", "flush"),
        (1, f"{CLIPS['weather']} {CLIPS['forward']}", "flush"),
        (2, "", "flush"),
        (3, CLIPS["meeting"], "end"),
    ]
    assert all(a.end == b.start for a, b in itertools.pairwise(finals(events)))


@pytest.mark.parametrize("size", [7, 10_000])
def test_the_length_limit_loses_and_doubles_no_word(recognizer, size):
    scores = np.tile(recognizer.scores(DATA / "meeting.flac"), (24, 1))
    events = run(recognizer.stream(kind="scores", endpoint=None), scores, size)
    assert text(events) == " ".join([CLIPS["meeting"]] * 24)
    assert [final.reason for final in finals(events)] == ["length", "length", "end"]
    assert all(final.end - final.start <= 30 for final in finals(events))
    words = [word for final in finals(events) for word in final.words]
    assert np.allclose(np.diff([word.start for word in words[1::9]]), len(scores) / 24 * 0.02)


@pytest.mark.parametrize("gap", [0.2, 0.3, 0.4, 0.5, 0.6, 0.7])
def test_speech_right_after_a_segment_is_kept(recognizer, gap):
    events = run(recognizer.stream(rate=RATE), joined("weather", gap, "numbers"))
    assert text(events) == f"{CLIPS['weather']} {CLIPS['numbers']}"


def test_a_stream_may_end_right_on_its_last_word(recognizer):
    end = recognizer.transcribe(DATA / "forward.flac").words[-1].end
    events = run(recognizer.stream(rate=RATE), clip("forward")[: int(end * RATE)])
    assert text(events) == CLIPS["forward"]


@pytest.mark.parametrize("sound", ["nothing", "silence", "hiss", "hum"])
def test_no_speech_gives_no_words(recognizer, sound):
    audio = {
        "nothing": silence(0),
        "silence": silence(6),
        "hiss": np.random.default_rng(0).normal(0, 0.02, 6 * RATE),
        "hum": 0.2 * np.sin(2 * np.pi * 50 * np.arange(6 * RATE) / RATE),
    }[sound]
    events = run(recognizer.stream(rate=RATE), audio)
    assert [(final.text, final.reason) for final in finals(events)] == [("", "end")]


def test_long_silence_is_settled_by_checkpoints(recognizer):
    events = run(recognizer.stream(rate=44100), np.zeros(44100 * 17, np.int16))
    settled = [event.settled for event in events if isinstance(event, Checkpoint)]
    assert len(settled) == 3 and settled == sorted(settled) and settled[-1] > 12
    assert all(abs(time * 44100 - round(time * 44100)) < 1e-3 for time in settled)


def stepped(**fields):
    return SteppedStream(default_model(), StreamOptions(input=AudioInput(rate=RATE), **fields))


def test_after_a_shutdown_another_stream_takes_over_at_settled(recognizer):
    audio, stream = clip("meeting"), stepped(revise=False)
    stream.feed(audio[: int(2.4 * RATE)])
    (first,) = finals(stream.hand_over())
    assert first.reason == "shutdown" and first.text
    rest = run(
        recognizer.stream(rate=RATE, offset=first.settled), audio[round(first.settled * RATE) :]
    )
    assert f"{first.text} {text(rest)}" == CLIPS["meeting"]


def test_a_shutdown_before_any_stable_word_settles_nothing():
    stream = stepped(offset=7)
    stream.feed(clip("meeting")[:8000])
    assert [(f.text, f.settled) for f in stream.hand_over()] == [("", 7)]


def test_words_before_bad_input_are_not_lost(recognizer):
    stream = recognizer.stream(rate=RATE)
    with pytest.raises(InputError, match=r"(?i)nan"):
        stream.feed(np.append(TWO / 32768, [np.nan] * RATE))
    events = stream.abort()
    assert text(events) == BOTH and finals(events)[-1].reason == "error"
    with pytest.raises(RequestError, match="finished"):
        stream.feed(b"")


def test_the_models_own_scores_give_the_same_words_and_times(recognizer):
    scores = recognizer.scores(DATA / "meeting.flac")
    expected = recognizer.transcribe(DATA / "meeting.flac").words
    final = finals(run(recognizer.stream(kind="scores"), scores.tobytes(), 1001))[0]
    assert [(w.word, w.start) for w in final.words] == [(w.word, w.start) for w in expected]


def test_segments_of_scores_do_not_depend_on_how_they_are_cut(recognizer):
    spoken = recognizer.scores(DATA / "forward.flac")
    scores = np.concatenate([spoken, np.repeat(spoken[-1:], 400, axis=0), spoken])
    whole = run(recognizer.stream(kind="scores", partials=False), scores)
    assert len(finals(whole)) == 2
    assert run(recognizer.stream(kind="scores", partials=False), scores, 1) == whole


def test_activity_counts_every_frame_within_max_active():
    stream = stepped(activity=True, max_active=5, lattice=False)
    events = run(stream, clip("weather"))
    active = [n for event in events if isinstance(event, Activity) for n in event.active]
    assert (len(active), sum(active), max(active)) == (
        stream.stats.frames,
        stream.stats.states,
        5,
    )
    assert "lattice" not in msgspec.to_builtins(finals(events)[0])


def test_memory_does_not_grow_with_the_stream(recognizer):
    scores, stream = recognizer.scores(DATA / "meeting.flac"), recognizer.stream(kind="scores")
    used = []
    tracemalloc.start()
    for _ in range(4):
        for _ in range(40):
            stream.feed(scores)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[-1] < used[0] + 300_000


def test_a_very_wide_beam_does_not_let_every_word_end(recognizer):
    stream = recognizer.stream(rate=RATE, beam=200)
    used = stream._segmenter._current.search.settings
    assert used.beam == 200 and used.word_beam < 20
    assert text(run(stream, clip("forward"))) == CLIPS["forward"]


@pytest.mark.parametrize("latency", ["low", "accurate"])
def test_a_lead_in_is_heard_but_gives_no_words(recognizer, latency):
    audio, lead_in = joined("weather", 0.3, "numbers"), len(clip("weather")) / RATE
    events = run(recognizer.stream(rate=RATE, latency=latency, offset=5, lead_in=lead_in), audio)
    (whole,) = finals(run(recognizer.stream(rate=RATE, latency=latency, endpoint=None), audio))
    (final,) = finals(events)
    assert (final.text, final.start) == (CLIPS["numbers"], round(5 + lead_in, 3))
    assert [w.start - 5 for w in final.words] == pytest.approx([w.start for w in whole.words[-5:]])
    assert not any("weather" in event.text for event in events)


@pytest.mark.parametrize("size", [None, 7001])
def test_a_long_lead_in_is_passed_over_and_keeps_the_clock(recognizer, size):
    before, after = np.tile(joined("weather", 0.6), 25), joined(0.5, "numbers")
    lead_in = len(before) / RATE
    stream = recognizer.stream(rate=RATE, latency="accurate", lead_in=lead_in)
    (final,) = finals(run(stream, np.concatenate((before, after)), size))
    (alone,) = finals(run(recognizer.stream(rate=RATE, latency="accurate"), after))
    assert lead_in > 60 and (final.text, final.start) == (CLIPS["numbers"], round(lead_in, 3))
    starts = [word.start + lead_in for word in alone.words]
    assert [word.start for word in final.words] == pytest.approx(starts, abs=0.06)
