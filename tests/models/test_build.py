import json

import numpy as np
import pytest

from streamdp import ModelError, Recognizer, RequestError
from streamdp.models.default import default_model
from streamdp.models.weights import LARGE_WORDS, SMALL_WORDS, for_vocabulary
from streamdp.search.settings import Settings
from tests.speech import finals, run, text
from tests.support import CLIPS, DATA


def arpa(path, **log10):
    rows = "".join(
        f"{value} {word}\n" for word, value in ({"<s>": -99, "</s>": -1} | log10).items()
    )
    path.write_text(f"\\data\\\nngram 1={len(log10) + 2}\n\n\\1-grams:\n{rows}\n\\end\\\n")
    return path


def letter_scores(tokens, spelling):
    rows = np.eye(len(tokens))[[tokens.index(letter) for letter in spelling]]
    return np.log(0.98 * rows + 0.02 / len(tokens))


@pytest.fixture
def letters(tmp_path):
    tokens = ["_", "|", *"abcdefghijklmnopqrstuvwxyz"]
    (tmp_path / "tokens.json").write_text(json.dumps(tokens))
    return tokens, ("model", "build", tmp_path / "m", "--tokens", tmp_path / "tokens.json")


def test_own_words_get_the_default_acoustics_and_pronunciations(streamdp, tmp_path):
    lm = arpa(tmp_path / "lm", GO=-1, FORWARD=-1, TENN=-1, METRES=-1, STOPP=-1, ЖУК=-1)
    (tmp_path / "dict").write_text("tenn  t eh1 n\n")
    flags = "--lm", lm, "--dict", tmp_path / "dict", "--word-bonus", 1.25, "--set", "beam=13"
    status, _, err = streamdp("model", "build", tmp_path / "robot", *flags)
    assert status == 0 and "1 word (stopp)" in err and "1 word (жук)" in err
    assert Recognizer(tmp_path / "robot").transcribe(DATA / "forward.flac").text == (
        "GO FORWARD TENN METRES"
    )
    facts = json.loads(streamdp("model", "info", tmp_path / "robot", "--json").out)
    settings = facts["settings"]
    assert (facts["name"], settings["word_bonus"], settings["beam"]) == ("robot", 1.25, 13)
    assert settings["blank_penalty"] > default_model().settings.blank_penalty


def test_a_model_of_letters_needs_no_dictionary(streamdp, tmp_path, letters):
    tokens, build = letters
    streamdp(*build, "--lm", arpa(tmp_path / "lm", Ball=-1, bal=-1, lab=-1))
    recognizer = Recognizer(tmp_path / "m")
    scores = letter_scores(tokens, "bal_l|labb|ball")
    assert text(run(recognizer.stream(kind="scores"), scores)) == "Ball lab bal"
    with pytest.raises(RequestError, match=r"takes scores .*not audio"):
        recognizer.stream(rate=16000)


def test_rescoring_has_the_last_word_so_none_is_stable(streamdp, tmp_path, letters):
    tokens, build = letters
    first = arpa(tmp_path / "first", cat=-1, cut=-1.3, dog=-1)
    second = arpa(tmp_path / "second", cat=-3, cut=-0.5, dog=-1)
    streamdp(*build, "--lm", first, "--rescore-lm", second)
    assert json.loads(streamdp("model", "info", tmp_path / "m", "--json").out)["rescore_lm"]
    either = np.logaddexp(*(letter_scores(tokens, f"c{v}t|dog|dog|c{v}t") for v in "au")) - np.log(
        2
    )
    events = run(Recognizer(tmp_path / "m").stream(kind="scores"), either, 1)
    assert events[-2].stable == 0 and events[-2].text.startswith("cat")
    assert finals(events)[0].text == "cut dog dog cut"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "bean=3"], "no setting `bean`"),
        (["--set", "beam=wide"], "beam"),
        (["--lm-weight", "-1"], "lm_weight"),
        (["--acoustic", "nowhere"], "no acoustic model nowhere"),
        (["--lm", "nowhere.arpa"], "nowhere.arpa"),
    ],
)
def test_a_bad_recipe_is_named_and_writes_nothing(streamdp, tmp_path, letters, flags, message):
    status, _, err = streamdp(*letters[1], *flags)
    assert status == 1 and message in err
    assert [path.name for path in tmp_path.iterdir()] == ["tokens.json"]


def test_settings_may_be_edited_and_are_checked(streamdp, tmp_path, letters):
    streamdp(*letters[1], "--lm", arpa(tmp_path / "lm", cat=-1))
    path = tmp_path / "m" / "manifest.json"
    manifest = json.loads(path.read_text())
    path.write_text(json.dumps(manifest | {"settings": {"beam": 5}}))
    assert Recognizer(tmp_path / "m").describe()["beam"] == 5
    path.write_text(json.dumps(manifest | {"settings": {"beam": -5}}))
    with pytest.raises(ModelError, match=r"manifest.json.*beam"):
        Recognizer(tmp_path / "m")


def test_a_list_can_be_set_and_a_name_need_not_be_text(streamdp, tmp_path, letters):
    flags = "--set", "calibration=0.5,-1", "--name", "caf\udce9"
    streamdp(*letters[1], "--lm", arpa(tmp_path / "lm", cat=-1), *flags)
    facts = json.loads(streamdp("model", "info", tmp_path / "m", "--json").out)
    assert (facts["settings"]["calibration"], facts["name"]) == ([0.5, -1], "caf?")


def test_a_model_may_be_built_in_the_current_folder(streamdp, tmp_path, letters, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    flags = *letters[1][3:], "--lm", arpa(tmp_path / "lm", cat=-1)
    assert streamdp("model", "build", ".", *flags).status == 0
    assert Recognizer(tmp_path / "here").name == "here"


def test_weights_blend_between_small_and_large_vocabularies():
    sizes = 1, SMALL_WORDS, (SMALL_WORDS * LARGE_WORDS) ** 0.5, LARGE_WORDS, 10**6
    blends = [for_vocabulary(Settings(word_bonus=0), {"word_bonus": 2.0}, n) for n in sizes]
    assert [blend.word_bonus for blend in blends] == [2, 2, 1, 0, 0]


def test_the_default_model_is_whole(recognizer):
    model = default_model()
    counts = [72_547, 2_051_541]
    assert model.folder.manifest["ngrams"][:2] == counts
    assert len(set(model.network.language.tree.leaves["word"].tolist())) >= counts[0] - 5
    assert model.pronouncer.lexicon.size > 124_000
    assert recognizer.transcribe(DATA / "numbers.flac").text == CLIPS["numbers"]


def test_a_cache_that_cannot_be_written_names_the_way_out(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("STREAMDP_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.raises(ModelError, match="STREAMDP_CACHE"):
        default_model()


@pytest.mark.parametrize(("flag", "value"), [("--blank", 0), ("--frame-seconds", 0.04)])
def test_a_flag_that_would_have_no_effect_is_refused(streamdp, tmp_path, flag, value):
    status, _, err = streamdp("model", "build", tmp_path / "m", flag, value)
    assert status == 1 and flag in err
