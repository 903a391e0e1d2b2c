import itertools
import random

import pytest

from streamdp.language.text.numerals import cardinal
from streamdp.language.text.prose import Prose
from streamdp.language.text.spoken import bare, likeliest, readings

DICTIONARY = {"nasa", "mcdonald", "get", "user", "node", "mr"}


def said(word):
    return [" ".join(way).lower() for way in readings(word, DICTIONARY.__contains__)]


@pytest.mark.parametrize(
    ("word", "usual", "also"),
    [
        ("B12", "b twelve", "b one two"),
        ("SQL", "s q l", None),
        ("html", "h t m l", None),
        ("NASA", "nasa", "n a s a"),
        ("GPUs", "g p u's", None),
        ("Mr.", "mr", None),
        ("McDonald", "mcdonald", None),
        ("getUser", "get user", None),
        ("C++", "c plus plus", None),
        ("R&D", "r and d", None),
        ("Node.js", "node dot j s", "node j s"),
        ("1984", "nineteen eighty four", "one thousand nine hundred eighty four"),
        ("2005", "two thousand five", "twenty oh five"),
        ("105", "one hundred five", "a hundred and five"),
        ("747", "seven hundred forty seven", "seven forty seven"),
        ("007", "zero zero seven", "oh oh seven"),
        ("5551234", "five five five one two three four", None),
        ("1,000,000", "one million", None),
        ("0.05", "zero point zero five", "point zero five"),
        ("-40°", "minus forty degrees", None),
        ("22nd", "twenty second", None),
        ("1990s", "nineteen nineties", None),
        ("$1", "one dollar", None),
        ("€1999.50", "one thousand nine hundred ninety nine euros fifty", None),
        ("$19.99", "nineteen dollars ninety nine", "nineteen dollars and ninety nine cents"),
        ("$4.05", "four dollars five", "four oh five"),
        ("£0.50", "fifty pence", None),
        ("$1,250.00", "one thousand two hundred fifty dollars", "twelve hundred fifty dollars"),
        ("$1.5bn", "one point five billion dollars", "one point five billion"),
        ("20€", "twenty euros", None),
        ("$5-$10", "five dollars ten dollars", "five to ten dollars"),
        ("3/4", "three quarters", "march fourth"),
        ("2019\u20132020", "twenty nineteen twenty twenty", "twenty nineteen to twenty twenty"),
        ("683-6027", "six eight three six zero two seven", "six eight three sixty twenty seven"),
        (
            "683\u20116027.",
            "six eight three six zero two seven",
            "six eight three six oh two seven",
        ),
        (
            "(800)555-0044",
            "eight zero zero five five five zero zero four four",
            "eight double oh triple five double oh double four",
        ),
        (
            "1.800.555.0199",
            "one eight zero zero five five five zero one nine nine",
            "one eight hundred five five five oh one ninety nine",
        ),
        (
            "+3531234",
            "plus three five three one two three four",
            "three five three one two three four",
        ),
        (
            "12/25/2024",
            "december twenty fifth twenty twenty four",
            "twelve twenty five twenty twenty four",
        ),
        (
            "25.12.1999",
            "december twenty fifth nineteen ninety nine",
            "the twenty fifth of december nineteen ninety nine",
        ),
        ("3/4/05", "march fourth oh five", "april third oh five"),
        (
            "2024-01-02",
            "january second twenty twenty four",
            "january second two thousand twenty four",
        ),
        ("2-Jan-24", "january second twenty four", "second of january twenty four"),
        ("XK7-902B", "x k seven nine hundred two b", "x k seven dash nine oh two b"),
        ("10.0.0.12", "ten point zero point zero point one two", "ten dot oh dot oh dot twelve"),
        ("9:05", "nine oh five", None),
        ("10:00", "ten o'clock", "ten"),
        ("“O’Brien’s,”", "o'brien's", None),
        ("ﬁ\u00adne", "fine", None),
    ],
)
def test_a_word_is_read_as_people_say_it(word, usual, also):
    assert said(word)[0] == usual
    assert also is None or also in said(word)


def test_any_grouping_of_a_telephone_number_is_first_read_digit_by_digit():
    rng = random.Random(1)
    for _ in range(300):
        groups = ["".join(rng.choices("0123456789", k=size)) for size in (3, 3, 4)]
        written = rng.choice(["{}-{}-{}", "({}){}-{}", "{}.{}.{}", "{}/{}-{},"]).format(*groups)
        assert said(written)[0].split() == [cardinal(int(d))[0] for d in "".join(groups)], written


def test_a_number_in_words_adds_up_to_itself():
    values = {cardinal(n)[0]: n for n in [*range(20), *range(20, 100, 10)]}
    scales = {"thousand": 10**3, "million": 10**6, "billion": 10**9, "trillion": 10**12}
    rng = random.Random(0)
    for number in [*range(1200), *(rng.randrange(10 ** rng.randint(4, 15)) for _ in range(300))]:
        total = group = 0
        for word in cardinal(number):
            if word in scales:
                total, group = total + group * scales[word], 0
            else:
                group = group * 100 if word == "hundred" else group + values[word]
        assert total + group == number


def test_bare_drops_only_what_is_not_said():
    words = ["“Don’t!”", "(C++)", ".NET", "-5", "Cafe\u0301,"]
    assert list(map(bare, words)) == ["don't", "c++", ".net", "-5", "café"]


def test_likeliest_gives_every_mixture_once_with_the_fewest_changes_first():
    choices = [[0, 1, 2], [0], [0, 1], [0, 1]]
    found = list(likeliest(choices))
    assert sorted(found) == list(itertools.product(*choices))
    changes = [sum(map(bool, mixture)) for mixture in found]
    assert changes == sorted(changes)


def test_any_string_is_read_without_a_fault():
    rng, signs = random.Random(3), "0019.,:$€%-/+(k'’sthAB aéß東٣²½\u0301\u200b<>[]\n"
    for _ in range(5000):
        text = "".join(rng.choices(signs, k=rng.randint(1, 12)))
        assert all(all(way) for way in readings(text, lambda letters: False)), text
        assert all(map(all, sentences(text))), text


def sentences(text):
    prose = Prose()
    prose.add(text)
    return [" ".join(sentence) for sentence in prose.sentences]


def test_prose_becomes_spoken_sentences():
    text = """# Results for 2021

    Dr. O’Neil said the U.S. unit grew 12.5% — to $3.2 million — in its
    2nd year.[3] “Well-run,” she said! See https://example.com/a.html for <b>B12</b>.

    - first item
    2. second item
    """
    assert sentences(text) == [
        "results for twenty twenty one",
        "dr o'neil said the u s unit grew twelve point five percent to three point two million "
        "dollars in its second year",
        "well run she said",
        "see for b twelve",
        "first item",
        "second item",
    ]


def test_without_punctuation_each_line_is_a_sentence():
    lines = ["turn the light on in the kitchen and in the living room", "call mum"]
    assert sentences("\n".join(lines)) == lines
