"""The English Sphinx model, from `model build` to finals."""

import json
import shutil

import numpy as np
import pytest

from streamdp import Partial, Recognizer
from streamdp.errors import StreamdpError
from streamdp.models.build import Recipe, build_model
from tests.speech import RATE, clip, finals, joined, run, text
from tests.support import CLIPS, package


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a flat language model of the clips' words, but for "morning"."""
    folder = tmp_path_factory.mktemp("sphinx")
    words = sorted({*" ".join(CLIPS.values()).split(), "<s>", "</s>"} - {"morning"} | {"warning"})
    unigrams = "".join(f"-1.5 {word}\n" for word in words)
    arpa = f"\\data\\\nngram 1={len(words)}\n\n\\1-grams:\n{unigrams}\n\\end\\\n"
    (folder / "lm.arpa").write_text(arpa)
    build_model(folder / "model", Recipe(acoustic="sphinx", lm=folder / "lm.arpa"), print)
    return folder


@pytest.fixture(scope="module")
def sphinx(folder):
    return Recognizer(folder / "model")


def changed(folder, tmp_path, **settings):
    shutil.copytree(folder / "model", tmp_path / "model")
    manifest = json.loads((path := tmp_path / "model" / "manifest.json").read_text())
    manifest["settings"] |= settings
    path.write_text(json.dumps(manifest))
    return Recognizer(tmp_path / "model")


def test_words_and_times_agree_with_pocketsphinx(folder, sphinx):
    decoder = package("pocketsphinx").Decoder(lm=str(folder / "lm.arpa"), loglevel="FATAL")
    decoder.start_utt()
    decoder.process_raw(clip("weather").tobytes(), full_utt=True)
    decoder.end_utt()
    expected = [word for word in decoder.seg() if word.word[0] not in "<["]
    [final] = finals(run(sphinx.stream(rate=RATE), clip("weather")))
    assert final.text == decoder.hyp().hypstr == CLIPS["weather"]
    starts = [word.start_frame / 100 for word in expected]
    assert [word.start for word in final.words] == pytest.approx(starts, abs=0.05)


@pytest.mark.parametrize("conditioning", ["word", "time"])
def test_pauses_end_segments_and_partials_come_first(folder, tmp_path, conditioning):
    stream = changed(folder, tmp_path, conditioning=conditioning).stream(rate=RATE)
    events = run(stream, joined(1.0, "weather", 1.5, "numbers", 1.5), 1600)
    assert [(final.text, final.reason) for final in finals(events)[:2]] == [
        (CLIPS["weather"], "pause"),
        (CLIPS["numbers"], "pause"),
    ]
    for partial in (event for event in events if isinstance(event, Partial)):
        final = finals(events)[partial.segment]
        assert final.text.split()[: partial.stable] == partial.text.split()[: partial.stable]
    assert any(isinstance(event, Partial) and event.stable for event in events)


@pytest.mark.parametrize("latency", ["low", "balanced", "accurate"])
def test_results_do_not_depend_on_how_the_samples_are_cut(sphinx, latency):
    samples = joined("numbers", 0.8, "weather")
    whole = finals(run(sphinx.stream(rate=RATE, latency=latency), samples))
    assert text(whole) == f"{CLIPS['numbers']} {CLIPS['weather']}"
    assert finals(run(sphinx.stream(rate=RATE, latency=latency), samples, 173)) == whole


def backgrounds():
    rng, times = np.random.default_rng(0), np.arange(6 * RATE) / RATE
    hiss = rng.normal(0, 1, len(times))
    hum = sum(np.sin(2 * np.pi * 50 * k * times) / k for k in range(1, 8))
    yield from (0 * hiss, 1e-3 * hiss, 0.1 * hiss, 0.1 * hum, 0.02 * hum + 1e-3 * hiss)
    yield 0.05 * hiss * (times > 2)
    yield from (0 * hiss[:length] for length in (0, 1, 409, 410, 411, 1000))


@pytest.mark.parametrize("samples", list(backgrounds()))
def test_silence_hiss_and_hum_give_no_words(sphinx, samples):
    assert text(run(sphinx.stream(rate=RATE), samples.astype(np.float32))) == ""


@pytest.mark.parametrize(("gain", "noise"), [(0.02, 0), (1, 0.003)])
def test_quiet_and_noisy_speech_is_heard_and_ends_at_its_pause(sphinx, gain, noise):
    samples = joined(3.0, "weather", 2.0) / 32768 * gain
    samples += np.random.default_rng(0).normal(0, noise, len(samples))
    first = finals(run(sphinx.stream(rate=RATE), samples.astype(np.float32)))[0]
    assert (first.text, first.reason) == (CLIPS["weather"], "pause")


def test_a_stream_may_end_right_on_its_last_word(sphinx):
    last = finals(run(sphinx.stream(rate=RATE), clip("weather")))[0].words[-1]
    assert (
        text(run(sphinx.stream(rate=RATE), clip("weather")[: int(last.end * RATE) - 320]))
        == CLIPS["weather"]
    )


@pytest.mark.parametrize("conditioning", ["word", "time"])
def test_a_long_segment_is_cut_without_losing_a_word(folder, tmp_path, conditioning):
    recognizer = changed(folder, tmp_path, segment_seconds=5, conditioning=conditioning)
    events = run(recognizer.stream(rate=RATE, endpoint=None), joined(*["weather", "numbers"] * 2))
    assert finals(events)[0].reason == "length"
    assert text(events) == " ".join([CLIPS["weather"], CLIPS["numbers"]] * 2)


@pytest.mark.parametrize("conditioning", ["word", "time"])
def test_phrases_and_grammars_work_as_with_any_model(folder, tmp_path, conditioning):
    recognizer = changed(folder, tmp_path, conditioning=conditioning)
    assert "morning" not in text(run(recognizer.stream(rate=RATE), clip("meeting")))
    assert "MORNING" in text(
        run(recognizer.stream(rate=RATE, phrases=["MORNING"]), clip("meeting"))
    )
    grammar = [CLIPS["weather"], CLIPS["meeting"]]
    assert (
        text(run(recognizer.stream(rate=RATE, grammar=grammar), clip("meeting")))
        == CLIPS["meeting"]
    )
    assert text(run(recognizer.stream(rate=RATE, grammar=grammar), clip("numbers"))) == "[unk]"


def test_tokens_and_scores_are_refused(sphinx, tmp_path):
    (tmp_path / "tokens").write_text("<blk>\na\nb\n")
    with pytest.raises(StreamdpError, match="leave out --tokens"):
        build_model(tmp_path / "out", Recipe(acoustic="sphinx", tokens=tmp_path / "tokens"), print)
    with pytest.raises(StreamdpError, match="audio"):
        sphinx.stream(kind="scores")
