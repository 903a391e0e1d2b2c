import html
import io
import itertools
import json
import re
import subprocess
import sys
from random import Random

import av
import pytest
from markdown_it import MarkdownIt
from msgspec.structs import replace

from streamdp.cli import formats
from streamdp.errors import InputError
from streamdp.events import Alternative, Final, Word
from streamdp.writing.subtitles import Layout
from tests.support import program

SPEECH = (
    "when the sunlight strikes raindrops in the air they act as a prism and form a rainbow which "
    "is a division of white light into many beautiful colours"
)


def final(words, start=0.0, pause_after=None):
    timed = []
    for word in words:
        timed.append(Word(word, round(start, 3), round(start + 0.25, 3), 0.9))
        start += 0.3 + 0.6 * (word == pause_after)
    text = " ".join(words)
    return Final(0, 0.0, start, text, timed, [Alternative(text, 0.0)], "pause", start)


TALK = [final(["hello", "New York"]), final([], 1.0), final(["café"], 3600.0)]


def written(format, finals, name="talk", plain=False, **look):
    formats.write(format, name, finals, out := io.StringIO(), look=formats.Look(plain, **look))
    return out.getvalue()


def with_shares(spoken, shares):
    words = [replace(word, written=share) for word, share in zip(spoken.words, shares, strict=True)]
    return replace(spoken, words=words, written=" ".join(filter(None, shares)))


def punctuated(text):
    return with_shares(final(re.sub(r"[^\w ]", "", text).lower().split()), text.split())


SHARES = ["In", "2022,", "", "", "sales", "grew", "12%.", ""]
SPOKEN = "in twenty twenty two sales grew twelve percent"
SALES = with_shares(final(SPOKEN.split()), SHARES)


def test_text_has_a_line_for_each_segment_and_kaldi_for_each_recording():
    assert written("text", TALK) == "hello New York\ncafé\n"
    assert written("kaldi", TALK, "my talk") == "my_talk hello New York café\n"
    assert written("kaldi", []) == "talk\n"


def test_only_the_written_format_has_the_written_form():
    assert written("written", [SALES, *TALK]) == "In 2022, sales grew 12%.\nhello New York\ncafé\n"
    assert all("2022" not in written(format, [SALES]) for format in ("text", "kaldi", "ctm"))


def test_a_segment_of_nothing_but_a_removed_filler_writes_no_line():
    assert written("written", [replace(final(["um"]), written="")]) == ""


def test_json_is_the_final_with_an_id():
    messages = [json.loads(line) for line in written("json", TALK, "bad\udce9").splitlines()]
    assert [(m["id"], m["type"], m["text"]) for m in messages] == [
        ("bad?", "final", f.text) for f in TALK
    ]
    assert "café" in written("json", TALK)


@pytest.mark.parametrize("format", ["text", "written", "kaldi", "json", "ctm", "srt", "vtt"])
def test_words_are_written_before_the_next_segment_is_asked_for(format):
    def finals():
        yield TALK[0]
        assert "hello" in out.getvalue()

    formats.write(format, "talk", finals(), out := io.StringIO())


@pytest.mark.parametrize("format", formats.FORMATS)
def test_what_was_heard_before_a_fault_is_written_in_full(format):
    def finals(heard):
        yield from heard
        raise InputError("cut short")

    with pytest.raises(InputError):
        formats.write(format, "talk", finals(TALK), out := io.StringIO())
    assert out.getvalue() == written(format, TALK)
    with pytest.raises(InputError):
        formats.write(format, "talk", finals([]), out := io.StringIO())
    assert out.getvalue() in ("", "WEBVTT\n\n")


