import math
from random import Random

import pytest

from streamdp.errors import InputError
from streamdp.language.ngram.files import read_lm
from streamdp.language.ngram.sphinx import parse_sphinx_lm
from tests.language.ngram.arpa_files import arpa_text, entries_of, random_entries
from tests.support import package, shared


def converted(entries, folder):
    """By pocketsphinx's own writer."""
    (folder / "lm.arpa").write_text(arpa_text(entries))
    model = package("pocketsphinx").NGramModel.readfile(str(folder / "lm.arpa"))
    model.write(str(folder / "lm.bin"), package("pocketsphinx").NGramModel.str_to_type("bin"))
    return folder / "lm.bin"


def assert_same(entries, expected):
    assert entries.keys() == expected.keys()
    for row, weights in expected.items():
        assert entries[row] == pytest.approx(weights, abs=1e-3), row


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_a_converted_file_of_any_order_holds_what_went_in(order, tmp_path):
    entries = random_entries(Random(order), order, closed=True)
    assert_same(entries_of(read_lm(converted(entries, tmp_path), pytest.fail)), entries)


def test_a_toolkits_binary_equals_its_text():
    binary = read_lm(shared("formats/pocketsphinx/turtle.lm.bin"), print)
    text = read_lm(shared("formats/pocketsphinx/turtle.lm"), pytest.fail)
    lowered = {tuple(map(str.lower, row)): weights for row, weights in entries_of(text).items()}
    assert_same(entries_of(binary), lowered)


def test_the_english_trigram_agrees_with_pocketsphinx():
    path = package("pocketsphinx").get_model_path("en-us/en-us.lm.bin")
    ngrams, oracle, random = (
        read_lm(path, print),
        package("pocketsphinx").NGramModel.readfile(path),
        Random(0),
    )
    assert [len(order.words) for order in ngrams.orders] == [72_547, 2_051_541, 1_669_625]
    for order in ngrams.orders:
        for at in random.sample(range(len(order.words)), 1000):
            expected = oracle.prob([ngrams.words[word] for word in order.words[at, ::-1]])
            assert order.log_prob[at] == pytest.approx(expected * math.log(1.0001), abs=2e-4)


def test_a_file_that_is_cut_anywhere_is_refused(tmp_path):
    data = converted(random_entries(Random(0), 3, closed=True), tmp_path).read_bytes()
    for length in [*range(19, 40), *range(len(data) - 500, len(data))]:
        with pytest.raises(InputError, match=r"lm\.bin is a damaged Sphinx .* cut short"):
            parse_sphinx_lm(data[:length], "lm.bin")
