import random

import pytest

from streamdp.language.text.numerals import cardinal
from streamdp.language.text.writing import (
    capitalised,
    ends_sentence,
    rewrite,
    settled,
    stop_for,
    with_mark,
    write,
)


def written(text):
    return " ".join(filter(None, write(text.split())))


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        ("grew twelve percent in twenty twenty two mister lee", "grew 12% in 2022 Mr. lee"),
        ("i'll have one or two on friday", "I'll have one or two on Friday"),
        ("nineteen oh five", "1905"),
        ("two point five million dollars", "$2.5 million"),
        ("thirty million and five euros", "€30,000,005"),
        ("three billion people", "3 billion people"),
        ("five dollars and a hundred more", "$5 and a hundred more"),
        ("call five five five oh one", "call 55501"),
        ("the twenty first of june", "the 21st of June"),
        ("ten and then two thousand three thousand", "10 and then 2000 3000"),
        ("one point of zero", "one point of zero"),
    ],
)
def test_numbers_and_names_are_written_as_people_write_them(said, expected):
    assert written(said) == expected


@pytest.mark.parametrize("joiner", [(), ("and",)])
def test_any_number_comes_back_from_its_words(joiner):
    chance = random.Random(0)
    for number in (chance.randrange(10, 10 ** chance.randint(2, 6)) for _ in range(500)):
        assert written(" ".join(cardinal(number, joiner))).replace(",", "") == str(number)


def test_settled_words_keep_their_shares_whatever_follows():
    chance = random.Random(0)
    pool = [
        "the",
        "one",
        "five",
        "twenty",
        "ten",
        "hundred",
        "thousand",
        "million",
        "and",
        "point",
        "oh",
        "percent",
        "first",
    ]
    for _ in range(3000):
        words, more = (chance.choices(pool, k=chance.randint(0, 5)) for _ in range(2))
        count = settled(words)
        assert write(words)[:count] == write(words + more)[:count]
    assert settled(["five", "men", "and"]) == 3


def test_a_stop_is_told_from_an_abbreviation_and_is_never_doubled():
    assert [*map(ends_sentence, ["Mr.", "U.S.", "3.5", "so.", 'so?"'])] == [0, 0, 0, 1, 1]
    assert [with_mark(each, ".") for each in ("U.S.", "so,", "[unk]")] == ["U.S.", "so.", "[unk]"]
    assert [*map(capitalised, ['"so', "iPhone", "12%"])] == ['"So', "iPhone", "12%"]
    assert [stop_for(text.split()) for text in ("where is it", "where it is")] == ["?", "."]


def test_a_changed_sentence_keeps_the_writing_of_the_words_that_stay():
    old, shares = ["so", "twenty", "two", "lee", "won"], ["So,", "22", "", "Lee", "won!"]
    assert rewrite(["no", "twenty", "two", "lee", "ran"], old, shares) == [
        "No",
        "22",
        "",
        "Lee",
        "ran!",
    ]
    assert rewrite(["so", "twenty", "ten"], old, shares) == ["So,", "twenty", "ten!"]
