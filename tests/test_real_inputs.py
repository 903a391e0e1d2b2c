"""Ordinary variations of an input give the same words and times, through the whole library."""

import gzip
import json
import string

import numpy as np
import pytest

from streamdp import Recognizer
from streamdp.errors import InputError
from streamdp.events import Final
from streamdp.language.lexicon.phoneset import SPELLINGS
from streamdp.models.build import Recipe, build_model
from tests.audio.recordings import RATE, STREAMED, encoded, pieces, s16, speech, wav, written
from tests.language.ngram.arpa_files import arpa_text
from tests.support import CLIPS, DATA, shared

SAID = CLIPS["meeting"]
PCM = s16(speech()).tobytes()
LETTERS = ["<blk>", " ", *string.ascii_lowercase]


def words_of(events):
    finals = [event for event in events if isinstance(event, Final)]
    return [(word.word, word.start, word.end) for final in finals for word in final.words]


def hear(recognizer, messages, **fields):
    stream = recognizer.stream(partials=False, **fields)
    return words_of([event for data in messages for event in stream.feed(data)] + stream.finish())


def text_of(words):
    return " ".join(word for word, _, _ in words)


def assert_alike(words, expected):
    """Resampling and lossy codecs may move a word by a frame or two."""
    assert text_of(words) == text_of(expected)
    np.testing.assert_allclose([w[1:] for w in words], [w[1:] for w in expected], atol=0.081)


@pytest.fixture(scope="module")
def clean(recognizer):
    words = hear(recognizer, [PCM], rate=RATE)
    assert text_of(words) == SAID
    return words


@pytest.mark.parametrize("size", [1, 641])
def test_messages_of_any_size_give_the_same_words_and_times(recognizer, clean, size):
    assert hear(recognizer, pieces(PCM, size), rate=RATE) == clean


@pytest.mark.parametrize(
    ("rate", "gains"),
    [(8_000, [1]), (11_025, [1]), (22_050, [0, 1]), (44_100, [1, -1]), (48_000, [1, 1])],
)
def test_other_rates_and_channels_give_the_same_words(recognizer, clean, rate, gains):
    data = s16(speech(rate)[:, None] * gains).tobytes()
    assert_alike(hear(recognizer, pieces(data, 999), rate=rate, channels=len(gains)), clean)


@pytest.mark.parametrize("kind", STREAMED)
def test_compressed_streams_give_the_same_words(recognizer, clean, kind):
    assert_alike(hear(recognizer, pieces(encoded(kind), 500), encoding="auto"), clean)


@pytest.mark.parametrize("kind", ["wav", "mp3", "m4a", "ogg-opus", "webm", "sphere"])
def test_files_of_every_format_give_the_same_words(recognizer, kind, tmp_path):
    (tmp_path / "TALK.WAV").write_bytes(encoded(kind))
    transcript = recognizer.transcribe(tmp_path / "TALK.WAV")
    assert (transcript.text, transcript.warnings) == (SAID, [])


def test_a_wav_header_overrules_the_declared_rate(recognizer, clean):
    stream = recognizer.stream(rate=8_000)
    events = stream.feed(wav(PCM, length=0)) + stream.finish()
    assert words_of(events) == clean and events[0].code == "wav_header"


def test_silence_hiss_hum_and_nothing_give_no_words(recognizer):
    time = np.arange(3 * RATE) / RATE
    hiss = np.random.default_rng(0).normal(0, 0.02, len(time))
    for samples in time * 0, hiss, np.sin(100 * np.pi * time) / 5, time[:0]:
        assert hear(recognizer, [samples], rate=RATE) == []


def test_a_stream_that_ends_right_on_its_last_word_keeps_it(recognizer, clean):
    samples = speech(48_000)[: round((clean[-1][2] + 0.02) * 48_000)]
    assert text_of(hear(recognizer, [samples], rate=48_000)) == SAID


