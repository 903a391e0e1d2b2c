import json
import string

import pytest

from streamdp.errors import InputError
from streamdp.language.tokens import Tokens, read_tokens

LETTERS = list(string.ascii_lowercase + "'")
PIECES = ["<blk>", "<unk>", "▁t", "he", "▁the", "re", "er", "▁", "t", "h", "e", "r", "c", "a", "f"]
FORMS = {
    "list": lambda names: json.dumps(names, indent=1),
    "map": lambda names: json.dumps(dict(sorted((n, i) for i, n in enumerate(names)))),
    "numbered": lambda names: "".join(f"{name} {i}\n" for i, name in enumerate(names)),
    "tabs": lambda names: "\n\n".join(f"{name}\t{i} " for i, name in enumerate(names)),
    "lines": lambda names: "".join(f"{name}\n" for name in names),
}


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "tokens").write_text(text)
        return read_tokens(tmp_path / "tokens")

    return read


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "names", [["^", *LETTERS, " "], ["[PAD]", "|", "[", "{", '"', "1", "2"], PIECES], ids=range(3)
)
def test_every_form_gives_the_same_list(read, form, names):
    assert read(FORMS[form](names)) == names


@pytest.mark.parametrize("form", FORMS)
def test_an_empty_blank_survives_every_form(read, form):
    names = [" ", *LETTERS, ""]
    assert read(FORMS[form](names)) == names


def test_empty_lines_are_tokens_only_where_one_is_missing(read):
    assert read("\n<blk>\n\n|\na\n  \n\n") == ["<blk>", "|", "a"]
    assert Tokens.of(read("_\na\n\nb\n")).boundary == 2


def test_disambiguation_symbols_have_no_column(read):
    assert read("<blk> 0\na 1\n#0 2\n#1 3\n") == ["<blk>", "a"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('["a",\n"b",\n]', "line 3: not valid JSON"),
        ('{"a": "b"}', "map from each token to its id"),
        ("a 1\nb 2\n", "count up from 0, but 'a' has 1"),
        ("a 0\nb 1\nc\n", "line 3: expected a token and its id"),
        ("a\nb c d\n", "line 2: expected one token"),
        ("a\nb\na\n", "'a' 2 times"),
        ("", "0 token"),
    ],
)
def test_a_faulty_list_is_refused_with_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("blank", ["<blk>", "<blank>", "<pad>", "[PAD]", "_", "^", ""])
@pytest.mark.parametrize("space", [" ", "|", "<space>"])
def test_blank_and_boundary_are_found_first_or_last(blank, space):
    first, last = Tokens.of([blank, *LETTERS, space]), Tokens.of([space, *LETTERS, blank])
    assert (first.blank, first.boundary, first.kind) == (0, 28, "letters")
    assert (last.blank, last.boundary, last.kind) == (28, 0, "letters")


@pytest.mark.parametrize("names", [[" ", *LETTERS], ["_", " ", *LETTERS, "^"], [" ", "_", "a"]])
def test_a_doubtful_blank_is_asked_for(names):
    with pytest.raises(InputError, match="give its index as `blank`"):
        Tokens.of(names)
    assert Tokens.of(names, len(names)).names == [*names, "<blk>"]


@pytest.mark.parametrize(
    ("names", "kind"),
    [
        (["AA", "B", "CH", "D"], "phones"),
        (list("ɑbʃdɪ"), "phones"),
        (list("abðæþé"), "letters"),
        (list("你好"), "letters"),
        (["▁", *LETTERS], "letters"),
        (PIECES[1:], "pieces"),
    ],
)
def test_the_kind_follows_from_the_names(names, kind):
    assert Tokens.of(["<blk>", *names]).kind == kind


def spelt(names, word):
    return [" ".join(names[label] for label in way) for way in Tokens.of(names).spell(word)]


def test_letters_spell_a_word_whatever_its_case_and_accents():
    upper = ["<pad>", "|", *map(str.upper, LETTERS)]
    assert spelt(upper, "Hello") == ["H E L L O"]
    assert spelt(upper, "Café’s") == ["C A F E ' S"]
    assert spelt([*upper, "É"], "cafe\u0301") == ["C A F É"]
    assert spelt(["_", "a", "A", "b", "B"], "ab") == ["a b", "A b"]
    for impossible in "", "a|b", "<pad>", "42", "a" * 999:
        assert spelt(upper, impossible) == []


def test_pieces_give_the_few_likeliest_segmentations():
    assert spelt(PIECES, "THERE")[0] == "▁the re"
    assert len(spelt(PIECES, "therethere")) <= 3
    assert all(way.replace(" ", "") == "▁therethere" for way in spelt(PIECES, "therethere"))
    assert spelt(PIECES, "café") == ["▁ c a f e"]
    assert spelt([*PIECES, "<0xC3>", "<0xA9>"], "café") == ["▁ c a f <0xC3> <0xA9>"]


def test_byte_level_pieces_spell_any_script():
    high_bytes = map(chr, [*range(321, 329), *range(330, 383), *range(384, 423)])
    names = ["<blk>", "▁", "▁ƋţŅ", "▁OK", *high_bytes, *string.ascii_uppercase]
    assert spelt(names, "ok")[0] == "▁OK"
    assert "▁ƋţŅ ▁ƋţŅ" in spelt(names, "你你")