def test_formats_without_graphs_do_not_load_the_compiler():
    code = "import sys, streamdp.cli.formats; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_sclite_scores_the_ctm(tmp_path):
    (tmp_path / "hyp").write_text(written("ctm", TALK))
    (tmp_path / "ref").write_text("talk 1 ann 0 2 hello old york\ntalk 1 ann 3599 3602 café\n")
    files = ["-r", tmp_path / "ref", "stm", "-h", tmp_path / "hyp", "ctm"]
    command = [program("sctk"), "sclite", *files, "-e", "utf-8", "-o", "rsum", "stdout"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    totals = re.findall(r"\d+", re.search(r"\| Sum .*", report)[0])
    assert totals[1:6] == ["4", "3", "1", "0", "0"]  # Words, right, changed, dropped, added.


def played(format, finals, plain=False, **look):
    """By FFmpeg: each cue's start, end and lines."""
    data = io.BytesIO(written(format, finals, plain=plain, **look).encode())
    with av.open(data, format={"vtt": "webvtt"}.get(format, format)) as file:
        return [
            (
                packet.pts / 1000,
                (packet.pts + packet.duration) / 1000,
                cue.dialogue.decode().split("\n"),
            )
            for packet in file.demux()
            if packet.size
            for cue in packet.decode()
        ]


@pytest.mark.parametrize("format", ["srt", "vtt"])
def test_subtitles_are_short_in_order_and_break_at_pauses(format):
    finals = [final(SPEECH.split(), pause_after="air"), final(["yes"], 3725.5)]
    cues = played(format, finals)
    assert " ".join(line for *_, lines in cues for line in lines) == SPEECH + " yes"
    assert all(len(lines) <= 2 and max(map(len, lines)) <= 42 for *_, lines in cues)
    assert all(0 < end - start <= 7 for start, end, _ in cues)
    assert all(first[1] <= second[0] for first, second in itertools.pairwise(cues))
    assert cues[0][2][-1].endswith("air")
    assert cues[-1][0] == 3725.5


@pytest.mark.parametrize("format", ["srt", "vtt"])
def test_markup_in_subtitles_stays_text(format):
    words = ["<b>", "AT&T", "-->", "&lt;", "</i>"]
    ((_, _, [line]),) = played(format, [final(words)])
    assert line.replace("\u2060", "") == " ".join(words)


@pytest.mark.parametrize("format", ["srt", "vtt"])
def test_subtitles_are_written_unless_plain_and_last_until_the_last_spoken_word(format):
    assert played(format, [SALES]) == [(0, 2.35, ["In 2022, sales grew 12%."])]
    assert " ".join(played(format, [SALES], plain=True)[0][2]) == SALES.text


def test_subtitles_break_at_punctuation_but_not_after_a_title():
    first = ["We met at the station,", "and then we walked home together."]
    second = "Later on that same day we called on Dr. Lee about the letter that she sent."
    cues = played("srt", [punctuated(" ".join([*first, second]))])
    assert [cues[0][2], " ".join(cues[1][2])] == [first, second]
    assert not cues[1][2][0].endswith("Dr.")


@pytest.mark.parametrize("seed", range(20))
def test_no_subtitle_flashes_by_or_falls_far_behind(seed):
    random, finals, start = Random(seed), [], 0.0
    for number in range(60):
        words = [f"w{number}x{at}" for at in range(random.choice([0, 1, 1, 1, 1, 2, 16]))]
        finals.append(final(words, start))
        start = finals[-1].settled + random.choice([0, 0, 0.1, 0.3, 2][: 1 + seed % 5])
    said = {word.word: word for each in finals for word in each.words}
    cues = [(start, end, " ".join(lines).split()) for start, end, lines in played("srt", finals)]
    assert [word for *_, words in cues for word in words] == list(said)
    assert all(first[1] <= second[0] for first, second in itertools.pairwise(cues))
    for start, end, words in cues:
        assert end - start > 0.998 and end > said[words[-1]].end - 0.002
        assert -0.502 < start - said[words[0]].start < 1.3


def test_a_subtitle_that_was_waiting_is_not_lost_to_a_fault():
    def finals():
        yield from (final(["one"]), final(["two"], 0.3))
        raise InputError("cut short")

    with pytest.raises(InputError):
        formats.write("srt", "talk", finals(), out := io.StringIO())
    assert out.getvalue().endswith("00:00:01,000 --> 00:00:02,000\ntwo\n\n")


def test_wide_characters_count_twice():
    assert all(
        len(line) <= 42 * 7 / 13
        for *_, lines in played("srt", [final(["語" * 6] * 9)])
        for line in lines
    )


def said_by(speaker, text, start=0.0):
    spoken = with_shares(final(re.sub(r"[.,?]", "", text).lower().split(), start), text.split())
    return replace(spoken, words=[replace(word, speaker=speaker) for word in spoken.words])


def one_final(*finals):
    return replace(finals[-1], words=[word for each in finals for word in each.words])


CHAT = [
    one_final(said_by(0, "Is it far?"), said_by(1, "Not at all.", 0.9)),
    said_by(1, "Come along.", 2.5),
    said_by(1, "Here we are.", 3725.0),
]


def test_a_transcript_has_a_paragraph_for_each_turn_and_after_a_long_pause():
    assert written("transcript", CHAT, names=["Ana"]).split("\n\n") == [
        "[0:00] Ana: Is it far?",
        "[0:00] Speaker 2: Not at all. Come along.",
        "[1:02:05] Speaker 2: Here we are.",
        "",
    ]
    assert written("transcript", [SALES]) == "[0:00] In 2022, sales grew 12%.\n\n"


def test_a_long_speech_breaks_into_paragraphs_only_after_sentences():
    sentence = "We went to see Dr. Lee about it."
    found = written("transcript", [punctuated(" ".join([sentence] * 40))]).strip().split("\n\n")
    assert len(found) == 4 and all(re.fullmatch(rf"\[.:..\]( {sentence})+", p) for p in found)


def test_markup_in_markdown_stays_text():
    words = ["*a*", "<b>", "[c](d)", "&lt;", "`e`", "f\\", "g\n", "1.", "h\n", "#", "_i_"]
    spoken = with_shares(said_by(0, "x " * len(words)), words)
    page = MarkdownIt().render(written("markdown", [spoken], names=["*Bo*"]))
    assert set(re.findall(r"<(\w+)", page)) == {"p", "strong", "br"}
    assert html.unescape(re.sub("<.*?>", "", page)).split()[1:] == [
        "*Bo*:",
        *map(str.strip, words),
    ]


def test_lines_and_rttm_follow_the_turns():
    assert written("written", CHAT[:1]) == "Speaker 1: Is it far?\nSpeaker 2: Not at all.\n"
    assert written("rttm", CHAT[:1], "my talk", names=["Ana Li"]).splitlines() == [
        "SPEAKER my_talk 1 0.000 0.850 <NA> <NA> Ana_Li <NA> <NA>",
        "SPEAKER my_talk 1 0.900 0.850 <NA> <NA> Speaker_2 <NA> <NA>",
    ]


def test_no_subtitle_mixes_speakers_and_each_is_marked():
    lines = [lines for *_, lines in played("srt", CHAT[:2], names=["Ana", "<Bo>"])]
    assert lines == [["Ana: Is it far?"], ["<\u2060Bo>: Not at all."], ["Come along."]]
    tagged = re.findall("<v .*", written("vtt", CHAT[:1], names=["Ana", "<Bo>"]))
    assert tagged == ["<v Ana>Is it far?", "<v &lt;Bo&gt;>Not at all."]


def test_a_quick_exchange_does_not_leave_the_subtitles_behind():
    turns = [said_by(number % 2, "Yes.", 0.5 * number) for number in range(40)]
    cues = played("vtt", turns)
    assert len(cues) == 40 and all(cue[0] < 0.5 * at + 1.6 for at, cue in enumerate(cues))


@pytest.mark.parametrize(("width", "count"), [(16, 1), (20, 3), (32, 2), (60, 4)])
def test_subtitles_keep_to_the_width_and_the_lines_that_are_asked_for(width, count):
    cues = played("srt", [final(SPEECH.split())], layout=Layout(width, count))
    assert " ".join(line for *_, lines in cues for line in lines) == SPEECH
    assert all(len(lines) <= count and max(map(len, lines)) <= width for *_, lines in cues)


@pytest.mark.parametrize("speed", [20, 17])
def test_quick_speech_gets_the_quiet_around_it_to_be_read_in(speed):
    bursts = [final(["fourteen"] * 6, 1 + 3.3 * number) for number in range(5)]
    for start, end, lines in played("srt", bursts, layout=Layout(speed=speed)):
        assert len("".join(lines)) / (end - start) < speed + 0.1