@pytest.mark.parametrize("kind", ["wav", "flac", "ogg-opus", "webm", "mp3"])
def test_a_truncated_file_gives_the_words_before_the_cut(recognizer, kind, tmp_path):
    (tmp_path / "talk").write_bytes(encoded(kind)[: len(encoded(kind)) * 5 // 6])
    transcript = recognizer.transcribe(tmp_path / "talk")
    assert transcript.text.startswith("please call me in the morning")
    assert [warning.code for warning in transcript.warnings] == ["truncated"]


def test_the_words_before_a_nan_come_with_the_abort(recognizer, clean):
    stream = recognizer.stream(rate=RATE)
    with pytest.raises(InputError, match="nan"):
        stream.feed(np.append(speech(), np.nan))
    assert words_of(stream.abort()) == clean


def test_a_float_file_at_the_scale_of_int16_is_heard_with_a_warning(recognizer, tmp_path):
    (tmp_path / "talk.wav").write_bytes(written(speech() * 32768, subtype="FLOAT"))
    transcript = recognizer.transcribe(tmp_path / "talk.wav")
    assert (transcript.text, transcript.warnings[0].code) == (SAID, "float_scale")


def test_scores_in_any_scale_order_or_spelling_give_the_same_words(recognizer):
    scores, names = recognizer.scores(DATA / "meeting.flac"), recognizer.describe()["tokens"]
    expected = hear(recognizer, [scores], kind="scores")
    assert text_of(expected) == SAID
    in_ipa = [SPELLINGS.get(name, [name])[0] for name in names]
    stressed = [name.lower() + "1" * (name[0] in "AEIOU") for name in names]
    for messages, fields in [
        (pieces(scores.tobytes(), 333), {}),
        ([scores[None].astype(np.float64)], {}),
        ([np.exp(scores)], {"scale": "probs"}),
        ([scores + 7], {"scale": "logits"}),
        ([scores.astype(np.float16).tobytes()], {"dtype": "float16"}),
        ([scores[:, ::-1]], {"tokens": in_ipa[::-1]}),
        ([scores], {"tokens": stressed}),
    ]:
        assert hear(recognizer, messages, kind="scores", **fields) == expected, fields


def unigrams(text):
    return arpa_text({(word,): (-1, 0) for word in ["<s>", "</s>", *text.split()]})


def built(folder, **files):
    for name, content in files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    build_model(folder / "model", Recipe(**{name: folder / name for name in files}), pytest.fail)
    return Recognizer(folder / "model")


def spoken(names, labels):
    """Sure scores, one frame for each of `labels`."""
    return np.log(np.eye(len(names))[[names.index(label) for label in labels]] + 1e-9)


def test_a_doubled_letter_needs_a_blank_between(tmp_path):
    names = ["_", *LETTERS[1:]]
    recognizer = built(tmp_path, tokens=json.dumps(names), lm=unigrams("TO TOO OLD"))
    for labels, text in ("ttoo", "TO"), ("to_o", "TOO"), ("to_o_old", "TOO OLD"):
        assert text_of(hear(recognizer, [spoken(names, labels)], kind="scores")) == text


def test_word_pieces_are_joined_into_words(tmp_path):
    names = ["<blk>", "<unk>", "▁THE", "RE", "▁RE", "D", "▁", "T", "H", "E", "R"]
    recognizer = built(tmp_path, tokens="\n".join(names), lm=unigrams("the there red"))
    scores = spoken(names, ["▁THE", "RE", "▁THE", "<blk>", "▁THE", "▁RE", "<blk>", "D"])
    assert text_of(hear(recognizer, [scores], kind="scores")) == "there the the red"


def test_a_dictionary_and_an_lm_match_whatever_their_case_and_encoding(tmp_path):
    names = ["<blk>", "<wb>", "AE", "EY", "F", "K", "IY", "T"]
    dictionary = ";;; menu\r\nCAFÉ 1.0 K AE0 F EY1\r\nTEA\t0.5 t ey1\r\nTEA(2)\t0.5 t iy1"
    recognizer = built(
        tmp_path,
        tokens=json.dumps({name: label for label, name in enumerate(names)}).encode("utf-8-sig"),
        dictionary=dictionary.encode("utf-32"),
        lm=gzip.compress(unigrams("café tea").encode("utf-16")),
    )
    scores = spoken(names, ["T", "IY", "<wb>", "K", "AE", "F", "EY", "<wb>"])
    assert text_of(hear(recognizer, [scores], kind="scores")) == "tea café"


def test_another_models_scores_are_read_with_the_blank_last(tmp_path):
    folder = shared("frames/letters-blank-last")
    said = (folder / "text").read_text().split(maxsplit=1)[1].strip()
    lm = unigrams(" ".join(sorted(set(said.split()))))
    recognizer = built(tmp_path, tokens=json.dumps([*LETTERS, "'"]), lm=lm)
    names = json.loads((folder / "tokens.json").read_text())
    assert recognizer.transcribe(folder / "utt0.npy", tokens=names).text == said
