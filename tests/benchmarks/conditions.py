"""Speech as it is really recorded, beside `moonshine-voice`; lone words; and sounds without speech.

Everything is live: 100 ms of audio at a time, at `balanced`. The peer takes most of the time.
For a quick run, use `--clips 3`, or `--no-peer --clips 16`.
"""

import argparse
import itertools

import numpy as np
import soxr

from streamdp import Recognizer
from streamdp.training.scoring import leaderboard_normaliser, summed, word_errors
from tests import sounds
from tests.benchmarks import peers
from tests.benchmarks.harness import RATE, clips_of, header, row
from tests.speech import finals, run, text

PIECE = RATE // 10
PEER = "`moonshine-voice`"
ENDPOINT = 0.6
DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
GRAMMARS = {"No grammar": None, "Yes or no": ["yes", "no"], "A digit": DIGITS}


def level_of(samples):
    return 20 * np.log10(samples.std())


def pause(seconds):
    return np.zeros(round(seconds * RATE))


def through_telephone(samples):
    hertz = np.fft.rfftfreq(len(samples), 1 / RATE)
    band = np.fft.irfft(np.fft.rfft(samples) * ((hertz > 300) & (hertz < 3400)), len(samples))
    return soxr.resample(soxr.resample(band, RATE, 8000), 8000, RATE)


