"""What `streamdp mic` shows for an event."""

import re
import sys
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from streamdp.cli.captions import captions
from streamdp_client import Final, Partial, Transcript, Word

SHARES = [("in", "In"), ("twenty", "2022,"), ("twenty", ""), ("two", ""), ("lee", "Lee.")]
WORDS = [Word(word, at, at + 1, written=share) for at, (word, share) in enumerate(SHARES)]
SPOKEN, WRITTEN = "in twenty twenty two lee", "In 2022, Lee."
MICROPHONE = SimpleNamespace(level=0.5)


def final(written):
    return Final(0, 0, 5, SPOKEN, WORDS, [], "pause", 5, written=written)


@pytest.mark.parametrize(
    ("plain", "written", "shown"),
    [(False, WRITTEN, f"{WRITTEN}\n"), (True, WRITTEN, f"{SPOKEN}\n"), (False, "", "")],
)
def test_a_pipe_gets_the_written_form_where_there_is_one(capsys, plain, written, shown):
    with captions(MICROPHONE, plain=plain) as show:
        show(final(written))
    assert capsys.readouterr().out == shown


def test_each_turn_gets_a_line_with_its_speaker(capsys):
    words = [replace(word, speaker=int(word.word == "lee")) for word in WORDS]
    with captions(MICROPHONE, plain=False, names=["Ana"]) as show:
        show(replace(final(WRITTEN), words=words))
    assert capsys.readouterr().out == "Ana: In 2022,\nSpeaker 2: Lee.\n"


def test_a_terminal_shows_each_words_share_of_the_written_form(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    with captions(MICROPHONE, plain=False) as show:
        show(Partial(0, SPOKEN, WORDS, 4, 5, WRITTEN))
    assert re.search(r"\x1b\[1mIn 2022,\x1b\[0m \x1b\[3;36mLee\.\x1b", capsys.readouterr().out)


def test_a_script_without_spaces_is_shown_without(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    with captions(MICROPHONE, plain=False) as show:
        show(Partial(0, "你 好 吗", [Word(c, 0, 1, written=c) for c in "你好吗"], 2, 5, "你好吗"))
    assert "\x1b[1m你好\x1b[0m\x1b[3;36m吗\x1b" in capsys.readouterr().out
    finals = [final(written) for written in ("你好。", "OK", "我们", "走")]
    assert Transcript(finals, []).written == "你好。OK 我们走"


def test_a_transcript_keeps_what_was_dictated_and_not_what_was_left_out():
    finals = [final(written) for written in ("Dear Ana", ",\n", "Hi\nthere.", "", "Bye", "\nBo")]
    assert Transcript(finals, []).written == "Dear Ana,\nHi\nthere. Bye\nBo"
