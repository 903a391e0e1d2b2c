"""Small jobs that between them run every kernel that a model's streams can reach.

Those that share no kernel can be compiled side by side.
"""

from collections.abc import Callable

import numpy as np

from streamdp.acoustic.frames import NO_FRAMES, Frames, regular_times, score_whole
from streamdp.events import Word
from streamdp.kernels.compiling import Floats
from streamdp.language.automaton import LanguageModel, pack
from streamdp.language.confusions import unit_table
from streamdp.language.network import Network
from streamdp.language.tokens import Tokens
from streamdp.language.tree import Pronunciation
from streamdp.lattice.rescore import rescore
from streamdp.lattice.result import simple, summarise
from streamdp.models.model import Model
from streamdp.options import AudioInput, ScoresInput, StreamOptions
from streamdp.recognition.stream import Stream
from streamdp.search.alignment import Channel, align
from streamdp.search.ctc import CtcSearch
from streamdp.search.interface import StreamStats
from streamdp.search.settings import Settings
from streamdp.vocabulary.choice import plain_vocabulary, prepare

_NOISE_SECONDS = 0.5


def ctc_search() -> None:
    """A kernel depends on the types of its arrays alone, so one word stands in for any model."""
    lm = LanguageModel(["a"], pack([{0: (0.0, 0)}], [0.0]), 0)
    network = Network.build(lm, [[Pronunciation((1,))]])
    search = CtcSearch(Tokens(["<blank>", "a"], 0, None, "phones"), network, Settings())
    scores = np.log(np.array([[0.1, 0.9]], np.float32))
    search.step(Frames(scores, regular_times(0, 1, 0.02), np.ones(1, np.bool_)), StreamStats())
    search.partial(NO_FRAMES)
    search.finish()


def word_graph() -> None:
    summarise(
        simple([Word("word", 0.0, 1.0)]),
        nbest=2,
        graph=True,
        calibration=Settings().calibration,
        posterior_scale=1.0,
        beam=1.0,
        density=1.0,
    )


def acoustic_model(model: Model) -> None:
    if model.acoustic is not None:
        score_whole(model.acoustic.scorer("balanced"), _noise(model.acoustic.rate))


def second_pass(model: Model) -> None:
    if model.reviser is not None:
        model.reviser.warm_up(plain_vocabulary(model))


def phone_search(model: Model) -> None:
    if "phones" in model.searches:
        _search_nothing(model, "phones")
        model.network.labels(0)
        tokens = model.tokens
        channel = Channel.of(tokens, unit_table(len(tokens.names), tokens.blank))
        align(channel, [], np.zeros((1, len(tokens.names)), np.float32))


def phrases(model: Model) -> None:
    prepare(model)


def first_pass(model: Model) -> None:
    """Whatever the jobs above have left of the model's first kind of input."""
    if model.rescoring_lm is not None:
        rescore(simple([Word("word", 0.0, 1.0)]), model.rescoring_lm)
    model = model.first_pass
    _search_nothing(model, next(iter(model.searches)))
    if model.traits.has_ctc_scores:
        width = len(model.tokens.names)
        stream = Stream(model, StreamOptions(input=ScoresInput(), nbest=2))
        stream.feed(np.log(0.99 * np.eye(1, width, model.tokens.blank) + 0.01 / width))
        stream.finish()
    elif model.acoustic is not None:
        rate = model.acoustic.rate
        stream = Stream(model, StreamOptions(input=AudioInput(rate=rate), revise=False))
        stream.feed(_noise(rate))
        stream.finish()


def _search_nothing(model: Model, kind: str) -> None:
    search = model.searches[kind](model.network, model.settings)
    search.partial(NO_FRAMES)
    search.finish()


def _noise(rate: int) -> Floats:
    """A chirp that folds over and over. Importing NumPy's generators would take longer."""
    return (0.07 * np.sin(np.arange(int(_NOISE_SECONDS * rate)) ** 2.0)).astype(np.float32)


WITHOUT_MODEL: dict[str, Callable[[], None]] = {
    job.__name__: job for job in (ctc_search, word_graph)
}
WITH_MODEL: dict[str, Callable[[Model], None]] = {
    job.__name__: job for job in (second_pass, phone_search, acoustic_model, phrases, first_pass)
}
