"""CMU Sphinx models: Gaussian mixtures score the senones, and the HMM search reads them."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from streamdp.acoustic.sphinx.files import SphinxFiles, read_folder
from streamdp.acoustic.sphinx.mean import Sketch, sketch_of
from streamdp.acoustic.sphinx.mixtures import NATS_PER_COST, Mixtures, pack_mixtures
from streamdp.acoustic.sphinx.params import Params
from streamdp.acoustic.sphinx.scorer import Sphinx
from streamdp.errors import ModelError
from streamdp.language.tokens import Tokens
from streamdp.models.folder import Arrays, ModelFolder
from streamdp.models.kinds import Acoustics, Backend, Traits
from streamdp.models.packaged import SPHINX_ENGLISH
from streamdp.models.progress import Progress, silent
from streamdp.search.hmm.fans import Fans, Inventory, build_fans
from streamdp.search.hmm.search import hmm_search

SETTINGS = {
    "lm_weight": 9.5,
    "word_bonus": -7.0,
    "silence_penalty": 2.0,
    "garbage_penalty": 6.0,
    "beam": 95.0,
    "word_beam": 55.0,
    "max_active": 8000,
    "dominance_margin": 10.0,
    "graph_beam": 80.0,
    "posterior_scale": 0.1,
}
"""Fitted for the English model on training speech. Gaussians count each sound many times over, so
weights and beams are about ten times a CTC model's."""
SMALL_VOCABULARY = {"beam": 140.0, "word_beam": 90.0}
"""Few words leave room for wider beams."""
TRAITS = Traits(
    "sphinx", SETTINGS, SMALL_VOCABULARY, penalties=("silence_penalty",), needs_finite_grammars=True
)


def convert(source: str | Path, tokens: Tokens | None, progress: Progress = silent) -> Acoustics:
    if tokens is not None:
        raise ModelError("a Sphinx model lists its own phones: leave out --tokens")
    files = read_folder(SPHINX_ENGLISH.path() if str(source) == "sphinx" else Path(source))
    params, phones = files.params, Tokens(files.definition.phones, files.silence, None, "phones")
    frame_seconds = params.hop / params.samprate
    return Acoustics(TRAITS, phones, frame_seconds, _arrays(files), msgspec.to_builtins(params))


def _arrays(files: SphinxFiles) -> dict[str, np.ndarray]:
    """The senones are renumbered here, so that those of a codebook are neighbours."""
    definition, order = files.definition, np.argsort(files.codebooks, kind="stable")
    senones, fillers = np.argsort(order)[definition.senones], [files.silence, *files.noises]
    inventory = Inventory(
        senones, definition.matrices, files.transitions, definition.triphones, fillers
    )
    mixtures = pack_mixtures(
        files.means, files.variances, files.weights[order], files.codebooks[order]
    )
    plain = definition.senones[: len(definition.phones)].ravel()
    sketch = sketch_of(files.means, files.variances, files.weights[plain], files.codebooks[plain])
    return {
        **sketch._asdict(),
        **build_fans(inventory, len(order) + len(definition.phones))._asdict(),
        **mixtures._asdict(),
        "projection": np.concatenate(files.streams).T,
        "phone_senones": senones[: len(definition.phones)],
    }


def load(arrays: Arrays, config: Mapping[str, Any]) -> Sphinx:
    return Sphinx(
        msgspec.convert(config, Params),
        arrays["projection"],
        Mixtures(*(arrays[name] for name in Mixtures._fields)),
        Sketch(*(arrays[name] for name in Sketch._fields)),
        arrays["phone_senones"],
        arrays["fillers"],
    )


def attach(folder: ModelFolder, tokens: Tokens, progress: Progress) -> Backend:
    arrays = folder.arrays("acoustic")
    fans = Fans(*(arrays[name] for name in Fans._fields))
    acoustic = load(arrays, folder.manifest["acoustic"]["config"])
    return Backend(acoustic, {"audio": partial(hmm_search, fans, NATS_PER_COST)})
