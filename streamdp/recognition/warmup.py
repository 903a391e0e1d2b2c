"""Runs the kernels that a model's streams can reach, so that none compiles in mid-speech."""

import sys

import numpy as np

from streamdp.events import Word
from streamdp.kernels.compiling import awaits_caching
from streamdp.language.confusions import unit_table
from streamdp.lattice.rescore import rescore
from streamdp.lattice.result import simple, summarise
from streamdp.models.model import Model
from streamdp.models.progress import Progress, done_by_child, to_parent
from streamdp.options import AudioInput, ScoresInput, StreamOptions
from streamdp.recognition.segment import NO_FRAMES
from streamdp.recognition.stream import Stream
from streamdp.search.alignment import Channel, align
from streamdp.search.trace import open_segment
from streamdp.vocabulary.choice import prepare


def load_usual_kernels(model: Model, progress: Progress) -> None:
    """Those for the model's first kind of input. The first use on a machine compiles all."""
    if awaits_caching(open_segment):  # Every search needs that one.
        done_by_child(__name__, model.folder.path, progress)
    _run_usual(model, progress)


def load_all_kernels(model: Model, progress: Progress) -> None:
    """For a server, where one client's first use would hold up the others."""
    load_usual_kernels(model, progress)
    _run_others(model, progress)


def _run_others(model: Model, progress: Progress) -> None:
    progress("Compiling for phones and phrases", None)
    for kind in model.searches:
        _search_nothing(model, kind)
    if "phones" in model.searches:
        _align_a_word(model)
    prepare(model)


def _run_usual(model: Model, progress: Progress) -> None:
    progress("Compiling the search", None)
    _search_nothing(model, next(iter(model.searches)))
    if "scores" in model.searches:
        width = len(model.tokens.names)
        stream = Stream(model, StreamOptions(input=ScoresInput(), nbest=2))
        stream.feed(np.log(0.99 * np.eye(1, width, model.tokens.blank) + 0.01 / width))
        stream.finish()
    progress("Compiling the word graph", None)
    lattice = simple([Word("word", 0.0, 1.0)])
    if model.second_pass is not None:
        lattice = rescore(lattice, model.second_pass)
    calibration = model.settings.calibration
    summarise(
        lattice,
        nbest=2,
        graph=True,
        calibration=calibration,
        posterior_scale=1.0,
        beam=1.0,
        density=1.0,
    )
    if model.acoustic is not None:
        progress("Compiling the acoustic model", None)
        rate = model.acoustic.rate
        stream = Stream(model, StreamOptions(input=AudioInput(rate=rate)))
        stream.feed(np.random.default_rng(0).normal(0, 0.05, rate).astype(np.float32))
        stream.finish()


def _search_nothing(model: Model, kind: str) -> None:
    search = model.searches[kind](model.network, model.settings)
    search.partial(NO_FRAMES)
    search.finish()


def _align_a_word(model: Model) -> None:
    tokens = model.tokens
    channel = Channel.of(tokens, unit_table(len(tokens.names), tokens.blank))
    align(channel, [], np.zeros((1, len(tokens.names)), np.float32))


if __name__ == "__main__":
    for run in _run_usual, _run_others:
        run(Model(sys.argv[1]), to_parent)
