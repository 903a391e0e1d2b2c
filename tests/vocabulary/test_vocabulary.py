"""Phrases and grammars, as a user meets them."""

import json
import random
import re
import string
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from streamdp import LimitError, Partial, Recognizer, RequestError
from streamdp.events import Notice
from streamdp.language.lexicon.g2p_network import G2pNetwork
from streamdp.language.lexicon.pronouncer import guesses
from streamdp.models.build import Recipe, build_model
from streamdp.models.default import default_model
from streamdp.options import AudioInput, StreamOptions
from streamdp.vocabulary import choice as vocabulary
from tests.speech import RATE, clip, finals, joined, run, silence, text
from tests.support import CLIPS, DATA, shared

ROBOT = """#JSGF V1.0; grammar robot;
public <move> = go (forward {ahead} | backward {back}) (two {2} | ten {10}) [meters];
public <stop> = (stop | halt) {stop};
"""
LETTERS = ["_", "|", *string.ascii_lowercase]
PIECES = ["<blk>", "▁call", "▁the", "▁b", "▁tw", "el", "ve", "▁zo", *"▁acehlot"]


def hear(recognizer, *parts, **fields):
    return run(recognizer.stream(rate=RATE, **fields), joined(*parts), 3200)


def warnings(events):
    return [event for event in events if isinstance(event, Notice)]


def spelling_model(folder, tokens):
    """A function from labels to text. `a/b` is a frame in which a is 20 times likelier than b."""
    (folder / "tokens.json").write_text(json.dumps(tokens))
    (folder / "prose").write_text("Call the cat. Call the bat. The cat sat. Call the hat.\n" * 3)
    recipe = Recipe(tokens=folder / "tokens.json", texts=[folder / "prose"], text_weight=1)
    build_model(folder / "model", recipe, print)
    recognizer = Recognizer(folder / "model")

    def read(labels, **fields):
        rows = np.full((2 * len(labels), len(tokens)), 1e-7)
        rows[1::2, 0] = 1
        for row, label in zip(rows[::2], labels, strict=True):
            for name, share in zip(label.split("/"), (1, 0.05), strict=False):
                row[tokens.index(name)] = share
        scores = np.log(rows / rows.sum(axis=1, keepdims=True))
        return text(run(recognizer.stream(kind="scores", **fields), scores))

    return read


@pytest.fixture(scope="module")
def letters(tmp_path_factory):
    return spelling_model(tmp_path_factory.mktemp("letters"), LETTERS)


@pytest.mark.parametrize(
    ("name", "phrases", "expected"),
    [
        ("weather", ["leather"], None),
        ("meeting", [{"text": "mourning", "boost": 15}], CLIPS["meeting"].replace("or", "our", 1)),
        ("forward", ["Meeters"], "go forward ten Meeters"),
        ("forward", ["10 Mèters!"], "go forward 10 Mèters!"),
        ("numbers", ["R2", "1234"], "1234 five"),
        ("forward", [{"text": "米", "sounds_like": "meeters"}], "go forward ten 米"),
        ("forward", [{"text": "go 前", "sounds_like": "go for word"}], "go 前 ten meters"),
        ("forward", [{"text": "F W", "sounds_like": "forward", "boost": 20}], "go F W ten meters"),
        ("meeting", ["The Meeting", "ME"], "please call me in the morning before The Meeting"),
    ],
)
def test_phrases_are_heard_and_come_back_as_spelt(recognizer, name, phrases, expected):
    events = hear(recognizer, name, phrases=phrases)
    assert text(events) == (expected or CLIPS[name]) and not warnings(events)


@pytest.mark.parametrize("revise", [False, True])
def test_spelling_holds_in_partials_alternatives_and_the_graph(recognizer, revise):
    events = hear(
        recognizer, "meeting", 0.3, phrases=["Call Me", "The Morning Star"], nbest=5, revise=revise
    )
    final = finals(events)[0]
    assert final.text == "please Call Me in the morning before the meeting"
    assert final.alternatives[0].text == final.text
    assert not any("call me" in other.text for other in final.alternatives)
    assert {"Call", "Me"} <= {arc.word for arc in final.lattice.arcs}
    partials = [event for event in events if isinstance(event, Partial)]
    assert "Call Me" in partials[-1].text and (revise or partials[-1].stable >= 3)
    for partial in partials:
        assert partial.text.split()[: partial.stable] == final.text.split()[: partial.stable]


