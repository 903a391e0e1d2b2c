"""Models in other languages, on the scores that a faultless network would give."""

import json
import string

import numpy as np
import pytest

from streamdp import Recognizer
from streamdp.language.lexicon.spelling import _BYTE_LETTERS
from streamdp.language.text.scripts import word_units
from tests.speech import finals, run

CHINESE = "对我做了介绍那么我想说的是大家如果对我的研究感兴趣"
HAN = list(dict.fromkeys(CHINESE + "打开关闭空调灯北京背景学三号线二五十百分之度用电话今天气"))
THAI = [chr(code) for code in (*range(0xE01, 0xE2F), *range(0xE30, 0xE3A), *range(0xE40, 0xE4D))]
BYTES = [f"<0x{byte:02X}>" for byte in range(256)]
GERMAN = ["|", *string.ascii_lowercase, *"äöüß"]


def as_bytes(text):
    return [BYTES[byte] for byte in text.encode()]


def byte_level(text):
    return "".join(_BYTE_LETTERS[byte] for byte in text.encode())


class Built:
    def __init__(self, folder, names, err):
        self.recognizer, self.names, self.err = Recognizer(folder), names, err

    def scores(self, said):
        """Each of `said` is a token, or a map of tokens to their probabilities."""
        rows = np.full((2 * len(said) + 1, len(self.names)), 0.01 / len(self.names))
        rows[::2, 0] = 1
        for row, each in zip(rows[1::2], said, strict=True):
            for name, share in ({each: 1} if isinstance(each, str) else each).items():
                row[self.names.index(name)] = share
        return np.log(rows / rows.sum(1, keepdims=True))

    def hear(self, said, **options):
        (final,) = finals(run(self.recognizer.stream(kind="scores", **options), self.scores(said)))
        return final


@pytest.fixture
def attempt(streamdp, tmp_path):
    def attempt(names, *flags, **files):
        for name, content in {"tokens": json.dumps(["<blk>", *names]), **files}.items():
            (tmp_path / name).write_text(content, encoding="utf-8")
            flags += (f"--{name}", tmp_path / name)
        return streamdp("model", "build", tmp_path / "m", *flags)

    return attempt


@pytest.fixture
def build(attempt, tmp_path):
    def build(names, *flags, **files):
        status, _, err = attempt(names, *flags, **files)
        assert status == 0, err
        return Built(tmp_path / "m", ["<blk>", *names], " ".join(err.split()))

    return build


def arpa(*words):
    rows = "".join(f"-3 {word}\n" for word in ("<s>", "</s>", *words))
    return f"\\data\\\nngram 1={len(words) + 2}\n\\1-grams:\n{rows}\\end\\\n"


