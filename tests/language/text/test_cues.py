import pytest

from streamdp.language.text.cues import spoken_text
from streamdp.models.texts import read_prose

SUBTITLES = {
    "srt": "1\n00:00:01,000 --> 00:00:02,000\n{\\an8}<i>Hello there.</i> It\n\n"
    "2\n00:00:02,000 --> 00:00:04,500\ncosts\n5\n\n3\n00:00:05,000 --> 00:00:06,000\n"
    "[Door Slams] dollars.\n",
    "crowded.srt": "1\n0:00:01,0 --> 0:00:02,0\n- Hello there.\n"
    "2\n0:00:02,0 --> 0:00:04,5\nANN: It costs 5 dollars.",
    "vtt": "WEBVTT Talk\n\nSTYLE\n::cue { color: red }\n\nintro\n"
    "00:01.000 --> 00:02.000 align:start\n"
    "<v Ann>Hello&nbsp;there.\n\nNOTE check this\n\n00:02.000 --> 00:04.000\nHello there.\n"
    "It<00:00:02.500><c> costs</c> 5 dollars.\n",
    "sbv": "0:00:01.000,0:00:02.000\nHello there.\n\n"
    "0:00:02.000,0:00:04.000\nIt costs 5 dollars.\n",
    "ass": "[Script Info]\nTitle: Talk\n[Events]\nFormat: Layer, Start, End\n"
    "Dialogue: 0,0:00:01.00,0:00:02.00,Main,,0,0,0,,{\\i1}Hello there.\\NIt costs 5 dollars.\n",
}


@pytest.mark.parametrize("name", SUBTITLES)
def test_only_the_cues_words_are_learned(name, tmp_path):
    path = tmp_path / f"talk.{name}"
    path.write_text(SUBTITLES[name], newline="\r\n")
    sentences = read_prose([path], None, True, pytest.fail).sentences
    assert list(map(" ".join, sentences)) == ["hello there", "it costs five dollars"]


def test_prose_with_times_in_it_is_left_alone():
    text = "We open 9:00 -> 17:00.\n10:30,11:30\n[Events] follow.\n"
    assert spoken_text(text) == text