def test_a_half_matched_phrase_changes_no_score(recognizer):
    plain, half = (
        finals(hear(recognizer, "weather", phrases=phrases))[0].alternatives[0]
        for phrases in (None, ["weather is very bad", "nice today zorblax"])
    )
    assert (half.text, half.score) == (plain.text, pytest.approx(plain.score, abs=0.002))


def test_a_phrase_survives_a_beam_that_would_lose_the_word(recognizer):
    assert text(hear(recognizer, "forward", phrases=["forwerd"], beam=3)).split()[1] == "forwerd"


def test_a_boost_tips_the_balance_either_way(letters):
    doubt = [*"call|the|", "c/b", *"at"]
    assert letters(doubt) == "call the cat"
    assert letters(doubt, phrases=[{"text": "the bat", "boost": 8}]) == "call the bat"
    assert letters(doubt, phrases=[{"text": "cat", "boost": -12}]) == "call the bat"
    assert letters(doubt, phrases=[{"text": "the bat sat", "boost": 8}]) == "call the cat"


def test_models_of_letters_and_of_pieces_spell_new_words(letters, tmp_path):
    phrases = ["B12", "Zoë", "SQL"]
    assert letters("call|b|twelve|zoe|s|q|l|sql", phrases=phrases) == "call B12 Zoë SQL SQL"
    assert letters("call|zoe", grammar=["Call Zoë!", "stop"]) == "Call Zoë!"
    assert letters("something|quite|different", grammar=["Call Zoë!", "stop"]) == "[unk]"
    pieces = spelling_model(tmp_path, PIECES)
    assert (
        pieces(["▁call", "▁b", "▁tw", "el", "ve", "▁zo", "e"], phrases=phrases[:2])
        == "call B12 Zoë"
    )


def test_a_word_that_cannot_be_pronounced_is_named_and_the_rest_work(recognizer):
    events = hear(recognizer, "forward", phrases=["東京", "", "FORWARD", "?!"])
    assert text(events) == "go FORWARD ten meters"
    assert re.findall("'(.*?)'", " ".join(w.message for w in warnings(events))) == ["東京", "?!"]
    events = hear(recognizer, "forward", grammar=["go forward ten meters", "go to 東京"])
    assert text(events) == CLIPS["forward"] and "東京" in warnings(events)[0].message


def test_a_word_that_looks_foreign_gets_english_sounds():
    model = default_model()
    (way,) = guesses(["ir"], model.tokens)["ir"]
    assert len(way.labels) == 2


def test_one_streams_phrases_do_not_reach_another(recognizer):
    before = finals(hear(recognizer, "forward"))
    with ThreadPoolExecutor(4) as pool:
        lists = [["Meeters"], ["Meaters"], ["Meeters"], None]
        heard = list(pool.map(lambda one: hear(recognizer, "forward", phrases=one), lists))
    assert [text(events).split()[-1] for events in heard[:3]] == ["Meeters", "Meaters", "Meeters"]
    assert finals(heard[3]) == before


def test_other_streams_open_and_decode_while_one_waits_for_g2p(recognizer, monkeypatch):
    guessing, finished, network = threading.Event(), threading.Event(), G2pNetwork.phones

    def slow(self, words):
        if "quorvex" in words:
            guessing.set()
            assert finished.wait(60)
        return network(self, words)

    monkeypatch.setattr(G2pNetwork, "phones", slow)
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(recognizer.stream, rate=RATE, phrases=["quorvex"])
        assert guessing.wait(60)
        heard = text(hear(recognizer, "forward", phrases=["MEETERS"]))
        finished.set()
    assert heard == "go forward ten MEETERS" and waiting.result()


def test_compiled_lists_are_cached_within_a_bound(monkeypatch):
    model = default_model()

    def compiled(*phrases):
        options = StreamOptions(input=AudioInput(rate=RATE), phrases=list(phrases))
        return vocabulary.vocabulary_for(model, options).network

    monkeypatch.setattr(vocabulary, "CACHED_LISTS", 2)
    monkeypatch.setattr(vocabulary, "_caches", {})
    first, second = compiled("one"), compiled("two")
    assert first.language.lm is model.network.language.lm
    assert compiled("one") is first
    compiled("three")
    assert compiled("one") is first and compiled("two") is not second
    monkeypatch.setattr(vocabulary, "CACHED_SIZE", 100)
    monkeypatch.setattr(vocabulary, "_caches", {})
    assert compiled(*["long"] * 50) is not compiled(*["long"] * 50)


