"""Words beside pauses, and speech that the network left out."""

from types import SimpleNamespace

import numpy as np

from streamdp.acoustic.frames import Frames, regular_times
from streamdp.kernels.steps import completed
from streamdp.lattice.result import simple
from streamdp.options import AudioInput, StreamOptions
from streamdp.recognition.stream import Stream
from streamdp.revision.interface import Part, Speech
from streamdp.revision.moonshine import listener, mending
from streamdp.revision.moonshine.edges import with_their_sentences, without_inventions
from streamdp.revision.moonshine.reconcile import Revised
from tests.speech import RATE, joined, run, text
from tests.support import CLIPS


def word(written, start, is_sure=True):
    evidence = (-0.01, 1.0, 0.0) if is_sure else (-4.0, 0.3, 8.0)
    return Revised(written.strip(".").lower(), start, start + 0.3, written, *evidence)


def part(start, end, heard):
    times = regular_times(round(start * 50), round((end - start) * 50), 0.02)
    frames = Frames(np.zeros((len(times), 1), np.float32), times, np.ones(len(times), np.bool_))
    lattice = simple([SimpleNamespace(word=w.word, start=w.start, end=w.end) for w in heard])
    speech = Speech(np.zeros(0, np.float32), start, frames, lattice, [w.word for w in heard])
    return Part(start, end, "pause", True, lattice, speech)


def test_a_sentences_first_word_goes_with_it_unless_it_was_heard_before_the_pause():
    words = [word("time.", 0.5), word("Thank", 0.8), word("you.", 2.6)]
    for heard, start in (words[:1], 2.35), (words[:2], 0.8):
        speech = [part(0, 2, heard).speech, part(2, 4, words[2:]).speech]
        assert round(with_their_sentences(words, speech)[1].start, 2) == start


def test_a_doubtful_word_at_a_pause_goes_only_if_the_first_pass_heard_nothing_there():
    words = [word("As", 0.2), word("well", 0.5), word("but.", 1.2, is_sure=False)]
    kept = without_inventions(words, [part(0, 2, words[:2])])
    assert [each.written for each in kept] == ["As", "well."]
    assert without_inventions(words, [part(0, 2, [*words[:2], word("bat", 1.2)])]) == words


def test_a_sentence_that_the_network_left_out_is_heard_again(recognizer, reviser, monkeypatch):
    def without_the_end(reviser, revision, speech, hints):
        short = revision._replace(words=revision.words[:4], own=revision.own[:4])
        yield
        return completed(mending.mended(reviser, short, speech, hints))

    monkeypatch.setattr(listener, "mended", without_the_end)
    options = StreamOptions(input=AudioInput(rate=RATE), latency="accurate")
    events = run(Stream(recognizer._model, options), joined("forward", 0.3, "meeting"))
    assert text(events) == f"{CLIPS['forward']} {CLIPS['meeting']}"
