"""A model with no acoustic part, for clients that send the scores of their own CTC network."""

from functools import partial

from streamdp.language.tokens import Tokens
from streamdp.models.folder import ModelFolder
from streamdp.models.kinds import Acoustics, Backend
from streamdp.search.ctc import CtcSearch

FRAME_SECONDS = 0.02
"""Unless the build or the client says otherwise."""

SPELT_SETTINGS = {"boundary_penalty": 20.0, "word_bonus": 1.0}
"""For letters and word pieces, where a missing boundary is nearly always another word."""


def convert(source: None, tokens: Tokens) -> Acoustics:
    settings = {} if tokens.kind == "phones" else SPELT_SETTINGS
    return Acoustics("scores", tokens, FRAME_SECONDS, settings=settings)


def attach(folder: ModelFolder, tokens: Tokens) -> Backend:
    return Backend(None, {"scores": partial(CtcSearch, tokens)})