def test_a_grammar_gives_its_sentence_and_tags(recognizer):
    (final,) = finals(hear(recognizer, "forward", grammar=ROBOT))
    assert (final.text, final.tags, final.parse.rule) == (CLIPS["forward"], ["ahead", "10"], "move")


def test_weights_decide_between_words_that_sound_alike(recognizer):
    for weights, word in (((9, 1), "metres"), ((1, 9), "meters")):
        grammar = "public <s> = go forward ten (/{}/ metres | /{}/ meters);".format(*weights)
        assert text(hear(recognizer, "forward", grammar=grammar)).split()[-1] == word


def test_speech_outside_the_grammar_is_rejected_unless_that_is_off(recognizer):
    events = hear(recognizer, "meeting", 1.0, "forward", grammar=ROBOT)
    outside, inside = finals(events)
    assert (outside.text, outside.tags, inside.text) == ("[unk]", None, CLIPS["forward"])
    free = recognizer.transcribe(DATA / "meeting.flac").words
    assert outside.words[0].start == pytest.approx(free[0].start, abs=0.3)
    assert outside.words[0].end == pytest.approx(free[-1].end, abs=0.3)
    assert not any(event.stable for event in events if isinstance(event, Partial))
    assert "[unk]" not in text(hear(recognizer, "meeting", grammar=ROBOT, rejection=0))


@pytest.mark.parametrize(
    "sentence", ["please call me", "please call me in the morning before the meeting " * 2]
)
def test_more_or_less_than_a_sentence_is_rejected(recognizer, sentence):
    assert text(hear(recognizer, "meeting", grammar=[sentence])) == "[unk]"


def test_higher_rejection_refuses_a_closer_miss(letters):
    slurred = ["x/s", "x/t", "x/o", "x/p", "|", "x/n", "x/o", "x/w"]
    heard = [letters(slurred, grammar=["stop now"], rejection=r) for r in (0.1, 1)]
    assert heard == ["stop now", "[unk]"]


def test_a_grammar_may_leave_room_for_any_speech(recognizer):
    grammar = "public <s> = please call [unk] {who} the meeting;"
    (final,) = finals(hear(recognizer, "meeting", grammar=grammar))
    assert (final.text, final.tags) == ("please call [unk] the meeting", ["who"])


@pytest.mark.parametrize("rejection", [0, 0.5, 1])
def test_silence_under_a_grammar_gives_no_words(recognizer, rejection):
    assert text(hear(recognizer, 1.5, grammar=ROBOT, rejection=rejection)) == ""


def test_a_sentence_longer_than_a_segment_is_not_rejected_at_the_cut(letters):
    said = ["call", "the", "cat"] * 75
    assert letters("|".join(said), grammar="public <s> = (call the cat)+;").split() == said


def test_under_a_grammar_phrases_lend_their_sounds(recognizer):
    phrases = [{"text": "米", "sounds_like": "meters"}, "idle"]
    events = hear(recognizer, "forward", grammar=["go forward 10 米"], phrases=phrases)
    assert text(events) == "go forward 10 米"
    assert [warning.code for warning in warnings(events)] == ["phrases_ignored"]


def test_an_update_holds_from_the_next_segment_and_a_refused_one_changes_nothing(recognizer):
    stream, spoken = recognizer.stream(rate=RATE), np.append(clip("forward"), silence(1.2))
    events = stream.feed(spoken[:8000]) + stream.update(phrases=["FORWARD"])
    events += stream.feed(spoken[8000:]) + stream.feed(spoken)
    with pytest.raises(RequestError, match="line 1, column 14"):
        stream.update(grammar="public <s> = ;", phrases=None)
    events += stream.feed(spoken) + stream.update(grammar=["stop"]) + stream.feed(spoken)
    events += stream.update(grammar=None, phrases=None) + stream.feed(spoken) + stream.finish()
    plain, favoured = CLIPS["forward"], "go FORWARD ten meters"
    assert [f.text for f in finals(events) if f.text] == [plain, favoured, favoured, "[unk]", plain]


