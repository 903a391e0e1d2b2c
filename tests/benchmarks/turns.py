"""Measures `endpoint: "auto"` on whole sentences and on the same cut short, and fits its weights.

Sentence ends and word times are model-labelled, by the large model on whole recordings. A whole
sentence and a cut one both stop just after a word, with the same fade into the same noise, so the
sound of the pause tells nothing.

Delays are on the audio's clock. The manual's figures are from the parts `ends calls onsets sounds`.
"""

import argparse
import json
from unittest import mock

import numpy as np

from streamdp import Final, Recognizer, SpeechStarted
from streamdp.audio.files import read_audio
from streamdp.recognition import turns
from streamdp.training.corpus import read_corpus
from streamdp.writing.marks import ends_sentence
from tests import sounds
from tests.benchmarks.harness import RATE, RESULTS, header, row
from tests.support import SHARED

PAUSE_SECONDS, PROMPT_SECONDS = 1.0, 0.5
_LONGEST_SECONDS, _FEWEST_WORDS = 5.0, 3
_FADE, _STEP = RATE // 100, RATE // 50
_WANTED_FALSE_SHARE = {"first-pass": 0.22, "built-in": 0.2, "large": 0.17}


def labelled(name, step):
    """Each recording's path, and its words as (written, start, end)."""
    cache = RESULTS / f"turns-{name}.json"
    paths = sorted(one.path for one in read_corpus(SHARED / "speech" / name))[::step]
    if not cache.exists():
        hear = Recognizer("large").transcribe
        found = {p.name: [(w.written, w.start, w.end) for w in hear(p).words] for p in paths}
        RESULTS.mkdir(parents=True, exist_ok=True)
        cache.write_text(json.dumps(found))
    words = json.loads(cache.read_text())
    return [(path, words[path.name]) for path in paths]


def examples(name, step=1):
    """(samples, when their speech ends, whether the sentence is whole), in pairs."""
    random = np.random.default_rng(0)
    for path, words in labelled(name, step):
        samples, first = read_audio(path, RATE), 0
        # The training recordings were cut at pauses, so their last stop may be no real one.
        for last in range(len(words) - (name == "learn")):
            if ends_sentence(words[last][0]):
                if last - first + 1 >= _FEWEST_WORDS:
                    for end in last, int(random.integers(first + 1, last)):
                        yield *_stopping(samples, words, first, end, random), end == last
                first = last + 1


