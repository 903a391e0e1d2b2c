"""Whether a pause becomes a full stop: at the end of a sentence, and inside one.

Each recording is a whole sentence. It gets a second of silence between two words that touch, at a
random place, and three seconds after its end.
"""

import argparse
from itertools import pairwise

import numpy as np

from streamdp import Recognizer
from streamdp.writing.marks import ends_sentence
from tests.benchmarks.harness import RATE, clips_of, header, row
from tests.speech import finals, run, silence

MODES = {
    "Live": {},
    "Files": {"latency": "accurate"},
    "`revise` off": {"revise": False},
}


def with_pauses(recognizer, clips):
    """Each recording's samples, and the time of the pause inside it."""
    random = np.random.default_rng(0)
    for samples, _ in clips:
        heard = finals(run(recognizer.stream(rate=RATE, revise=False, partials=False), samples))
        places = [a.end for final in heard for a, b in pairwise(final.words) if a.end == b.start]
        if places:
            at = round(random.choice(places) * RATE)
            yield np.concatenate((samples[:at], silence(1), samples[at:], silence(3))), at / RATE


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", default="other")
    recognizer = Recognizer()
    recordings = list(with_pauses(recognizer, clips_of(parser.parse_args().set)))
    header("", "Pauses inside a sentence that get a stop", "Ends of sentences that get one")
    for name, options in MODES.items():
        inside, at_end = [], []
        for samples, pause in recordings:
            events = run(recognizer.stream(rate=RATE, partials=False, **options), samples)
            words = [word for final in finals(events) for word in final.words if word.written]
            before = [word for word in words if word.start < pause + 0.5]
            inside += [ends_sentence(word.written) for word in before[-1:]]
            at_end += [ends_sentence(word.written) for word in words[-1:]]
        row(name, *(f"{100 * np.mean(each):.0f} % of {len(each)}" for each in (inside, at_end)))


if __name__ == "__main__":
    main()