def in_room(samples, random):
    """Half a second of reverberation, 3 dB below the direct sound."""
    echoes = random.normal(size=RATE // 2) * 1000 ** -np.linspace(0, 1, RATE // 2)
    size = len(samples) + len(echoes)
    response = 1 + 0.7 * np.fft.rfft(echoes / np.linalg.norm(echoes), size)
    heard = np.fft.irfft(np.fft.rfft(samples, size) * response, size)
    return sounds.at_level(heard, level_of(samples))


def under(kind, decibels):
    def mix(x, other, random):
        return x + sounds.at_level(kind(len(x) / RATE, random), level_of(x) - decibels)

    return mix


def after_music(x, other, random):
    return sounds.at_level(sounds.music(8, random), -20), x


def after_talker(decibels):
    def follow(x, other, random):
        first = np.concatenate((sounds.at_level(other[-10 * RATE :], -22), pause(0.3)))
        return first, sounds.at_level(x, -22 - decibels)

    return follow


CONDITIONS = {
    "Plain": lambda x, other, random: x,
    "−65 dBFS": lambda x, other, random: sounds.at_level(x, -65),
    "30 dB below the talker before": after_talker(30),
    "After another voice": after_talker(0),
    "After music": after_music,
    "Inverted stereo": lambda x, other, random: np.stack((x, -x), axis=1),
    "Noise 10 dB down": under(sounds.hiss, 10),
    "Music 10 dB down": under(sounds.music, 10),
    "A room": lambda x, other, random: in_room(x, random),
    "Telephone band": lambda x, other, random: through_telephone(x),
}
"""Each gives the samples, or a lead-in whose words are not counted and then the samples."""


def ours(recognizer, revise):
    def hear(samples, since=0.0):
        channels = samples.shape[1] if samples.ndim == 2 else 1
        stream = recognizer.stream(rate=RATE, channels=channels, revise=revise, partials=False)
        found = finals(run(stream, sounds.pcm(samples).ravel(), PIECE * channels))
        return " ".join(w.word for final in found for w in final.words if w.end > since)

    return hear


def peer():
    """It takes one channel, so it gets the first."""
    hear = peers.moonshine_live()
    return lambda x, since=0.0: hear(sounds.pcm(x[:, 0] if x.ndim == 2 else x), since)


def errors(said, heard, with_lead_in):
    """A line of the peer's may begin with the lead-in's words, which must not count against it."""
    words = heard.split()
    skips = range(len(words) + 1) if with_lead_in else [0]
    return min((word_errors(said, " ".join(words[n:])) for n in skips), key=lambda e: e.total)


def conditions(systems, clips, others, names):
    normal = leaderboard_normaliser()
    header("Word errors", *systems)
    for name in names:
        counts = {system: [] for system in systems}
        for seed, ((samples, said), other) in enumerate(zip(clips, itertools.cycle(others))):
            made = CONDITIONS[name](samples, other, np.random.default_rng(seed))
            lead_in, samples = made if isinstance(made, tuple) else (made[:0], made)
            for system, hear in systems.items():
                heard = hear(np.concatenate((lead_in, samples)), len(lead_in) / RATE)
                with_lead_in = len(lead_in) > 0 and system == PEER
                counts[system].append(errors(normal(said), normal(heard), with_lead_in))
        row(name, *(f"{summed(found).percent:.1f} %" for found in counts.values()))


def lone_words(systems, digits):
    def in_hiss(x, random):
        padded = np.pad(x, RATE)
        return padded + sounds.at_level(sounds.hiss(len(padded) / RATE, random), level_of(x) - 25)

    header(f"Of {len(digits)} lone digits, those that give no word", *systems)
    for name, make in {"As recorded": lambda x, random: x, "Amid hiss": in_hiss}.items():
        made = [make(x, np.random.default_rng(seed)) for seed, x in enumerate(digits)]
        row(name, *(sum(not hear(x).strip() for x in made) for hear in systems.values()))


def without_speech(seconds):
    """Each kind of sound in turn, at any level, with pauses; every other one by telephone."""
    random, parts = np.random.default_rng(0), []
    for kind in itertools.islice(itertools.cycle(sounds.KINDS.values()), round(seconds / 10)):
        length = random.uniform(7, 10)
        sound = sounds.at_level(kind(length, random), random.uniform(-45, -15))
        sound = np.concatenate((sound, pause(10 - length)))
        sound += sounds.at_level(random.normal(size=len(sound)), random.uniform(-90, -55))
        parts.append(through_telephone(sound) if random.random() < 0.5 else sound)
    return np.concatenate(parts)


def non_speech(recognizer, systems, revisions, seconds):
    samples = without_speech(seconds)
    header(f"Words in {seconds:.0f} s without speech", *systems)
    for name, grammar in GRAMMARS.items():
        heard = [
            text(run(stream, sounds.pcm(samples), PIECE))
            for revise in revisions
            for stream in [recognizer.stream(rate=RATE, revise=revise, grammar=grammar)]
        ]
        others = list(systems.values())[len(revisions) :]
        counts = [len(words.replace("[unk]", "").split()) for words in heard]
        row(name, *counts, *("" if grammar else len(hear(samples).split()) for hear in others))


def end_of_speech(samples):
    """When the last 20 ms ends that is within 25 dB of the loud ones."""
    power = (samples[: len(samples) // 320 * 320].reshape(-1, 320) ** 2).mean(axis=1)
    return 0.02 * (np.flatnonzero(power > np.percentile(power, 95) * 10**-2.5)[-1] + 1)


def final_after(recognizer, samples, end):
    """Seconds of audio from `end` to the final that covers it, and the words that come later."""
    stream, piece, wait, later = recognizer.stream(rate=RATE, revise=False), RATE // 50, None, 0
    for at in range(0, len(samples), piece):
        for final in finals(stream.feed(sounds.pcm(samples[at : at + piece]))):
            later += sum(word.start > end + 0.2 for word in final.words)
            if wait is None and final.end > end - 0.2:
                wait = (at + piece) / RATE - end
    later += sum(word.start > end + 0.2 for one in finals(stream.finish()) for word in one.words)
    return wait or len(samples) / RATE - end, later


def faint_voice(recognizer, clips, others):
    late = ENDPOINT + 0.5
    columns = "Median wait for the final", f"Over {late} s", "Over 4 s", "Its words are given"
    header("A voice behind the talker, for 6 s after them", *columns)
    for decibels in None, 15, 20, 25, 30:
        found = []
        for number, (near, _) in enumerate(clips):
            samples = np.concatenate((near, pause(6)))
            if decibels:
                far = np.resize(others[number % len(others)], len(samples))
                samples += sounds.at_level(far, level_of(near) - decibels)
            found.append(final_after(recognizer, samples, end_of_speech(near)))
        waits, words = np.array(found).T
        shares = (f"{flags.mean():.0%}" for flags in (waits > late, waits > 4, words > 0))
        row(f"{decibels} dB down" if decibels else "None", f"{np.median(waits):.2f} s", *shares)


def some(name, count):
    """Evenly spread over the set."""
    clips = clips_of(name)
    chosen = np.linspace(0, len(clips) - 1, min(count or len(clips), len(clips))).astype(int)
    return [(clips[number][0] / 32768, clips[number][1]) for number in chosen]


def main():
    parts = "conditions", "digits", "non-speech", "endpoint"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of conditions' names")
    parser.add_argument("--clips", type=int, help="of `clean`; the other parts shrink to match")
    parser.add_argument("--revise", nargs="+", choices=("on", "off"), default=("on", "off"))
    parser.add_argument("--no-peer", action="store_true")
    options, recognizer = parser.parse_args(), Recognizer()
    revisions = [choice == "on" for choice in options.revise]
    systems = {f"`revise` {choice}": ours(recognizer, choice == "on") for choice in options.revise}
    if not options.no_peer:
        systems[PEER] = peer()
    clips = some("clean", options.clips)
    others = [samples for samples, _ in some("other", None) if len(samples) > 8 * RATE]
    if "conditions" in options.parts:
        names = [name for name in CONDITIONS if any(part in name for part in options.only)]
        conditions(systems, clips, others, names)
    if "digits" in options.parts:
        lone_words(systems, [x for x, _ in some("digits", options.clips and 3 * options.clips)])
    if "non-speech" in options.parts:
        non_speech(recognizer, systems, revisions, min(600, 15 * (options.clips or 40)))
    if "endpoint" in options.parts:
        faint_voice(recognizer, clips, others)


if __name__ == "__main__":
    main()