def _stopping(samples, words, first, last, random):
    end = words[last][2]
    start = next(w[1] for w in words[first:] if w[1] >= end - _LONGEST_SECONDS or w is words[last])
    speech = samples[max(0, round((start - 0.05) * RATE)) : round((end + 0.02) * RATE)].copy()
    speech[-_FADE:] *= np.linspace(1, 0, _FADE)
    levels = samples[: len(samples) // _STEP * _STEP].reshape(-1, _STEP).std(axis=1)
    padded = np.pad(speech, (RATE // 4, round(2.5 * RATE)))
    noise = random.normal(0, max(np.percentile(levels, 3), 1e-4), len(padded))
    return (padded + noise).astype(np.float32), (RATE // 4 + len(speech)) / RATE


def delay(recognizer, samples, end, limit, **options):
    """From the end of speech to a final that covers it, by the audio fed; inf after `limit`."""
    stream = recognizer.stream(rate=RATE, encoding="f32le", partials=False, **options)
    stream.feed(samples[: (fed := round(end * RATE))])
    for at in range(fed, fed + round(limit * RATE), _STEP):
        if any(isinstance(event, Final) for event in stream.feed(samples[at : at + _STEP])):
            return stream.time - end
    return np.inf


def fit(name, recognizer, step):
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import roc_auc_score

    rows = []
    with mock.patch.object(turns, "log_odds", return_value=-1.0) as spy:
        for samples, end, is_whole in examples("learn", step):
            stream = recognizer.stream(
                rate=RATE, encoding="f32le", endpoint="auto", revise=name != "first-pass"
            )
            stream.feed(samples[: round(end * RATE)], partials=False)
            spy.reset_mock()
            stream.feed(samples[round(end * RATE) :][: RATE * 6 // 10], partials=False)
            if spy.called and (name == "first-pass" or len(spy.call_args.args[0]) > 1):
                rows.append((*spy.call_args.args[0], is_whole))
    x, y = np.array(rows)[:, :-1], np.array(rows)[:, -1]
    weights = LogisticRegression().fit(x, y).coef_[0]
    bar = np.quantile((score := x @ weights)[y == 0], 1 - _WANTED_FALSE_SHARE[name])
    found = f"AUC {roc_auc_score(y, score):.3f}, {np.mean(score[y == 1] >= bar):.0%} found"
    print(name, np.round([-bar, *weights], 2), f"{len(y)} examples, {found}", flush=True)


def smart_turn(path):
    """Pipecat's Smart Turn, as a function of the samples up to 0.2 s into a pause."""
    import onnxruntime
    from transformers import WhisperFeatureExtractor

    session, features = onnxruntime.InferenceSession(path), WhisperFeatureExtractor(chunk_length=8)

    def is_over(samples):
        samples = np.pad(samples[-8 * RATE :], (max(0, 8 * RATE - len(samples)), 0))
        given = features(samples, sampling_rate=RATE, return_tensors="np", do_normalize=True)
        return session.run(None, {"input_features": given.input_features})[0].item() > 0.5

    return is_over


def measure(recognizers, smart_turn_path):
    tests = [*examples("clean"), *examples("other")]
    whole = np.array([is_whole for *_, is_whole in tests])
    header(f"{whole.sum()} sentences", "Ends found within 0.5 s", "Pauses taken for ends")
    for name, recognizer in recognizers.items():
        delays = np.array(
            [
                delay(
                    recognizer,
                    *each[:2],
                    PAUSE_SECONDS,
                    endpoint="auto",
                    revise=name != "first-pass",
                )
                for each in tests
            ]
        )
        found, false = delays[whole] <= PROMPT_SECONDS, delays[~whole] <= PAUSE_SECONDS
        row(name, f"{found.mean():.0%}", f"{false.mean():.0%}")
    if smart_turn_path:
        is_over = smart_turn(smart_turn_path)
        over = np.array(
            [is_over(samples[: round((end + 0.2) * RATE)]) for samples, end, _ in tests]
        )
        row("Smart Turn", f"{over[whole].mean():.0%}", f"{over[~whole].mean():.0%}")


def splits(recognizers):
    calls = [read_audio(one.path, RATE) for one in read_corpus(SHARED / "speech" / "calls")]
    header(f"Of {len(calls)} call clips", "endpoint", "Split")
    for name, recognizer in recognizers.items():
        for endpoint in [0.3, 0.6, "auto"] if name == "first-pass" else ["auto"]:
            count, options = (
                0,
                {
                    "endpoint": endpoint,
                    "revise": endpoint == "auto" and name != "first-pass",
                    "partials": False,
                },
            )
            for samples in calls:
                stream = recognizer.stream(rate=RATE, encoding="f32le", **options)
                events = stream.feed(samples) + stream.finish()
                count += sum(isinstance(each, Final) and bool(each.words) for each in events) > 1
            row(name, endpoint, count)


def _led_in(samples, number):
    """With more of its own quiet first, and when it rises 15 dB above that. None if it has none."""
    quiet, length = samples[: RATE // 10], RATE + number * 997 % RATE
    levels = samples[: len(samples) // _FADE * _FADE].reshape(-1, _FADE).std(axis=1)
    if quiet.std() > levels.max() / 30:
        return None
    start = (levels > max(5.6 * quiet.std(), levels.max() / 30)).argmax() * _FADE
    return np.concatenate((np.resize(quiet, length), samples)), (length + start) / RATE


def onsets(recognizer):
    clips = [_led_in(read_audio(path, RATE), n) for n, (path, _) in enumerate(labelled("clean", 1))]
    clips = [each for each in clips if each]
    header("latency", "Speech reported after, median", "90th percentile", "Within 200 ms")
    for latency in "low", "balanced":
        delays = []
        for samples, start in clips:
            options = {"latency": latency, "revise": False, "speech_started": True}
            stream = recognizer.stream(rate=RATE, encoding="f32le", **options)
            for at in range(0, len(samples), _FADE):
                if any(isinstance(e, SpeechStarted) for e in stream.feed(samples[at:][:_FADE])):
                    break
            delays.append(1000 * (stream.time - start))
        middle, late = np.percentile(delays, (50, 90))
        row(
            latency, f"{middle:.0f} ms", f"{late:.0f} ms", f"{np.mean(np.array(delays) <= 200):.0%}"
        )


def other_sounds(recognizer, count=12):
    header("Sound", f"Of {count} pieces of 5 s, reported as speech", "Given words")
    for name, make in sounds.KINDS.items():
        reported = worded = 0
        for seed in range(count):
            sound = sounds.at_level(make(5, np.random.default_rng(seed)), -25)
            stream = recognizer.stream(rate=RATE, speech_started=True, revise=False)
            events = stream.feed(sounds.pcm(np.pad(sound, (RATE, 0)))) + stream.finish()
            reported += any(isinstance(each, SpeechStarted) for each in events)
            worded += any(isinstance(each, Final) and bool(each.words) for each in events)
        row(name, reported, worded)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=("fit", "ends", "calls", "onsets", "sounds"))
    parser.add_argument("--models", nargs="+", default=[*_WANTED_FALSE_SHARE])
    parser.add_argument("--smart-turn", help="the ONNX file in the pipecat-ai wheel")
    given = parser.parse_args()
    recognizers = {name: Recognizer(name if name == "large" else None) for name in given.models}
    for name, recognizer in recognizers.items() if "fit" in given.parts else ():
        fit(name, recognizer, step=4)
    if "ends" in given.parts:
        measure(recognizers, given.smart_turn)
    if "calls" in given.parts:
        splits(recognizers)
    if "onsets" in given.parts:
        onsets(Recognizer())
    if "sounds" in given.parts:
        other_sounds(Recognizer())


if __name__ == "__main__":
    main()
