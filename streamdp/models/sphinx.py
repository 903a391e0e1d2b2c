"""CMU Sphinx models: Gaussian mixtures score the senones, and the HMM search reads them."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import msgspec
import numpy as np

from streamdp.acoustic.sphinx.files import SphinxFiles, read_folder
from streamdp.acoustic.sphinx.mean import Sketch, sketch_of
from streamdp.acoustic.sphinx.mixtures import NATS_PER_COST, Mixtures, pack_mixtures
from streamdp.acoustic.sphinx.params import Params
from streamdp.acoustic.sphinx.scorer import Sphinx
from streamdp.errors import ModelError
from streamdp.language.tokens import Tokens
from streamdp.models.folder import ModelFolder
from streamdp.models.kinds import Acoustics, Backend
from streamdp.models.packaged import SPHINX_ENGLISH
from streamdp.search.hmm.fans import Fans, Inventory, build_fans
from streamdp.search.hmm.search import hmm_search

SETTINGS = {
    "lm_weight": 9.0,
    "beam": 100.0,
    "word_beam": 50.0,
    "max_active": 4000,
    "graph_beam": 60.0,
    "posterior_scale": 0.1,
}
"""Gaussians count each sound many times over, so all weights are about ten times a CTC model's."""
SMALL_VOCABULARY = {}


def convert(source: str | Path, tokens: Tokens | None) -> Acoustics:
    if tokens is not None:
        raise ModelError("a Sphinx model lists its own phones: leave out --tokens")
    files = read_folder(SPHINX_ENGLISH.path() if str(source) == "sphinx" else Path(source))
    params = files.params
    return Acoustics(
        "sphinx",
        Tokens(files.definition.phones, files.silence, None, "phones"),
        params.hop / params.samprate,
        _arrays(files),
        msgspec.to_builtins(params),
        SETTINGS,
        SMALL_VOCABULARY,
    )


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


def attach(folder: ModelFolder, tokens: Tokens) -> Backend:
    arrays: Mapping[str, np.ndarray] = folder.arrays("acoustic")
    fans = Fans(*(arrays[name] for name in Fans._fields))
    acoustic = Sphinx(
        msgspec.convert(folder.manifest["acoustic"]["config"], Params),
        arrays["projection"],
        Mixtures(*(arrays[name] for name in Mixtures._fields)),
        Sketch(*(arrays[name] for name in Sketch._fields)),
        arrays["phone_senones"],
        fans.fillers,
    )
    return Backend(acoustic, {"audio": partial(hmm_search, fans, NATS_PER_COST)})
