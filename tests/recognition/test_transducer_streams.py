"""A transducer in a whole stream: words, writing, pauses, phrases and grammars."""

from functools import partial

import numpy as np
import pytest

from streamdp import Final, ModelError, Partial, Recognizer, WordGraph
from streamdp.acoustic.frames import Block, Frames, regular_times
from streamdp.audio.files import read_audio
from streamdp.models.build import Recipe, build_model
from streamdp.search.transducer.search import TransducerSearch
from tests.acoustic.transducer_networks import LAYOUTS, write_transducer
from tests.daemon import Daemon
from tests.search.transducer.twin import Table
from tests.server.line import Line, heard, speech
from tests.support import DATA

RATE, FRAME = 16000, 640
PAUSE = " _" * 30


class Script:
    """Stands in for the encoder. Each step is a frame: `_` for a blank, or tokens joined by `/`,
    each of which is 2 nats less likely than the one before."""

    rate, frame_seconds, wanted = RATE, FRAME / RATE, 0

    def __init__(self, steps, names):
        self.scores = np.full((len(steps), len(names)), -12, np.float32)
        for row, step in zip(self.scores, steps, strict=True):
            for rank, name in enumerate(step.split("/")):
                row[0 if name == "_" else names.index(name)] = -2 * rank
        self._done = self._samples = 0

    def scorer(self, latency):
        self._done = self._samples = 0
        return self

    def feed(self, samples):
        self._samples += len(samples)
        while self._done < min(self._samples // FRAME, len(self.scores)):
            scores = self.scores[self._done : self._done + 1]
            times = regular_times(self._done, 1, self.frame_seconds)
            self._done += 1
            yield Block(Frames(scores, times, scores.argmax(axis=1) > 0), 1)

    def finish(self):
        return iter(())


@pytest.fixture
def hear(tmp_path):
    def hear(script, *, pieces=(), recipe=None, **options):
        steps = f"_ {script} _ _".split()
        own = sorted({name for step in steps for name in step.split("/")} - {"_"} | set(pieces))
        export = write_transducer(tmp_path / "export", "zipformer2", own)
        build_model(tmp_path / "model", Recipe(acoustic=export, **recipe or {}), print)
        recognizer = Recognizer(tmp_path / "model")
        model = recognizer._model
        model.acoustic = Script(steps, model.tokens.names)
        table = Table(len(model.tokens.names), 2, spread=0.0)
        search = model.searches["audio"]
        model.searches["audio"] = partial(
            search.func, partial(TransducerSearch, table, model.tokens)
        )
        stream = recognizer.stream(input={"kind": "audio", "rate": RATE}, **options)
        return stream.feed(np.zeros(FRAME * len(steps), np.float32)) + stream.finish()

    return hear


def finals(events):
    return [event for event in events if isinstance(event, Final) and event.words]


def only_final(events):
    (final,) = finals(events)
    return final


def test_words_are_spelt_freely_with_times_and_rivals(hear):
    events = hear("▁ZY X O _ ▁SAT/▁SET" + " _" * 10 + " ▁DOWN", nbest=2, lattice=True)
    final = only_final(events)
    assert (final.text, final.written) == ("zyxo sat down", "Zyxo sat down.")
    assert [(word.start, word.end) for word in final.words] == [
        (0.04, 0.2),
        (0.2, 0.56),
        (0.64, 0.76),
    ]
    assert [word.confidence > 0.95 for word in final.words] == [True, False, True]
    assert [other.text for other in final.alternatives] == ["zyxo sat down", "zyxo set down"]
    assert WordGraph([final]).text == final.text
    shown = [(event.text, event.stable) for event in events if isinstance(event, Partial)]
    assert shown[:3] == [("zy", 0), ("zyx", 0), ("zyxo", 0)] and shown[-1][1] >= 1


def test_a_pause_ends_a_segment(hear):
    found = finals(hear(f"▁GO {PAUSE} ▁ST OP"))
    assert [(final.text, final.reason) for final in found] == [("go", "pause"), ("stop", "end")]


@pytest.mark.parametrize(
    ("script", "text", "written"),
    [
        (
            "▁Hallo , ▁Frau ▁Mü ller . ▁Wie ▁geht ' s ?",
            "hallo frau müller wie geht's",
            "Hallo, Frau Müller. Wie geht's?",
        ),
        ("▁Bien . ▁ ¿ Y ▁tú ?", "bien y tú", "Bien. ¿Y tú?"),
        ("▁Ça ▁va ▁? ▁Peut - être ▁ !", "ça va peut-être", "Ça va ? Peut-être !"),
        ('▁He ▁said ▁" no " .', "he said no", 'He said "no".'),
        ("▁你 好 ， 我们 用 ▁OK 了 。", "你 好 我 们 用 ok 了", "你好，我们用 ok 了。"),
        ("▁我 <0xE9> <0xBE> <0x98> 好 。", "我 龘 好", "我龘好。"),
        ("▁안녕 하세요 ▁여러 분 .", "안녕하세요 여러분", "안녕하세요 여러분."),
    ],
)
def test_a_model_keeps_its_own_capitals_and_punctuation(hear, script, text, written):
    events = hear(script)
    final = only_final(events)
    assert (final.text, final.written) == (text, written)
    assert [event.written for event in events if isinstance(event, Partial)][-1] == written


def test_a_phrase_wins_however_it_is_cut_and_comes_back_as_spelt(hear):
    script = "▁Ask ▁cat/▁Kat h/_ ryn , ▁a ▁new ▁car ▁in ▁new ▁yo rk ."
    assert only_final(hear(script)).text == "ask cathryn a new car in new york"
    final = only_final(hear(script, phrases=["Kathryn", "New York"]))
    assert final.text == "ask Kathryn a new car in New York"
    assert final.written == "Ask Kathryn, a new car in New York."


def test_a_phrase_may_sound_like_other_words(hear):
    phrases = [{"text": "kubectl", "sounds_like": "cube control"}]
    final = only_final(hear("▁RUN ▁CUBE ▁CON TROL", pieces="KL", phrases=phrases))
    assert final.text == "run kubectl"


def test_a_chinese_phrase_spans_tokens(hear):
    script = "▁我们 去 背/北 京城 。"
    assert only_final(hear(script, phrases=["北京"])).written == "我们去北京城。"


@pytest.mark.parametrize(
    ("language", "script", "options", "text", "written"),
    [
        ("tr", "▁İZ MİR ▁ILIK", {}, "izmir ılık", "İzmir ılık."),
        ("tr", "▁İz mir ▁Ilık .", {}, "izmir ılık", "İzmir Ilık."),
        ("tr", "▁EZ/▁İZ MİR ▁ILIK", {"phrases": ["İzmir"]}, "İzmir ılık", "İzmir ılık."),
        ("de", "▁DREI ▁GRÖSSE N", {"phrases": ["3 Größen"]}, "3 Größen", "3 Größen."),
        ("de", "▁WAS ▁WAS ▁ONE ▁TWO ▁THREE", {}, "was was one two three", "Was was one two three."),
        ("zh", "▁开 二十 五 度", {"grammar": ["开25度", "开5度"]}, "开 25 度", "开25度。"),
    ],
)
def test_a_language_decides_on_capitals_and_numbers(hear, language, script, options, text, written):
    final = only_final(hear(script, recipe={"language": language}, **options))
    assert (final.text, final.written) == (text, written)


def test_a_phrase_in_letters_that_the_model_lacks_is_named(hear):
    (notice, *_) = hear("▁GO", phrases=["москва"])
    assert notice.code == "unpronounceable"


@pytest.mark.parametrize(
    "grammar",
    [
        ["turn left", "turn right", "stop"],
        "#JSGF V1.0; grammar g; public <s> = <s> stop | turn (left | right);",
    ],
)
def test_a_grammar_chooses_and_rejects(hear, grammar):
    outside = "▁WHAT ▁A ▁NICE ▁DAY ▁IT ▁IS"
    events = hear(f"▁TURN ▁WRI/▁RI TE/GHT {PAUSE} {outside}", pieces="LEFTSOP", grammar=grammar)
    assert [final.text for final in finals(events)] == ["turn right", "[unk]"]


def test_text_steers_the_words_and_leaves_the_vocabulary_open(hear, tmp_path):
    (tmp_path / "text").write_text("The cat sat down. The cat sat still. A dog sat up.\n" * 3)
    recipe = {"texts": [tmp_path / "text"], "text_weight": 1, "settings": {"lm_weight": 0.5}}
    final = only_final(hear("▁THE ▁CAT ▁SET/▁SAT ▁ZY XO", pieces="DOGWNILUP", recipe=recipe))
    assert final.text == "the cat sat zyxo"


def test_a_dictionary_is_refused(hear, tmp_path):
    (tmp_path / "words.dict").write_text("go ▁GO\n")
    with pytest.raises(ModelError, match="leave out --dict"):
        hear("▁GO", recipe={"dictionary": tmp_path / "words.dict"})
    assert not (tmp_path / "model").exists()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_finals_depend_on_neither_the_cuts_of_the_audio_nor_partials(layout, tmp_path):
    export = write_transducer(tmp_path / "export", layout, int8=True)
    build_model(tmp_path / "model", Recipe(acoustic=export, settings={"segment_seconds": 5}), print)
    recognizer = Recognizer(tmp_path / "model")
    audio = np.tile(read_audio(DATA / "weather.flac", RATE), 4)
    results = []
    for size, partials in (len(audio), False), (1234, True):
        stream = recognizer.stream(input={"kind": "audio", "rate": RATE}, lattice=True, nbest=3)
        chunks = np.split(audio, range(size, len(audio), size))
        events = [event for chunk in chunks for event in stream.feed(chunk, partials=partials)]
        results.append(finals(events + stream.finish()))
    assert results[0] == results[1] and len(results[0]) > 1
    assert all(final.alternatives[0].text == final.text for final in results[0])


def test_the_daemon_gives_the_words_of_the_library(tmp_path, streamdp):
    export, model = write_transducer(tmp_path / "export", "zipformer2"), tmp_path / "model"
    build_model(model, Recipe(acoustic=export), print)
    expected = Recognizer(model).transcribe(DATA / "weather.flac").text
    with Daemon("--model", model) as daemon:
        assert heard(Line(daemon).start().finish(speech("weather"))) == expected != ""
    assert "lists no words to spell with" in streamdp("spell", "--model", model, "helo").err
