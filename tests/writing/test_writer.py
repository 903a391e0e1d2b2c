import random
import re

import pytest
from unicode_rbnf import RbnfEngine

from streamdp.language.text.scripts import joined
from streamdp.writing.foreign import LANGUAGES
from streamdp.writing.line import Said
from streamdp.writing.marks import split
from streamdp.writing.settling import settled
from streamdp.writing.writer import Style, write, write_words
from tests.writing.values import cases


def heard(text):
    """As a model wrote it. `$16=sixteen+dollars` is a share that stands for two words."""
    said = []
    for token in text.split():
        share, _, words = token.partition("=")
        first, *others = (words or split(share)[1].lower()).split("+")
        said += [Said(first, share), *(Said(word, "") for word in others)]
    return said


def written(text, **style):
    return joined(write(heard(text), Style(**style)))


def table(text):
    return [tuple(map(str.strip, line.split("→"))) for line in text.strip().splitlines()]


def test_every_value_comes_back_from_its_words():
    results = [(case, written(case.said)) for case in cases(1300)]
    assert [(case.said, text) for case, text in results if not case.is_right(text)] == []


def test_the_judge_of_values_tells_right_from_wrong_and_from_words():
    case = cases(2)[1]._replace(forms=("$16.50",))
    assert case.is_right("It is $16.50.")
    assert all(map(case.is_wrong, ["$16 50", "$16.505", "2, $16.50", "-$16.50"]))
    assert not case.is_wrong("sixteen dollars fifty") and not case.is_right("sixteen dollars fifty")


@pytest.mark.parametrize(
    ("said", "expected"),
    table("""
    grew twelve percent in twenty twenty two mister lee → grew 12% in 2022 Mr. lee
    i'll have one or two on friday → I'll have one or two on Friday
    It is two thousand, three hundred and fifty-seven dollars. → It is $2,357.
    It was two hundred. And fifty dollars. → It was $250.
    In two thousand, three hundred people died. → In 2000, 300 people died.
    thirty million and five euros → €30,000,005
    a dollar fifty, fifty cents, a twenty dollar bill → $1.50, 50 cents, a $20 bill
    it weighs five pounds three ounces → it weighs 5 pounds 3 ounces
    between two hundred and three hundred dollars → between $200 and $300
    five to six million dollars or five to ten percent → 5 to 6 million dollars or 5 to 10%
    one and a half million, point five percent → 1.5 million, 0.5%
    it is minus five degrees → it is -5 degrees
    a thirty second break on the thirty second floor → a 30-second break on the 32nd floor
    a twenty-five-second clip of a twenty-two-year-old → a 25-second clip of a 22-year-old
    the two hundred and first time in the nineteen nineties → the 201st time in the 1990s
    march twenty twenty four or october twenty four nineteen seventy → March 2024 or October 24, 1970
    set an alarm for seven forty five → set an alarm for 7:45
    from nine thirty to eleven a m → from 9:30 to 11 a.m.
    the train leaves at nineteen thirty → the train leaves at 19:30
    look at twenty twenty two → look at 2022
    meet at two forty Main Street in room four twelve → meet at 240 Main Street in room 412
    one eight hundred five five five one two one two → 1-800-555-1212
    plus four four two oh seven nine four six double oh five eight → +442079460058
    Four one two. Two six eight. Forty-one forty-two. → 412-268-4142.
    Four, one, five, five, five, five, zero, one, nine, eight. → 415-555-0198.
    four one two to six eight four one four two → 412-268-4142
    the zip is zero to six, six, six → the zip is 02666
    Three, three, one, o, one, eight, eight. → 331-0188.
    rooms one oh one to one oh five → rooms 101 to 105
    s w one a one a a or k one a zero b one → SW1A 1AA or K1A 0B1
    a u s company and the b b c i think → a US company and the BBC I think
    q three sales of vitamin b twelve on five g → Q3 sales of vitamin B12 on 5G
    It is spelled S, M, I, T, H. → It is spelled SMITH.
    email j smith ninety two at b b c dot co dot u k → email jsmith92@bbc.co.uk
    Write to john.smith at gmail.com. → Write to john.smith@gmail.com.
    john smith at gmail dot com → john smith at gmail.com
    visit us at example dot com → visit us at example.com
    h t t p s colon slash slash example dot org slash docs → https://example.org/docs
    one nine two dot one six eight dot one dot one → 192.168.1.1
    version two point one point three → version 2.1.3
    At 11.17 pm or 742 p.m. 25 percent paid 16 dollars 50. → At 11:17 p.m. or 7:42 p.m. 25% paid $16.50.
    """),  # noqa: E501
)
def test_forms_are_written_as_people_write_them(said, expected):
    assert written(said) == expected


