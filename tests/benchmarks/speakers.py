"""Words under the wrong speaker, outside overlap, and what the labels cost.

The number of people is not given. A conversation has turns of about 3.5 seconds, some overlap, and
one room or telephone line for all voices. The peer is `moonshine-voice` with `identify_speakers`,
on one thread.
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamdp import Final, Recognizer
from streamdp.audio.files import read_audio
from streamdp.events import relabelled
from streamdp.training.conversations import conversation, read_voices
from streamdp.training.corpus import read_corpus
from streamdp.training.degradation import CLEAN, NOISE, ROOM, TELEPHONE
from tests.benchmarks.harness import RATE, header, row
from tests.support import SHARED

SPEECH = SHARED / "speech"
HARMS = ROOM, CLEAN, TELEPHONE, ROOM, CLEAN, ROOM, ROOM, NOISE
MODES = {"files": {"latency": "accurate", "relabel": True}, "live": {}}


def conversations(first, count):
    """Five minutes each, of 2 to 5 of the readers who have half a minute of speech."""
    voices = read_voices(SPEECH / "clean", SPEECH / "other")
    readers = sorted(name for name, samples in voices.items() if len(samples) > 30 * RATE)
    for seed in range(first, first + count):
        random = np.random.default_rng(seed)
        names = random.choice(readers, 2 + seed % 4, replace=False).tolist()
        yield conversation({name: voices[name] for name in names}, 300, HARMS[seed % 8], random)


def meetings():
    lines = [line.split() for line in (SPEECH / "meetings/rttm").read_text().splitlines()]
    for path in sorted((SPEECH / "meetings").glob("*.flac")):
        own = [(float(f[3]), float(f[4]), f[7]) for f in lines if f[1] == path.stem]
        yield read_audio(path, RATE), [(start, start + length, who) for start, length, who in own]


def one_reader():
    clips = [read_audio(each.path, RATE) for each in read_corpus(SPEECH / "punctuated")]
    yield np.concatenate(clips)[: 600 * RATE], [(0, 600, "reader")]


def heard(recognizer, samples, **options):
    """The middle of each word, and its speaker."""
    stream = recognizer.stream(rate=RATE, encoding="f32le", partials=False, **options)
    finals = [e for e in stream.feed(samples) + stream.finish() if isinstance(e, Final)]
    return [((w.start + w.end) / 2, w.speaker) for f in relabelled(finals) for w in f.words]


def moonshine(samples, middles):
    """Its speakers at the times of our words: that of the nearest span."""
    os.environ["MOONSHINE_ORT_SINGLE_THREAD"] = "1"
    import moonshine_voice

    folder = Path(moonshine_voice.__file__).parent / "assets" / "tiny-en"
    options = {"identify_speakers": "true"}
    with moonshine_voice.Transcriber(
        folder, moonshine_voice.ModelArch.TINY, options=options
    ) as peer:
        lines = peer.transcribe_without_streaming(samples.tolist(), RATE).lines
    spans = [span for line in lines for span in line.speaker_spans or ()]

    def speaker(at):
        distances = [max(s.start_time - at, at - s.start_time - s.duration) for s in spans]
        return spans[np.argmin(distances)].speaker_index if spans else 0

    return [(at, speaker(at)) for at in middles]


def errors(words, turns):
    """How many are wrong under the best pairing of numbers with people, and how many count."""
    people = sorted({who for *_, who in turns})
    counts = np.zeros((1 + max((speaker for _, speaker in words), default=0), len(people)))
    for middle, speaker in words:
        if len(talking := {who for start, end, who in turns if start <= middle < end}) == 1:
            counts[speaker, people.index(talking.pop())] += 1
    return np.array([counts.sum() - counts[linear_sum_assignment(-counts)].sum(), counts.sum()])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=["conversations", "meetings", "reader"])
    parser.add_argument("--first", type=int, default=0, help="the first conversation's seed")
    parser.add_argument("--count", type=int, default=8, help="of conversations")
    parser.add_argument("--peer", action="store_true", help="also moonshine-voice, which is slow")
    given, recognizer = parser.parse_args(), Recognizer("large")
    sets = {
        "conversations": conversations(given.first, given.count),
        "meetings": meetings(),
        "reader": one_reader(),
    }
    header("Set", "System", "Words under the wrong speaker", "CPU s per s")
    for name in given.sets:
        totals, seconds = {}, 0
        for samples, turns in sets[name]:
            seconds += len(samples) / RATE
            for system in [*MODES, "moonshine-voice"] if given.peer else [*MODES]:
                began = time.process_time()
                if system in MODES:
                    words = heard(recognizer, samples, speakers=True, **MODES[system])
                else:
                    words = moonshine(samples, [middle for middle, _ in words])
                cpu = time.process_time() - began
                totals[system] = totals.get(system, 0) + np.append(errors(words, turns), cpu)
        for system, (wrong, count, cpu) in totals.items():
            row(name, system, f"{100 * wrong / count:.1f} % of {count:.0f}", f"{cpu / seconds:.3f}")


if __name__ == "__main__":
    main()
