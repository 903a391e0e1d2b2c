"""Word times against pocketsphinx's forced alignment of the true words.

Only words that we got right count. A recording with a word that its dictionary lacks is left out.
"""

import argparse
import re
from difflib import SequenceMatcher

import numpy as np
import pocketsphinx

from streamdp import Recognizer
from tests.benchmarks.harness import RATE, clips_of, header, row
from tests.speech import finals, run


def aligned(clips):
    """Each recording's samples, with (word, start, end) for each of its words."""
    decoder = pocketsphinx.Decoder(samprate=RATE, loglevel="FATAL", bestpath=False)
    for samples, said in clips:
        if all(map(decoder.lookup_word, said.lower().split())):
            decoder.set_align_text(said.lower())
            decoder.start_utt()
            decoder.process_raw(samples.tobytes(), full_utt=True)
            decoder.end_utt()
            spoken = (each for each in decoder.seg() or () if each.word[0].isalpha())
            yield (
                samples,
                [
                    (
                        re.sub(r"\(\d+\)", "", each.word),
                        each.start_frame / 100,
                        (each.end_frame + 1) / 100,
                    )
                    for each in spoken
                ],
            )


def matched(truth, words):
    names = [word for word, _, _ in truth], [word.word for word in words]
    for first, ours, size in SequenceMatcher(None, *names, autojunk=False).get_matching_blocks():
        yield from zip(truth[first : first + size], words[ours : ours + size], strict=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", default=["clean", "other"])
    options, recognizer = parser.parse_args(), Recognizer()
    header("Set", "`revise`", "Words", "Error of starts, 50 / 90 %", "Of ends")
    for name in options.sets:
        recordings = list(aligned(clips_of(name)))
        for revise in True, False:
            errors = []
            for samples, truth in recordings:
                events = run(recognizer.stream(rate=RATE, revise=revise, partials=False), samples)
                words = [word for final in finals(events) for word in final.words]
                errors += [(w.start - t[1], w.end - t[2]) for t, w in matched(truth, words)]
            spreads = 1000 * np.percentile(np.abs(errors), [50, 90], axis=0).T
            cells = ("{:.0f} / {:.0f} ms".format(*spread) for spread in spreads)
            row(f"`{name}`", "On" if revise else "Off", f"{len(errors):,}", *cells)


if __name__ == "__main__":
    main()
