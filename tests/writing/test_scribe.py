import pytest

from streamdp.language.text.repeats import counts_as_heard
from streamdp.language.text.scripts import joined
from streamdp.writing.line import Said
from streamdp.writing.scribe import Scribe
from streamdp.writing.settling import is_unfinished
from streamdp.writing.writer import Style


def finals(text, **style):
    """The written text of each final. Two seconds of pause lie between them."""
    scribe, forms, parts = Scribe(), [], text.split(" / ")
    for number, part in enumerate(parts):
        at = 3.0 * number
        said = [Said(w.strip(".,").lower(), w, at, at + 1.1) for w in part.split()]
        reason = "end" if number == len(parts) - 1 else "pause"
        forms.append(joined(scribe.final(said, Style(**style), reason)))
    return " / ".join(forms)


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        ("it is two hundred / and fifty dollars.", "It is two hundred / and fifty dollars."),
        ("it is two hundred. / so twelve came.", "It is 200. / So 12 came."),
        ("four one two / two six eight / four one four two", "412 / 268 / 4142"),
        ("my zip code is / one two three four five", "My zip code is / 12345"),
        ("[unk] / so", "[unk] / so"),
    ],
)
def test_a_number_in_two_finals_never_becomes_two_amounts(said, expected):
    assert finals(said) == expected


def test_in_dictation_a_pause_leaves_the_mark_to_the_speaker():
    said = "Dear Ann. / Comma. / We agree period / thanks / new line / bob."
    assert finals(said, dictation=True) == "Dear Ann / , / we agree. / Thanks / \n / Bob."


def test_a_final_that_begins_with_a_filler_still_begins_with_a_capital():
    assert finals("um so yes.", fillers=False) == "So yes."


def test_only_some_numbers_look_unfinished():
    assert all(is_unfinished(t.split()) for t in ("two hundred", "a thousand and", "for one to"))
    assert not any(
        is_unfinished(t.split()) for t in ("", "set it to fifty", "one five two one three")
    )


def test_a_telephone_number_is_unfinished_even_if_one_repeat_of_a_digit_was_missed():
    assert is_unfinished(["four", "one", "five", "five", "five"])
    assert not is_unfinished(["four", "one", "two", "five", "five"])


def test_the_first_pass_counts_a_repeated_digit_where_that_gives_a_usual_length():
    own = ["one", "eight", "two", "two", "two"]
    assert counts_as_heard(own, ["is", "one", "eight", "to", "two", "to", "two", "two"]) == [
        1,
        1,
        5,
    ]
    assert counts_as_heard(own, ["one", "eight", "two", "two"]) is None
    assert counts_as_heard(own, ["one", "nine", "two", "two", "two", "two", "two"]) is None
