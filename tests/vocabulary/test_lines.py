"""One table for the lines of a phrase file and the strings of `phrases`, which the page sends."""

import random

import pytest

from streamdp.options import Phrase
from streamdp.vocabulary.entries import checked_phrases
from streamdp.vocabulary.files import read_phrases

CLEAR = {
    "SQL | sounds_like sequel | boost 15": Phrase("SQL", 15, ["sequel"]),
    "The Meeting:3": Phrase("The Meeting", 3),
    "THE MEETING :3.5": Phrase("THE MEETING", 3.5),
    "Acme: -2": Phrase("Acme", -2),
    "B12:3": Phrase("B12", 3),
    "Windows 11:2.5": Phrase("Windows 11", 2.5),
    "The Meeting\t3": Phrase("The Meeting", 3),
    "Route 66\t1,5\t\t": Phrase("Route 66", 1.5),
    "Acme,4": Phrase("Acme", 4),
    "Acme;0,5": Phrase("Acme", 0.5),
    '"Acme, Inc.",2': Phrase("Acme, Inc.", 2),
    '"Acme","3E+00"': Phrase("Acme", 3),
    "Kubernetes,,": Phrase("Kubernetes"),
    '"red, white, and blue"': Phrase("red, white, and blue"),
}
LITERAL = ["9:05", "John 3:16", "16:9", "$1,250", "May 5, 2024", "July, 1999", "Acme, Inc."]
LITERAL += ["C#", "#1 fan", "401(k)", "24/7", "(555) 123-4567", "Apollo 13", "Mission: Impossible"]
DOUBTFUL = {
    "The Meeting /1e-20/": (Phrase("The Meeting"), "threshold"),
    "HELLO :1.5 #0.35": (Phrase("HELLO", 1.5), "threshold"),
    "Acme\t80": (Phrase("Acme"), "another tool's scale"),
    "Morning, The Meeting, Kubernetes": (None, "not as a list"),
    "red,green": (None, "not as a list"),
    "SQL\tsequel": (Phrase("SQL sequel"), "after its tab"),
    "Acme # a customer": (None, "comment"),
    "sequel => SQL": (None, "replacement"),
    "Route 66,2": (None, "not as a weight"),
    "Acme (3)": (None, "not as a weight"),
}


@pytest.fixture(params=["file", "strings"])
def read(request, tmp_path):
    def from_lines(*lines):
        (tmp_path / "list").write_text("\n".join(lines), encoding="utf-8")
        entries = read_phrases(tmp_path / "list") if request.param == "file" else lines
        phrases, notices = checked_phrases(entries)
        return phrases, " ".join(notice.message for notice in notices)

    return from_lines


def test_weights_of_other_tools_are_boosts_and_other_punctuation_is_text(read):
    expected = [*CLEAR.values(), *map(Phrase, LITERAL)]
    assert read("# Names", "", *CLEAR, *LITERAL) == (expected, "")


@pytest.mark.parametrize("line", DOUBTFUL)
def test_a_line_in_doubt_is_quoted_with_our_syntax(read, line):
    phrase, reason = DOUBTFUL[line]
    phrases, warning = read("first", line)
    assert phrases == [Phrase("first"), phrase or Phrase(line)]
    assert f"`{line}`" in warning and reason in warning and "| boost 2" in warning


def test_habits_that_show_only_in_a_whole_list(read):
    assert "not as a weight" in read("Acme 20", "The Meeting 15")[1]
    assert "starts each line" in read("1. Acme", "2. The Meeting")[1]
    assert "not as a list" in read("Acme, Kubernetes")[1]
    assert read("Room 1", "Room 2")[1] == ""


def test_an_object_is_taken_as_it_stands_and_a_string_is_never_refused():
    phrases, (notice,) = checked_phrases([Phrase("Catch:2"), "AC | DC"])
    assert phrases == [Phrase("Catch:2"), Phrase("AC | DC")] and "found `DC`" in notice.message


def test_any_string_gives_a_phrase_within_the_range_of_boosts():
    rng, signs = random.Random(2), 'ab 019٣\t\r\n:,;.|/#"-e()='
    for _ in range(5000):
        text = "".join(rng.choices(signs, k=rng.randint(1, 9)))
        assert all(abs(phrase.boost) <= 20 for phrase in checked_phrases([text]).phrases), text
