import math

import pytest

from streamdp.errors import InputError
from streamdp.language.lexicon.dictionary import read_dictionary
from tests.support import shared

EXPECTED = {"read": [(("R", "IY1", "D"), 0), (("R", "EH1", "D"), 0)], "#sign": [(("S",), 0)]}


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "words.dict").write_text(text)
        return read_dictionary(tmp_path / "words.dict")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "read R IY1 D\nread(2) R EH1 D\n#sign S\n",
        "\n  read\tR IY1  D \n \nread\tR EH1 D\nread R EH1 D\n#sign S",
        ";;; CMU\n## Sphinx\n# a note\nread R IY1 D # verb\nread(1) R EH1 D #1\n#sign S\n",
        "read 1 R IY1 D\nread 1 R EH1 D\n#sign 1 S\n",
        "read 1.0 0.2 1.1 0.9 R IY1 D\nread 1e0 R EH1 D\n#sign S\n",
    ],
)
def test_the_usual_forms_give_the_same_entries(read, text):
    assert read(text) == EXPECTED


def test_probabilities_become_logarithms(read):
    assert read("a 0.25 AH\na(2) .5 EY\n")["a"] == [
        (("AH",), -math.log(4)),
        (("EY",), -math.log(2)),
    ]


def test_phones_that_are_digits_and_words_that_are_punctuation_are_kept(read):
    assert read("eux 2\noeuf 9 f\n(paren P\n;semi S\n(2) T\n") == {
        "eux": [(("2",), 0)],
        "oeuf": [(("9", "f"), 0)],
        "(paren": [(("P",), 0)],
        ";semi": [(("S",), 0)],
        "(2)": [(("T",), 0)],
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# note\n\na AH\nb\n", "line 4: 'b' has no phones"),
        ("a 0.5\n", "line 1: 'a' has no phones"),
        ("a 0.5 AH\nb -2.3 B\n", "line 2: the probability -2.3"),
        (";;; nothing\n", "no pronunciations"),
        ("\\data\\\nngram 1=1\n\\1-grams:\n", "is a language model"),
    ],
)
def test_a_fault_is_named_with_its_line(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("name", ["formats/pocketsphinx/turtle.dic", "speech/an4/an4.dic"])
def test_other_toolkits_dictionaries_load_whole(name):
    rows = [line.split() for line in shared(name).read_text().splitlines()]
    dictionary = read_dictionary(shared(name))
    found = {(word, phones) for word, ways in dictionary.items() for phones, _ in ways}
    assert found == {(word.split("(")[0], tuple(phones)) for word, *phones in rows}