@pytest.mark.parametrize(
    "said",
    re.split(
        r"\s+/ ",
        """one of them gave me a second chance / between two and three hundred dollars
    / twenty or thirty thousand people / two thirds of a million dollars / half a million dollars
    / a few hundred and fifty dollars / a million and a half / one million two / five six hundred
    / he works twenty four seven / we had fifteen twenty people / twenty twenty vision
    / you may first ask / we march second / at one point two men came / ten past eleven
    / at that point five people left / sold at nine fifty / it costs nine ninety nine
    / sixteen dollars fifty people / two five dollar bills / one twenty fifth of it / one-third
    / the thirty second thing / one, two, three, go / one two three four five six seven
    / vitamin d three times a day / plan b I think / I I I would / which one am I / J. K. Rowling
    / the dot com bubble
    / a red dot in it / oh one more thing / I have twenty. Five are red.""",
    ),
)
def test_words_stay_where_the_reading_is_in_doubt(said):
    assert written(said) == " ".join(said.split())


@pytest.mark.parametrize(
    ("said", "expected"),
    table("""
    is 2000,=two+thousand $357.=three+hundred+fifty+seven+dollars → is $2,357.
    is zero point, zero 8%.=eight+percent → is 0.08%.
    is $16=sixteen+dollars 50.=fifty → is $16.50.
    at 11=eleven 17=seventeen p M. → at 11:17 p.m.
    in 19=nineteen o eight. → in 1908.
    a 32nd=thirty+second break → a 30-second break
    the 32nd=thirty+second thing → the thirty second thing
    for 1520=fifteen+twenty minutes → for fifteen twenty minutes
    O2173.=o+two+one+seven+three → 02173.
    the Bbc in the Uk. → the BBC in the UK.
    mail John Dotsmith at gmail dot com. → mail john.smith@gmail.com.
    as well.-=well -Yes=yes → as well. Yes
    COVID-19=covid+nineteen runs 24/7=twenty+four+seven → COVID-19 runs 24/7
    Twenty-odd=twenty+odd years → 20-odd years
    on March 8th,=eighth 15,=fifteen 23.=twenty+three → on March 8, 1523.
    52,000=fifty+two+thousand to hundred and nine men → 52,209 men
    my reference is KQ 5280=five+two+eight+zero → my reference is KQ5280
    at example.org/help=example+dot+org+help → at example.org/help
    mail Peter underscoresmith at gmail.com → mail peter_smith@gmail.com
    my address is John. King at gmail.com → my address is John. King at gmail.com
    open at $9.50=nine+fifty → open at $9.50
    6.842=six+point+eight+hundred+forty+two → 6.842
    my Boeing 747=seven+forty+seven → my Boeing 747
    a twenty-two-year-old=twenty+two+year+old → a 22-year-old
    """),
)
def test_a_models_own_digits_give_way_to_the_spoken_words(said, expected):
    assert written(said) == expected


def test_in_another_language_a_models_digits_stay():
    said = "am 3.=dritte Mai um 14:30=vierzehn+dreißig kamen 2=zwei von zwanzig"
    assert written(said, language="de") == "am 3. Mai um 14:30 kamen 2 von 20"


def test_the_first_word_has_the_whole_share_and_a_long_pause_parts_two_numbers():
    assert write_words(["up", "twelve", "percent", "today"]) == ["up", "12%", "", "today"]
    for gap, expected in (0.8, ["25", ""]), (3.0, ["twenty", "five"]):
        assert write([Said("twenty", "twenty", 0, 1), Said("five", "five", 1 + gap, 5)]) == expected


def test_a_users_spelling_is_left_alone_and_a_dictionary_names_acronyms():
    assert write_words(["Formula", "One", "Seven", "Eleven"])[1:] == ["One", "Seven", "Eleven"]
    assert written("the Hsbc's bank", is_spelt_out={"hsbc"}.__contains__) == "the HSBC's bank"