FAMILIES = {
    "first token marked": (["▁", "▁对", *HAN], ["▁对", *CHINESE[1:]]),
    "a mark of its own": (["▁", *HAN], ["▁", *CHINESE]),
    "all marked": ([f"▁{c}" for c in HAN], [f"▁{c}" for c in CHINESE]),
    "none marked": (HAN, list(CHINESE)),
    "an unused boundary": (["|", *HAN], list(CHINESE)),
    "byte fallback": (
        ["▁对", "▁", *BYTES, *HAN[:12]],
        ["▁对", *(t for c in CHINESE[1:] for t in ([c] if c in HAN[:12] else as_bytes(c)))],
    ),
    "byte level": (
        ["▁", *_BYTE_LETTERS.replace(" ", ""), *(f"▁{byte_level(c)}" for c in HAN[12:])]
        + [f"▁{byte_level(chr(0x5000 + n))}" for n in range(99)],
        [
            t
            for c in CHINESE
            for t in ([f"▁{byte_level(c)}"] if c in HAN[12:] else f"▁{byte_level(c)}")
        ],
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_chinese_is_heard_however_the_tokens_mark_words(build, family):
    names, said = FAMILIES[family]
    final = build(names, *["--language", "zh"] * (family == "byte fallback")).hear(said)
    assert (final.text, final.written) == (" ".join(CHINESE), f"{CHINESE}。")


@pytest.mark.parametrize("source", ["text", "lm"])
def test_a_text_or_an_ngram_of_characters_keeps_them_all(build, source):
    names, said = FAMILIES["first token marked"]
    content = "我想说的是。大家对我的研究感兴趣！" if source == "text" else arpa(*HAN)
    assert build(names, "--language", "zh", **{source: content}).hear(said).text == " ".join(
        CHINESE
    )


@pytest.mark.parametrize(
    ("names", "said", "written"),
    [
        (["▁", "▁我", "O", "K", "▁O", *HAN], "▁我 用 O K 打 电 话", "我用 o k 打电话。"),
        (["▁", "▁我", "今天", "大家", *HAN], "▁我 今天 对 大家 说", "我今天对大家说。"),
        (
            [*"かがコーヒをく円０１２３４５６７８９"],
            "コ ー ヒ ー が ２ ５ ０ 円",
            "コーヒーが250円。",
        ),
        (["|", *THAI], "ท ี ่ น ี ่ | ม ี น ้ ำ", "ที่นี่มีน้ำ"),
        (["▁", "▁สวัส", "ดี", "ับ", *THAI], "▁สวัส ดี ค ร ับ", "สวัสดีครับ"),
    ],
)
def test_any_run_of_tokens_is_written_without_a_language_model(build, names, said, written):
    final = (model := build(names)).hear(said.split())
    assert final.written == written and "name their language with --language" in model.err
    assert max(map(len, names)) > 1 or final.text.split() == word_units(written.rstrip("。"))


def test_a_text_gives_latin_words_that_follow_chinese_without_a_mark(build):
    model = build(["▁", "▁我", "O", "K", "▁O", *HAN], "--language", "zh", text="我用OK打电话。")
    for said in ("▁我 用 O K 打 电 话", "▁我 用 ▁O K ▁ 打 电 话"):
        assert model.hear(said.split()).written == "我用 ok 打电话。"


DOUBTFUL = ["我", "说", {"背": 0.7, "北": 0.3}, {"景": 0.6, "京": 0.4}, "大", "学"]


def test_phrases_and_grammars_are_split_into_characters(build):
    model = build(["▁", "▁对", *HAN], "--language", "zh")
    assert model.hear(DOUBTFUL).written == "我说背景大学。"
    assert model.hear(DOUBTFUL, phrases=["北京大学"]).text == "我 说 北 京 大 学"
    assert model.hear(list("我说三号线"), phrases=["3号线"]).written == "我说3号线。"
    grammar = "#JSGF V1.0; grammar g; public <a> = (打开 {on} | 关闭) (空调 | 灯) [25%];"
    final = model.hear(list("打开空调百分之二十五"), grammar=grammar)
    assert (final.text, final.written, final.tags) == ("打 开 空 调 25%", "打开空调25%。", ["on"])
    assert model.hear(list("关闭灯"), grammar=["打开灯。", "关闭灯。"]).written == "关闭灯。"


def test_a_model_of_longer_words_keeps_them_and_cuts_text_into_them(build):
    lm = arpa("我", "说", "背景", "大学", "空调")
    model = build(["▁", "▁对", *HAN], "--language", "zh", lm=lm, text="打空调")
    assert model.hear(DOUBTFUL).text == "我 说 背景 大学"
    assert model.hear(DOUBTFUL, phrases=["北京"]).text == "我 说 北京 大学"
    assert model.hear(list("打空调")).text == "打 空调"


def test_eval_counts_characters_and_subtitles_have_no_spaces(build, streamdp, tmp_path):
    model = build(HAN, lm=arpa("大家", *HAN))
    (corpus := tmp_path / "set").mkdir()
    np.save(corpus / "one.npy", model.scores(CHINESE))
    (corpus / "text").write_text(f"one 对你，{CHINESE[2:]}。", encoding="utf-8")
    flags = "--model", tmp_path / "m"
    _, out, err = streamdp("eval", corpus, "--normalise", *flags)
    assert "Character errors 4.0%  (1 in 25 characters" in out and "for English" in err
    figures = json.loads(streamdp("eval", corpus, "--json", *flags).out)
    assert figures["character_error_rate"] == figures["graph_word_error_rate"] == 0.04
    lines = streamdp("decode", corpus / "one.npy", "--format", "srt", *flags).out.split("\n")[2:4]
    assert "".join(lines) == f"{CHINESE}。" and [len(line) for line in lines] == [13, 13]


def test_a_dictionary_of_phones_pronounces_text_without_spaces(build):
    names = ["bei3", "jing1", "da4", "xue2", "san1"]
    words = "北京 bei3 jing1\n大学 da4 xue2\n三 san1\n"
    model = build(names, "--language", "zh", dict=words)
    assert model.hear(names).text == "北京 大学 三"
    assert model.hear(names, grammar=["北京大学3", "大学"]).text == "北京大学3"


def test_german_numbers_are_read_in_german(build):
    model = build(
        GERMAN, "--language", "de_DE.UTF-8", text="Ich esse 25 Äpfel. Schon in der Straße."
    )
    assert model.recognizer.describe()["language"] == "de-DE" and model.err == ""
    assert model.recognizer.describe()["words"] == 10  # With <s> and </s>, and none of English.
    said = "ich|esse|fünfundzwanzig|äpfel"
    assert model.hear(said).written == "Ich esse 25 äpfel."
    assert model.hear(said, grammar=["ich esse (24 | 25) Äpfel"]).text == "ich esse 25 Äpfel"
    assert model.hear("schon|schön|straße", phrases=["Schön"]).text == "schon Schön straße"


def test_capital_tokens_spell_eszett_and_the_turkish_i(build):
    capitals = ["|", *string.ascii_uppercase, *"ÖİŞ"]
    assert build(capitals, "--language", "de", text="Größe").hear("GRÖSSE").text == "größe"
    turkish = build(capitals, "--language", "tr", text="İzmir, ISPARTA ve Iş")
    assert turkish.hear("İZMİR|ISPARTA|IŞ").text == "izmir ısparta ış"
    assert turkish.hear("İZMİR|VE|ISPARTA", phrases=["Isparta"]).written == "İzmir ve Isparta."


def test_numbers_that_cannot_be_spelt_are_warned_of_and_never_english(build):
    for flags, warning in (
        ((), "does not look like English"),
        (("--language", "eu"), "cannot be spelt out in Basque"),
    ):
        model = build(GERMAN, *flags, "--text-weight", 1, text="25 Äpfel")
        assert warning in model.err and "pronounced: 1 word (25)" in model.err
        assert model.recognizer.describe()["language"] == (flags[1] if flags else None)


@pytest.mark.parametrize(
    ("names", "language", "message"),
    [
        (GERMAN, "de", "--lm, --text or --dict"),
        (["AA", "CH", "EH"], "de", "needs a --dict"),
        (GERMAN, "jp", "such as ja"),
        (GERMAN, "", "such as en"),
    ],
)
def test_what_a_language_lacks_is_named(attempt, tmp_path, names, language, message):
    status, _, err = attempt(names, "--language", language)
    assert status == 1 and message in " ".join(err.split()) and not (tmp_path / "m").exists()


def test_the_built_in_acoustic_model_is_english(streamdp, tmp_path, recognizer):
    status, _, err = streamdp("model", "build", tmp_path / "m", "--language", "fr")
    assert status == 1 and "only English" in err
    assert recognizer.describe()["language"] == "en"