@pytest.mark.parametrize(
    ("fields", "error", "message"),
    [
        ({"grammar": []}, RequestError, "no sentence"),
        ({"grammar": "public <s> = <VOID>;"}, RequestError, "no sentence"),
        ({"grammar": ["東京"]}, RequestError, "cannot pronounce '東京'"),
        ({"grammar": "robot.gram"}, RequestError, "pathlib.Path"),
        ({"grammar": ["go"] * 20_001}, LimitError, "20,000"),
        ({"phrases": ["a " * 300]}, LimitError, "500 characters"),
        ({"phrases": ["a " * 10] * 10_001}, LimitError, "100,000"),
        ({"phrases": [f"a{n} b{n}" for n in range(16_000)]}, LimitError, "30,000"),
        ({"phrases": [f"{n:070}" for n in range(6000)]}, LimitError, "400,000"),
        ({"phrases": ["a" * 400] * 3000}, LimitError, "1,000,000"),
        ({"phrases": [{"text": "a", "sounds_like": ["b"] * 11}]}, LimitError, "sounds_like"),
    ],
)
def test_what_cannot_be_used_is_refused_with_the_reason(recognizer, fields, error, message):
    with pytest.raises(error, match=message):
        recognizer.stream(rate=RATE, **fields)


def test_any_text_serves_as_a_phrase_or_a_sentence_or_is_refused_in_words(recognizer):
    signs = [
        *"  aZß東٣²½é\u0301\u200b\0\n019.,:$%-'’+#\"|",
        "[unk]",
        "<s>",
        "</s>",
        "ten",
        "US",
        "go ",
    ]
    rng, scores, used = random.Random(6), recognizer.scores(DATA / "forward.flac"), 0

    def words():
        return "".join(rng.choices(signs, k=rng.randint(0, 6)))

    for _ in range(60):
        phrases = [{"text": words(), "sounds_like": words(), "boost": 20}, words(), words()]
        grammar = rng.choice([None, [words(), words()]])
        try:
            stream = recognizer.stream(kind="scores", phrases=phrases, grammar=grammar, nbest=3)
        except RequestError as error:
            assert "allows no sentence" in str(error)
            continue
        for final in finals(run(stream, scores)):
            assert final.text.split() == [word.word for word in final.words]
        used += 1
    assert used > 40


def test_ten_thousand_phrases_work(recognizer):
    words = default_model().lm.words[20_000:30_000]
    heard = text(hear(recognizer, "forward", phrases=[*words, "Ten Meters"]))
    assert heard.endswith("Ten Meters")


def test_a_long_list_of_codes_keeps_their_usual_readings(recognizer):
    codes = [f"XQ-{number}" for number in range(1000, 4000)]
    assert text(hear(recognizer, "numbers", grammar=[*codes, "12345"])) == "12345"


def test_files_serve_in_the_library_and_on_the_command_line(recognizer, streamdp, tmp_path):
    (tmp_path / "robot.gram").write_text(ROBOT)
    (tmp_path / "names.txt").write_text("m | sounds_like meters | boost 4\n")
    audio = DATA / "forward.flac"
    assert recognizer.transcribe(audio, grammar=tmp_path / "robot.gram").finals[0].tags[1] == "10"
    assert (
        streamdp("decode", audio, "--phrases", tmp_path / "names.txt").out == "go forward ten m\n"
    )


def test_every_card_is_right_and_read_sentences_are_rejected(recognizer):
    folder = shared("formats/pocketsphinx/cards")
    grammar = folder / "cards.gram"
    for said, name in re.findall(
        r"<s>(.*)</s> \((\d+)", (folder / "cards.transcription").read_text()
    ):
        assert recognizer.transcribe(folder / f"{name}.wav", grammar=grammar).text == said.strip()
    for path in sorted(shared("speech/clean").glob("*.flac"))[::20]:
        assert set(recognizer.transcribe(path, grammar=grammar).text.split()) == {"[unk]"}


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("683-6027", "six eight three six oh two seven"),
        ("+1 (800) 555-0199", "plus one eight hundred five five five zero one nine nine"),
        ("12/25/2024", "december twenty fifth twenty twenty four"),
        ("Dec. 5, 2024", "december fifth two thousand twenty four"),
        ("5 May", "fifth of may"),
        ("$19.99", "nineteen dollars and ninety nine cents"),
        ("$2.5 million", "two point five million dollars"),
        ("XK7-902B", "x k seven dash nine oh two b"),
    ],
)
def test_numbers_dates_amounts_and_codes_are_heard_as_people_say_them(letters, written, spoken):
    labels = "call|" + spoken.replace(" ", "|")
    assert letters(labels, grammar=[f"call {written}", "stop"]) == f"call {written}"
    assert letters(labels, phrases=[written]) == f"call {written}"


def test_what_other_tools_write_for_a_slot_is_not_said_in_silence(recognizer):
    events = hear(recognizer, "forward", grammar=["go forward ten meters", "call {name}"])
    (notice,) = warnings(events)
    assert text(events) == CLIPS["forward"]
    assert notice.code == "grammar_syntax" and "{name}" in notice.message
