import gzip
import random

import pytest

from streamdp.errors import InputError, LimitError, RequestError, StreamdpError
from streamdp.language.grammar.finite import compile_rules
from streamdp.language.grammar.jsgf import parse_jsgf
from streamdp.options import Phrase
from streamdp.vocabulary.entries import checked_phrases
from streamdp.vocabulary.files import read_grammar, read_phrases, with_files_read
from streamdp.vocabulary.grammars import read_rules

LIST = """# Colleagues
Zoë O’Neil

#1 fan
SQL | sounds_like sequel | sounds like: squeal
Acme\tboost=-1,5
New\tYork | 2
"Smith, Jones"
"""
PHRASES = [
    "Zoë O’Neil",
    Phrase("#1 fan"),
    Phrase("SQL", 0.0, ["sequel", "squeal"]),
    Phrase("Acme", -1.5),
    Phrase("New York", 2.0),
    Phrase("Smith, Jones"),
]
SAVED = {
    "plain": str.encode,
    "marked": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "no last newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.fixture
def file(tmp_path):
    def write(content, name="file.txt"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_files_read_the_same_however_they_were_saved(file, save):
    assert read_phrases(file(save(LIST))) == PHRASES
    assert read_grammar(file(save("# Drinks\ncafé  au lait\n\ntea\n"))) == ["café au lait", "tea"]
    jsgf = read_grammar(file(save("// Drinks\npublic <drink> = café | tea;\n")))
    assert compile_rules(parse_jsgf(jsgf)).words == ["café", "tea"]


def test_a_json_list_is_read_as_on_the_wire(file):
    assert read_phrases(file('["a", {"text": "b", "boost": 1}]')) == ["a", Phrase("b", 1.0)]
    assert read_grammar(file('[\n"yes", "no"]')) == ["yes", "no"]
    assert read_grammar(file("[unk]\nyes")) == ["[unk]", "yes"]
    with pytest.raises(InputError, match="txet"):
        read_phrases(file('[{"txet": "a"}]'))


@pytest.mark.parametrize("field", ["sequel", "boost 99", "boost", "sounds_like"])
def test_a_field_that_is_not_understood_is_named_with_its_line(file, field):
    with pytest.raises(InputError, match=f"line 2: .* found `{field}`"):
        read_phrases(file(f"first\nSQL | {field}\n"))


def test_a_doubtful_line_is_named_once_with_its_number(file):
    path, warnings = file("# Commands\nstop\n\nThe Meeting /1e-20/\n"), []
    assert read_phrases(path, warnings.append) == ["stop", "The Meeting"]
    (warning,) = warnings
    assert "file.txt, line 4, `The Meeting /1e-20/`: its threshold" in warning
    assert "| boost 2" in warning
    assert "threshold" in checked_phrases(read_phrases(path)).notices[0].message


@pytest.mark.parametrize("text", ["a, b, c", "Alpha 20\nBeta 15", "1. one\n2. two", "# nothing"])
def test_the_stream_does_not_repeat_what_the_reader_warned_of(file, text):
    warnings = []
    assert not checked_phrases(read_phrases(file(text), warnings.append)).notices
    assert len(warnings) == 1


FOREIGN = {
    "SRGS grammar in XML": '<?xml version="1.0"?>\n<grammar root="a"><rule id="a"/></grammar>',
    "SRGS grammar in ABNF": "#ABNF 1.0 UTF-8;\nroot $a;\n$a = yes | no;",
    "HTK": "$digit = ONE | TWO;\n( SENT-START <$digit> SENT-END )",
    "FSG": "FSG_BEGIN turtle\nNUM_STATES 2\nTRANSITION 0 1 1.0 go\nFSG_END",
    "GBNF": 'root ::= "yes" | "no"',
    "BNF": "<answer> ::= yes | no",
    "Lark": 'start: "yes" | "no"',
    "NLTK": "S -> NP VP\nNP -> 'I'",
    "Julius": "S : NS_B SENT NS_E\nSENT: CALL NAME",
    "ARPA": "\\data\\\nngram 1=2",
    "SLF": "VERSION=1.0\nN=2 L=1",
    "OpenFst": "0 1 yes yes\n0 1 no no\n1\n",
    "Rhasspy": "[LightOn]\nturn on the light",
    "YAML": "intents:\n  LightOn:\n    sentences:\n      - turn on",
    "Amazon": "Phrase\tSoundsLike\tIPA\tDisplayAs\nLos-Angeles\t\t\tLos Angeles",
    "JSON object": '{"phrases": ["yes"]}',
}


@pytest.mark.parametrize(("name", "text"), FOREIGN.items(), ids=FOREIGN)
def test_another_tools_format_is_named_wherever_it_is_given(file, name, text):
    for read in read_grammar, read_phrases:
        with pytest.raises(StreamdpError, match=rf"file\.txt is [^.]*{name}"):
            read(file(text))
    for grammar in text, text.split("\n"):
        with pytest.raises(RequestError, match=name):
            read_rules(grammar)
    assert name in checked_phrases(text.split("\n")).notices[0].message


def test_a_list_past_the_limit_is_refused(file):
    with pytest.raises(LimitError, match="20,000"):
        read_phrases(file("word\n" * 20_001))


def test_imports_are_gathered_into_one_text(file):
    file(
        "grammar com.acme.units; import <main.*>; public <unit> = <sizes.big>;",
        "com/acme/units.gram",
    )
    file("#JSGF V1.0;\ngrammar sizes; public <big> = mile; // no last newline", "sizes.jsgf")
    main = file("#JSGF V1.0;\ngrammar main; import <com.acme.units.*>; public <s> = one <unit>;")
    assert compile_rules(parse_jsgf(read_grammar(main))).words == ["mile", "one"]


def test_a_fault_in_an_import_names_that_file(file):
    file("grammar units;\npublic <unit> = <nothing>;", "units.gram")
    with pytest.raises(RequestError, match=r"units\.gram, line 2, column 17"):
        read_grammar(file("import <units.*>; public <s> = <unit>;"))
    with pytest.raises(RequestError, match=r"file\.txt, line 1, column 8: there is no file lost"):
        read_grammar(file("import <lost.*>; public <s> = a;"))


def test_an_import_stays_in_the_grammars_folder(file):
    file("grammar units; public <unit> = mile;", "units.gram")
    with pytest.raises(RequestError, match="there is no file"):
        read_grammar(file("import <../units.*>; public <s> = <unit>;", "inner/main.gram"))


def test_only_a_path_object_is_read_as_a_file(file):
    path = file("yes\nno")
    fields = with_files_read({"phrases": path, "grammar": str(path)})
    assert fields == {"phrases": ["yes", "no"], "grammar": str(path)}


def test_a_damaged_list_is_read_or_refused_in_words(file):
    rng, read = random.Random(5), 0
    for _ in range(500):
        text = list(LIST)
        for _ in range(4):
            text[rng.randrange(len(text))] = rng.choice('|\t"\n,#[=-.9\x0b\u2028')
        try:
            read += bool(read_phrases(file("".join(text))) and read_grammar(file("".join(text))))
        except StreamdpError as error:
            assert "file.txt" in str(error)
    assert read > 100


def test_a_string_in_place_of_phrases_gets_advice():
    with pytest.raises(RequestError, match=r"list of strings, or a pathlib\.Path"):
        with_files_read({"phrases": "names.txt"})
