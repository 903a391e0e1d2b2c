import io
import itertools
import json
import re
import subprocess
import sys

import av
import pytest

from streamdp.cli import formats
from streamdp.errors import InputError
from streamdp.events import Alternative, Final, Word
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


def written(format, finals, name="talk"):
    formats.write(format, name, finals, out := io.StringIO())
    return out.getvalue()


def test_text_has_a_line_for_each_segment_and_kaldi_for_each_recording():
    assert written("text", TALK) == "hello New York\ncafé\n"
    assert written("kaldi", TALK, "my talk") == "my_talk hello New York café\n"
    assert written("kaldi", []) == "talk\n"


def test_json_is_the_final_with_an_id():
    messages = [json.loads(line) for line in written("json", TALK, "bad\udce9").splitlines()]
    assert [(m["id"], m["type"], m["text"]) for m in messages] == [
        ("bad?", "final", f.text) for f in TALK
    ]
    assert "café" in written("json", TALK)


@pytest.mark.parametrize("format", ["text", "kaldi", "json", "ctm", "srt", "vtt"])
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


def played(format, finals):
    """By FFmpeg: each cue's start, end and lines."""
    data = io.BytesIO(written(format, finals).encode())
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


def test_wide_characters_count_twice():
    assert all(
        len(line) <= 42 * 7 / 13
        for *_, lines in played("srt", [final(["語" * 6] * 9)])
        for line in lines
    )
