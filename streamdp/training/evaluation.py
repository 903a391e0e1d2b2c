"""Word errors, speed and search effort on a corpus."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from streamdp.events import Final, Notice
from streamdp.language.text.languages import lowered
from streamdp.lattice.wordgraph import WordGraph
from streamdp.models.model import Model
from streamdp.options import StreamOptions, parse
from streamdp.recognition.recording import open_recording
from streamdp.recognition.stream import SteppedStream
from streamdp.recognizer import decode
from streamdp.search.interface import StreamStats
from streamdp.training.corpus import Utterance
from streamdp.training.scoring import Errors, counts_characters, summed, word_errors


class Outcome(NamedTuple):
    utterance: Utterance
    heard: str
    errors: Errors
    graph_errors: int
    stats: StreamStats
    cpu_seconds: float
    notices: list[Notice]


def judge(
    model: Model,
    utterance: Utterance,
    fields: Mapping[str, Any],
    normalise: Callable[[str], str] = str,
) -> Outcome:
    """The graphs are judged on the words as they are: a path cannot be normalised."""
    with open_recording(utterance.path, {"partials": False, **fields}) as recording:
        chunks = list(recording.chunks)
        began = time.thread_time()
        stream = SteppedStream(model, parse(recording.fields, StreamOptions))
        stream.stats.count_trees = True
        events = list(decode(stream, chunks))
        cpu_seconds = time.thread_time() - began - stream.stats.counting_seconds
        notices = recording.notices + [event for event in events if isinstance(event, Notice)]
    finals = [event for event in events if isinstance(event, Final)]
    heard = " ".join(final.text for final in finals if final.text)
    said = lowered(utterance.text, model.language)  # Turkish has its own rule for I.
    errors = word_errors(normalise(said), normalise(lowered(heard, model.language)))
    oracle = WordGraph(finals).oracle(said).errors
    return Outcome(utterance, heard, errors, oracle, stream.stats, cpu_seconds, notices)


def report(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """The totals. Rates are fractions, not percentages."""
    errors = summed(outcome.errors for outcome in outcomes)
    words, stats = max(errors.words, 1), [outcome.stats for outcome in outcomes]
    frames = max(sum(one.frames for one in stats), 1)
    seconds = sum(one.seconds for one in stats)
    cpu_seconds = sum(outcome.cpu_seconds for outcome in outcomes)
    by_character = counts_characters(outcome.utterance.text for outcome in outcomes)
    return {
        "utterances": len(outcomes),
        "unit": "character" if by_character else "word",
        **({"character_error_rate": errors.total / words} if by_character else {}),
        **errors._asdict(),
        "errors": errors.total,
        "word_error_rate": errors.total / words,
        "graph_word_error_rate": sum(outcome.graph_errors for outcome in outcomes) / words,
        "graph_density": sum(one.graph_arcs for one in stats) / words,
        "states_per_frame": sum(one.states for one in stats) / frames,
        "arcs_per_frame": sum(one.arcs for one in stats) / frames,
        "trees_per_frame": sum(one.trees for one in stats) / frames,
        "input_seconds": seconds,
        "cpu_seconds": cpu_seconds,
        "real_time_factor": cpu_seconds / seconds if seconds else 0.0,
    }
