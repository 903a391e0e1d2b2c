import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from unicode_rbnf import RbnfEngine

from streamdp.errors import RequestError
from streamdp.language.text.international import reader_for
from streamdp.language.text.languages import is_plainly_foreign, language_tag
from streamdp.language.text.numbers import numbers_in
from streamdp.language.text.prose import Prose
from streamdp.language.text.scripts import joined


@pytest.mark.parametrize(
    ("tag", "spellings"),
    [
        ("de", ["de", " DE ", "deu", "ger", "German"]),
        ("de-DE", ["de_DE", "DE-de", "de_DE.UTF-8", "de_DE@euro"]),
        ("zh-Hant-TW", ["zh_hant_tw", "cmn-Hant-TW"]),
        ("en", ["English", "eng"]),
        ("es-419", ["es_419"]),
    ],
)
def test_a_language_may_be_named_in_many_ways(tag, spellings):
    assert set(map(language_tag, spellings)) == {tag}


@pytest.mark.parametrize("given", ["", "d", "xx", "de,en", "de DE", "../de", "de-" + "x" * 9])
def test_what_is_no_language_is_refused(given):
    with pytest.raises(RequestError, match="takes a code such as"):
        language_tag(given)


def sentences(language, text):
    (prose := Prose(language)).add(text)
    return " / ".join(map(joined, prose.sentences))


@pytest.mark.parametrize(
    ("language", "text", "spoken"),
    [
        ("de", "25 Äpfel, 3,05 m", "fünfundzwanzig äpfel drei komma null fünf m"),
        ("de", "1.200 € oder 10 000 %", "eintausendzweihundert euro oder zehntausend prozent"),
        ("de", "Am 3. Mai 1984", "am dritten mai neunzehnhundertvierundachtzig"),
        ("de", "Er ist 5. Die 2. Straße z.B. hier", "er ist fünf / die zweite straße z b hier"),
        ("de", "-5 °C, 0171, $2", "minus fünf grad celsius null eins sieben eins zwei dollar"),
        ("de", "Gut 👩\u200d🔧 ❤\ufe0f Sil\u00adbe", "gut silbe"),
        ("de-CH", "1'000.5", "eintausend komma fünf"),
        ("fr", "Le 1er, la 1re et 1\u202f021", "le premier la première et mille vingt et un"),
        ("fr-CH", "L’an 90 & 5s", "l'an nonante cinq s"),
        ("es", "¿La 2.ª? 1.000,5", "la segunda / mil coma cinco"),
        ("es-MX", "1,000.5", "mil coma cinco"),
        ("ru", "3-го: 2% и 5%", "третьего / два процента и пять процентов"),
        ("pl", "3,05", "trzy przecinek zero pięć"),
        ("tr", "İZMİR'de %25 ILIK", "izmir'de yüzde yirmi beş ılık"),
        ("hi", "१,००,००० लोग। ठीक", "एक लाख लोग / ठीक"),
        ("ko", "25개 5%", "이십오 개 오 퍼센트"),
        (
            "zh",
            "2024年涨了3.05%。他说：“好！”第101个",
            "二零二四年涨了百分之三点零五 / 他说 / 好 / 第一百零一个",
        ),
        ("zh-TW", "10,000", "一萬"),
        ("ja", "２０２４年は3.5円です。はい", "二千二十四年は三点五円です / はい"),
        ("th", "น้ำ ๒๑ บาท", "น้ำยี่สิบเอ็ดบาท"),
        ("lt", "100 metų", "100 metų"),
    ],
)
def test_prose_is_read_in_its_own_language(language, text, spoken):
    assert sentences(language, text) == spoken


@pytest.mark.parametrize(
    ("language", "word", "wanted"),
    [
        ("de", "1", {"eins", "ein", "eine", "einen"}),
        ("de", "3.", {"drei", "dritte", "dritten"}),
        ("ru", "2", {"два", "две", "двух"}),
        ("fr", "3,14", {"trois virgule quatorze", "trois virgule un quatre"}),
        ("zh", "200", {"二百", "两百", "二零零"}),
    ],
)
def test_a_phrase_may_be_said_in_any_gender_or_case(language, word, wanted):
    assert wanted <= set(map(" ".join, reader_for(language).readings(word)))


def test_every_supported_language_spells_every_kind_of_number():
    tags = [name.replace("_", "-") for name in RbnfEngine.get_supported_languages()]
    for tag in filter(numbers_in, tags):
        for word in ("0", "1984", "-3.05", "25%", "7€", "100000"):
            usual = "".join(reader_for(tag).readings(word, 1)[0])
            assert not any(map(str.isdigit, usual)), (tag, word)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.sampled_from(["de", "ru", "zh", "th", "und"]),
    st.lists(st.sampled_from([*"019.,'- %€°e年。²๕\u0301\u200b\n", "000", "9" * 20, "9" * 5000])),
)
def test_any_text_can_be_read(language, pieces):
    (prose := Prose(language)).add("".join(pieces))
    assert all(word.split() == [word] for sentence in prose.sentences for word in sentence)


def test_only_plainly_foreign_text_is_taken_for_it():
    foreign = [
        "25 Äpfel",
        "Das ist nicht gut",
        "Привет, OK",
        "我用 iPhone 打电话给你们",
        "je ne sais pas",
    ]
    english = ["", "kubectl\netcd", "Lights on", "The café in Los Angeles is to my taste", "42"]
    assert all(map(is_plainly_foreign, foreign)) and not any(map(is_plainly_foreign, english))