POOL = """the a i one two five twenty ten nineteen hundred thousand million and point oh o percent
dollars cents first second thirty may march of at dot com to p m b double half in morning plus minus
john street people 12 7.42 2,000 twenty-two slash dash between um comma new line period""".split()  # noqa: SIM905


def test_any_words_get_a_share_each_and_no_other_word_is_lost():
    chance = random.Random(0)
    for _ in range(3000):
        tokens = [w + chance.choice(",.    ") for w in chance.choices(POOL, k=chance.randint(0, 9))]
        tokens.insert(chance.randint(0, len(tokens)), "Zebra")
        said = heard(" ".join(tokens))
        style = Style(chance.choice([None, "de"]), chance.random() < 0.3, chance.random() < 0.7)
        shares = write(said, style)
        assert len(shares) == len(said) and "zebra" in joined(shares).lower()


def test_settled_words_keep_their_shares_whatever_follows():
    chance = random.Random(0)
    for _ in range(4000):
        words, more = (chance.choices(POOL, k=chance.randint(0, 7)) for _ in range(2))
        count = settled(words)
        now, later = (joined(write_words(each)[:count]) for each in (words, words + more))
        assert later.lower().startswith(now.lower()), (words, more)
    assert settled(["five", "men", "came", "back", "with", "a", "dog"]) == 7


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        ("Dear John, comma, How are you? Question mark.", "Dear John, how are you?"),
        ("it is over period new paragraph thanks new line bob", "it is over.\n\nThanks\nBob"),
        ("Done. New line. Next", "Done.\nNext"),
        ("comma and five period", ", and five."),
        (
            "the trial period was a period of calm full stop",
            "the trial period was a period of calm.",
        ),
        ("we sell a new line", "we sell a new line"),
    ],
)
def test_dictated_marks_become_what_they_name(said, expected):
    assert written(said, dictation=True) == expected
    assert written(said) == said


def test_a_dictated_mark_that_opens_a_final_joins_the_one_before():
    assert joined(["Hello", ", you", "\n", "Bye", ".5"]) == "Hello, you\nBye .5"
    assert written("drei Komma fünf Komma gut Punkt", language="de", dictation=True) == "3,5, gut."


@pytest.mark.parametrize(
    ("said", "expected"),
    table("""
    Um, so I I think, uh, it is the, uh, the best, um. → So I think, it is the best.
    we have we have w what you li- like → we have what you like
    two hundred uh and fifty dollars → $250
    Fine. Uh. Yes. → Fine. Yes.
    uh-huh, very very good, he had had five five five → uh-huh, very very good, he had had 555
    Uh. →
    """),
)
def test_fillers_and_stutters_can_be_left_out(said, expected):
    assert written(said, fillers=False) == expected


def test_another_language_keeps_its_words_that_are_english_fillers_or_numbers():
    assert written("äh um die die da", language="de", fillers=False) == "um die die da"
    assert written("ten dům i a b", language="cs") == "ten dům i a b"


@pytest.mark.parametrize("language", LANGUAGES)
def test_numbers_of_other_languages_come_back(language):
    chance, engine = random.Random(0), RbnfEngine.for_language(language)
    for number in (chance.randrange(11, 10 ** chance.randint(2, 7)) for _ in range(300)):
        words = engine.format_number(number, ruleset_names=["spellout-numbering"]).text
        if number not in (100, 1000):
            assert re.sub(r"[.\s]", "", written(words, language=language)) == str(number), words


@pytest.mark.parametrize(
    ("language", "said", "expected"),
    table("""
    de → Ein Mann zahlt zweitausend dreihundert Euro. → Ein Mann zahlt 2300 Euro.
    de → neunzehnhundertachtzig, drei Komma fünf Prozent → 1980, 3,5 %
    de → zwei Millionen, zwei bis dreitausend, tausend Dank → 2 Millionen, zwei bis dreitausend, tausend Dank
    fr → vingt et un ans, le vingt et unième, septante-cinq → 21 ans, le vingt et unième, 75
    es → cinco por ciento veinte veces → 5 % 20 veces
    it → se dici sei, il dieci per cento → se dici sei, il 10%
    ru → сорок два рубля двадцать пятого мая → 42 рубля двадцать пятого мая
    """),  # noqa: E501
)
def test_other_languages_keep_their_articles_ordinals_and_idioms(language, said, expected):
    assert written(said, language=language) == expected
