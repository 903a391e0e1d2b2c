import contextlib
import gzip
import math
import re
from random import Random

import pytest

from streamdp.errors import InputError
from streamdp.language.ngram import arpa
from streamdp.language.ngram.files import read_lm
from streamdp.language.ngram.tables import compile_ngrams
from streamdp.system.textfile import read_text
from tests.language.ngram.arpa_files import (
    arpa_text,
    entries_of,
    random_sentence,
    sentence_log_prob,
)
from tests.support import package, shared

ENTRIES = {
    ("<s>",): (-99, -0.5),
    ("</s>",): (-1, 0),
    ("café",): (-0.75, -0.25),
    ("10",): (-1.5, 0),
    ("<s>", "café"): (-0.125, 0),
    ("café", "10"): (-0.375, 0),
}
TEXT = arpa_text(ENTRIES)
FROM_TOOLKITS = [
    "formats/kaldi/input.arpa",
    "formats/kaldi/missing_backoffs.arpa",
    "formats/kaldi/missing_bos.arpa",
    "formats/kaldi/unused_backoffs.arpa",
    "formats/kenlm/test.arpa",
    "formats/kenlm/test_nounk.arpa",
    "formats/pocketsphinx/100.lm.bz2",
    "formats/pocketsphinx/100.lm.gz",
    "formats/pocketsphinx/turtle.lm",
    "formats/sphinx4/hellongram.trigram.lm",
    "speech/an4/an4.lm",
]


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "lm").write_bytes(data.encode() if isinstance(data, str) else data)
        warnings = []
        entries = entries_of(read_lm(tmp_path / "lm", warnings.append))
        rounded = {row: (round(p, 4), round(b, 4)) for row, (p, b) in entries.items()}
        return rounded, "\n".join(warnings)

    return read


@pytest.mark.parametrize(
    "data",
    [
        TEXT,
        "Made by a toolkit.\nIt starts at \\data\\\n\\1-grams:\np wd\n\n" + TEXT + "and a footer",
        TEXT.replace("\t", "  ").replace("\n", " \n \t\n ").rstrip(),
        TEXT.replace("\n\n", "\n").replace("=", " = "),
        TEXT.replace("s>", "S>").replace("-0.75", "-7.5E-1"),
        gzip.compress(TEXT.replace("\n", "\r\n").encode("utf-16")),
    ],
    ids=range(6),
)
@pytest.mark.parametrize("step_bytes", [1, 1 << 20])
def test_ordinary_variations_give_the_same_model(read, data, step_bytes, monkeypatch):
    monkeypatch.setattr(arpa, "_STEP_BYTES", step_bytes)
    assert read(data) == (ENTRIES, "")


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("2=2", "2=7", "has 2 2-grams; its header says 7"),
        ("2=2", "2=2\nngram 3=5", "has no 3-grams"),
        (
            "\n\\end",
            "-1 café 10\n\\end",
            "repeat an earlier one were left out, the first on line 14",
        ),
        ("\n\\end", "-1 café tea\n\\end", "has no unigram were left out, the first on line 14"),
    ],
)
def test_what_can_be_mended_is_loaded_with_a_warning(read, old, new, warning):
    entries, warnings = read(TEXT.replace(old, new))
    assert entries == ENTRIES and warning in warnings


def test_missing_sentence_marks_and_positive_logarithms_get_a_warning(read):
    entries, warnings = read(TEXT.replace("-99\t<s>\t-0.5\n", "").replace("-1\t</s>", "0.5\tend"))
    assert entries["<s>", "café"] == ENTRIES["<s>", "café"] and entries["end",] == (0, 0)
    assert "no unigram <s>" in warnings and "no unigram </s>" in warnings and "above 1" in warnings


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (TEXT.replace("-0.75", "-0,75"), "line 8: expected a logarithm like -1.25, not '-0,75'"),
        (TEXT.replace("-0.25", "nan"), "line 8: expected a logarithm"),
        (TEXT.replace("café 10", "10"), "line 13: expected a log-probability, 2 word"),
        (TEXT.replace("\\2-", "\\3-"), r"line 11: expected \\2-grams:"),
        (TEXT[:25], "line 3: the file is cut short"),
        (TEXT[: TEXT.index("-99")] + "\\end\\", "line 5: there are no unigrams"),
        (TEXT.replace("\\end\\\n", "-0.5 10 1"), "line 15: the file is cut short"),
        (TEXT.encode("cp1252"), "line 8: not UTF-8; save it as UTF-8"),
        ("hello world\n", "not an ARPA language model"),
        (b"mmap lm http://kheafield.com/code format version 5\n\0", "KenLM binary"),
        (b"\x11\0\0\0Darpa Trigram LM\0", "Sphinx DMP"),
    ],
    ids=range(11),
)
@pytest.mark.parametrize("step_bytes", [1, 1 << 20])
def test_the_rest_is_refused_with_line_and_cause(read, data, cause, step_bytes, monkeypatch):
    monkeypatch.setattr(arpa, "_STEP_BYTES", step_bytes)
    with pytest.raises(InputError, match=cause):
        read(data)


def test_a_file_that_is_cut_anywhere_is_refused(read):
    for end in range(len("\\data\\\n"), len(TEXT.rstrip())):
        with pytest.raises(InputError, match=r"line \d+: the file is cut short"):
            read(TEXT[:end])


def tidied(text):
    """The n-grams of a well-formed file, read in the plainest way."""
    entries, length = {}, 0
    for fields in map(
        str.split, text[text.rindex("\\1-grams:") :].replace("UNK", "unk").split("\n")
    ):
        if fields and fields[0].startswith("\\"):
            length += 1
        elif fields:
            entries[tuple(fields[1 : length + 1])] = (
                float(fields[0]),
                float([*fields, 0][length + 1]),
            )
    return entries


@pytest.mark.parametrize("name", FROM_TOOLKITS)
def test_other_toolkits_files_score_rightly(name):
    lm, entries = compile_ngrams(read_lm(shared(name), print)), tidied(read_text(shared(name)))
    random, rows = Random(0), list(entries)
    for _ in range(100):
        sentence = random_sentence(random, rows)
        assert lm.log_prob(sentence) == pytest.approx(
            sentence_log_prob(entries, sentence), abs=1e-3
        )


@pytest.mark.parametrize("name", FROM_TOOLKITS)
def test_other_toolkits_files_score_as_in_kenlm_wherever_it_loads_them(name, tmp_path):
    kenlm, ngrams = package("kenlm"), read_lm(shared(name), print)
    # It insists on tabs, and on nothing above the header, so it gets a tidied copy too.
    (tmp_path / "tidied.arpa").write_text(arpa_text(tidied(read_text(shared(name)))))
    for path in shared(name), tmp_path / "tidied.arpa":
        with contextlib.suppress(OSError):
            theirs = kenlm.Model(str(path))
            break
    else:
        assert re.search("kaldi|hellongram", name), "KenLM refuses only what lacks contexts"
        return
    ours = compile_ngrams(ngrams)
    random, rows = Random(0), list(entries_of(ngrams))
    for _ in range(200):
        sentence = random_sentence(random, rows)
        expected = theirs.score(" ".join(sentence)) * math.log(10)
        assert ours.log_prob(sentence) == pytest.approx(expected, abs=1e-3), sentence
