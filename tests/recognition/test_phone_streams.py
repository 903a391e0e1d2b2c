"""Phones through the library and the command line."""

import json

import numpy as np
import pytest

from streamdp import Edit, InputError, Partial, PhoneSegment
from tests.speech import finals, run, text
from tests.support import CLIPS, DATA

SAID = "please call me in the morning"
PHONES = "P L IY Z | K AO L | M IY | IH N | DH AH | M AO R N IH NG"
CARDS = "public <card> = (ace | two | ten | queen) {rank} [of] (clubs | hearts | spades) {suit};"


def timed(phones, start=0.0):
    return [
        PhoneSegment([(phone, 0.0)], start + at / 16, start + (at + 1) / 16)
        for at, phone in enumerate(phones.split())
    ]


def decoded(recognizer, data, size=None, **fields):
    data = data.split() if isinstance(data, str) else data
    return run(recognizer.stream(kind="phones", **fields), data, size)


@pytest.mark.parametrize(
    "phones",
    [
        PHONES,
        PHONES.replace("| ", ""),
        "SIL " + PHONES.replace("|", "").replace("AO L", "AO SIL L").lower() + " SIL",
        "B L IY S | K AO L | M IY | N | DH AH AH | M AO N IH N",
    ],
)
def test_words_come_from_phones_with_or_without_boundaries_and_errors(recognizer, phones):
    assert text(decoded(recognizer, phones)) == text(decoded(recognizer, timed(phones))) == SAID


def test_boundary_symbols_decide_between_readings(recognizer):
    assert text(decoded(recognizer, "AY | S K R IY M")) == "i scream"
    assert text(decoded(recognizer, "AY S | K R IY M")) == "ice cream"


def test_a_candidates_cost_counts(recognizer):
    def heard(*candidates):
        return text(decoded(recognizer, ["DH", "AH", "|", PhoneSegment(candidates), "AE", "T"]))

    assert heard(("K", 0.1), ("HH", 6.0)) == "the cat"
    assert heard(("K", 6.0), ("HH", 0.1)) == "the hat"


def test_each_word_reports_its_alignment(recognizer):
    phones = "G UH D | M AO R N IH NG | EH F R IY B AA Z D IY | IH N | DH AH | S T UW D OW"
    (final,) = finals(decoded(recognizer, phones, alignments=True))
    assert final.text == "good morning everybody in the studio"
    edits = [edit for word in final.words for edit in word.alignment]
    assert [edit.heard for edit in edits if edit.heard] == phones.replace("|", "").split()
    assert [edit for edit in edits if edit.kind != "matched"] == [
        Edit("changed", "V", "F"),
        Edit("added", None, "Z"),
        Edit("dropped", "IY", None),
    ]


def test_partials_grow_and_finals_do_not_depend_on_the_messages(recognizer):
    events = decoded(recognizer, PHONES, 1, nbest=3)
    assert finals(events) == finals(decoded(recognizer, PHONES, nbest=3))
    partials = [event for event in events if isinstance(event, Partial)]
    assert partials[-1].text == SAID
    assert partials[-1].stable > 2
    assert len(finals(events)[0].alternatives) > 1


def test_a_gap_ends_a_segment_and_a_resumed_stream_gives_the_rest(recognizer):
    segments = timed(PHONES, 1.0) + timed("G UH D | N AY T", 100.0)
    first, second = finals(decoded(recognizer, segments))
    assert (first.text, first.reason, first.settled) == (SAID, "pause", segments[-8].end)
    assert [(word.word, word.start) for word in second.words] == [("good", 100), ("night", 100.25)]
    rest = timed("G UH D | N AY T", 100.0 - first.settled)
    assert finals(decoded(recognizer, rest, offset=first.settled))[0].words == second.words


def test_long_untimed_input_is_cut_seldom_and_loses_no_word(recognizer):
    results = finals(decoded(recognizer, f"{PHONES} | " * 30, 100))
    assert text(results) == " ".join([SAID] * 30)
    assert [final.reason for final in results] == ["length", "length", "end"]
    assert all(final.settled.is_integer() for final in results)


def test_empty_input_and_empty_segments_are_fine(recognizer):
    assert text(decoded(recognizer, [])) == text(decoded(recognizer, [PhoneSegment([])] * 3)) == ""
    with_gaps = [each for phone in PHONES.split() for each in (phone, PhoneSegment([]))]
    assert text(decoded(recognizer, with_gaps)) == SAID


def test_the_words_before_a_bad_segment_are_kept(recognizer):
    stream = recognizer.stream(kind="phones")
    with pytest.raises(InputError, match="phone slot 25: unknown phone 'QQ'"):
        stream.feed(f"{PHONES} QQ")
    assert text(stream.abort()) == SAID
    for wrong in (b"AH", np.zeros(3), None):
        with pytest.raises(InputError):
            recognizer.stream(kind="phones").feed(wrong)


def test_phrases_and_grammars_work_as_with_audio(recognizer):
    phones = "D IH P L OY | AA N | K UW B ER N EH T IY Z"
    assert text(decoded(recognizer, phones, phrases=["Kubernetes"])) == "deploy on Kubernetes"
    (final,) = finals(decoded(recognizer, "K W IY M | AH | HH AA T S", grammar=CARDS))
    assert (final.text, final.tags, final.parse.rule) == (
        "queen of hearts",
        ["rank", "suit"],
        "card",
    )
    assert text(decoded(recognizer, PHONES, grammar=CARDS)) == "[unk]"


@pytest.mark.parametrize("candidates", [1, 5])
def test_decode_reads_the_phones_that_it_writes(streamdp, tmp_path, candidates):
    written = streamdp(
        "decode", DATA / "meeting.flac", "--format=phones", "--candidates", candidates
    )
    segments = [json.loads(line) for line in written.out.splitlines()]
    assert max(len(segment["candidates"]) for segment in segments) == candidates
    (tmp_path / "meeting.jsonl").write_text(written.out, encoding="utf-8")
    assert streamdp("decode", tmp_path / "meeting.jsonl").out == CLIPS["meeting"] + "\n"


def test_each_line_of_plain_phones_is_a_sentence(streamdp, tmp_path):
    (tmp_path / "lines").write_text(f"{PHONES}\n\nɡʊd naɪt\n", encoding="utf-8")
    (tmp_path / "empty.jsonl").touch()
    ended = streamdp("decode", tmp_path / "lines", tmp_path / "empty.jsonl")
    assert (ended.status, ended.out) == (0, f"{SAID}\ngood night\n")
