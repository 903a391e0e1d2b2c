"""Decoding phone lattices, and learning edit costs: `python -m tests.benchmarks.phones [PART...]`.

The parts are `decoding`, `length`, `learning` and `pronunciations`.
"""

import sys
import time
from functools import cache, partial

from streamdp.events import Final
from streamdp.language.confusions import CONTEXTS, unit_table
from streamdp.language.network import Network
from streamdp.models.costs import UNIT_PROBABILITY
from streamdp.models.default import default_model
from streamdp.options import PhoneSegment, PhonesInput, StreamOptions
from streamdp.recognition.inputs import open_source
from streamdp.recognition.recording import open_recording
from streamdp.recognition.segmenter import first_pass_events
from streamdp.search.interface import StreamStats
from streamdp.search.levels import LevelSearch
from streamdp.training.corpus import read_corpus
from streamdp.training.phones.defaults import unlearned_model
from streamdp.training.phones.examples import read_examples, recognise_phones
from streamdp.training.phones.learning import learn
from streamdp.training.scoring import summed, word_errors
from streamdp.training.tuning import run_trial, score_corpus
from streamdp.vocabulary.choice import Vocabulary
from tests.benchmarks.harness import header, row
from tests.support import SHARED

PAPER = {"0-0": (124, 598, 592, 595), "1-0": (124, 383, 346, 348), "1-1": (124, 134, 133, 134)}
"""Sentences with one best alignment in Hanna et al.'s figure 2, also out of 624."""
MODEL = default_model()


@cache
def lattices(name, candidates):
    """(segments, words, seconds) for each recording."""
    found = []
    for one in read_corpus(SHARED / "speech" / name):
        with open_recording(one.path, {}) as recording:
            segments = list(recognise_phones(MODEL, recording, candidates))
            found.append((segments, one.text, recording.seconds))
    return found


def decode(recordings, new_search=MODEL.searches["phones"]):
    """Word errors, and times faster than real time from segments to finals with word graphs."""
    options, errors = StreamOptions(input=PhonesInput(), partials=False), []
    vocabulary, cpu_seconds = Vocabulary(MODEL.network, MODEL.settings), 0.0
    for segments, said, _ in recordings:
        began, stats = time.process_time(), StreamStats()
        source = open_source(MODEL, options, stats)
        blocks = source.feed(segments)
        events = first_pass_events(new_search, vocabulary, options, source, blocks, stats)
        cpu_seconds += time.process_time() - began
        heard = " ".join(event.text for event in events if isinstance(event, Final))
        errors.append(word_errors(said, heard))
    seconds = sum(seconds for _, _, seconds in recordings)
    return f"{summed(errors).percent:.1f} %", f"{seconds / cpu_seconds:.0f} ×"


def bare(recordings, marks):
    """Without times, and perhaps without word boundaries."""
    return [
        (
            [PhoneSegment(s.candidates) for s in segments if marks or s.candidates[0][0] != "|"],
            *rest,
        )
        for segments, *rest in recordings
    ]


def decoding():
    tokens = MODEL.tokens
    table = unit_table(len(tokens.names), tokens.blank, UNIT_PROBABILITY)
    unit = partial(LevelSearch, tokens, table, weigh_variants=False)
    string, lattice = lattices("clean", 1), lattices("clean", 5)
    decode(string[:1])
    header("`clean`", "Errors, learned costs", "Speed", "Errors, unit costs", "Speed")
    for name, recordings in {
        "Best string": string,
        "Lattice of up to 5": lattice,
        "Best string, no times": bare(string, True),
        "Best string, no times or word boundaries": bare(string, False),
    }.items():
        row(name, *decode(recordings), *decode(recordings, unit))


def length():
    """One untimed stream without a pause: the same recordings, ever more times over."""
    part = bare(lattices("clean", 1)[:8], True)
    segments = [each for own, _, _ in part for each in (*own, PhoneSegment([("|", 0.0)]))]
    said, seconds = " ".join(text for _, text, _ in part), sum(s for _, _, s in part)
    decode(part[:1])
    header("Phones in one stream", "Errors", "Speed")
    for times in (1, 4, 16):
        row(
            f"{len(segments) * times:,}",
            *decode([(segments * times, f"{said} " * times, seconds * times)]),
        )


def learning():
    examples = read_examples(SHARED / "speech" / "learn", MODEL, print)
    header(f"Unique alignments of {len(examples)}", "By iteration", "End", "Constant", "The paper")
    for context in CONTEXTS:
        run = learn(examples, MODEL.tokens, context)
        unique = ", ".join(str(each.sentences[0]) for each in run.iterations)
        row(context, unique, run.ending, run.confidence, ", ".join(map(str, PAPER[context])))


def pronunciations():
    """Audio, scored once and searched with and without what was learned."""
    pronounce = unlearned_model().pronouncer.known
    networks = Network.build(MODEL.lm, [pronounce(word) for word in MODEL.lm.words]), MODEL.network
    header("Audio", "Errors, dictionary and G2P variants", "With learned pronunciations")
    for name in ("clean", "other", "calls"):
        scored = score_corpus(MODEL, read_corpus(SHARED / "speech" / name), {}, print)
        trials = [run_trial(MODEL, Vocabulary(each, MODEL.settings), scored) for each in networks]
        row(f"`{name}`", *(f"{trial.errors.percent:.1f} %" for trial in trials))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("decoding", "length", "learning", "pronunciations"):
        globals()[part]()
