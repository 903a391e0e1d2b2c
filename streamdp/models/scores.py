"""A model with no acoustic part, for clients that send the scores of their own CTC network."""

from functools import partial

from streamdp.acoustic.frames import AcousticModel
from streamdp.language.tokens import Tokens
from streamdp.models.folder import ModelFolder
from streamdp.models.kinds import Acoustics, Backend, Traits
from streamdp.models.progress import Progress, silent
from streamdp.search.ctc import CtcSearch

FRAME_SECONDS = 0.02
"""The time that a row of scores stands for, unless the build or the client says otherwise."""

TRAITS = Traits("scores", penalties=("blank_penalty", "boundary_penalty"), has_ctc_scores=True)


def convert(source: None, tokens: Tokens, progress: Progress = silent) -> Acoustics:
    return Acoustics(TRAITS, tokens, FRAME_SECONDS)


def attach(folder: ModelFolder, tokens: Tokens, progress: Progress) -> Backend:
    return ctc_backend(None, tokens)


def ctc_backend(acoustic: AcousticModel | None, tokens: Tokens) -> Backend:
    inputs = ("audio", "scores") if acoustic else ("scores",)
    return Backend(acoustic, dict.fromkeys(inputs, partial(CtcSearch, tokens)))
