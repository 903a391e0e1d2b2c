"""Models that `streamdp enroll` makes from recorded takes, of whole labels or of phones."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.templates import Features, Projection
from streamdp.errors import ModelError
from streamdp.kernels.compiling import Floats
from streamdp.language.tokens import Tokens
from streamdp.models.costs import phone_search
from streamdp.models.folder import Arrays, ModelFolder
from streamdp.models.kinds import Backend, Traits
from streamdp.models.parts import json_array, read_json_array
from streamdp.models.phone_templates import PhoneTemplates
from streamdp.models.progress import Progress
from streamdp.search.templates.bank import Cluster, References, Template
from streamdp.search.templates.search import TemplateSearch
from streamdp.search.templates.two_level import Speedups

VERSION = 1
"""The version of the features and the arrays. Takes of different versions cannot be compared."""

SETTINGS = {
    "lm_weight": 0.5,
    "garbage_penalty": 1.0,
    "beam": 20.0,
    "word_beam": 8.0,
    "max_active": 150,
    "graph_beam": 20.0,
    "posterior_scale": 0.25,
    "calibration": (0.82, 1.35),
    "segment_seconds": 20.0,
}
"""The settings of a model of labels, chosen on words cut from LibriSpeech training speech."""
PHONE_SETTINGS = {"word_bonus": 0.0}
"""A model of phone templates has the default model's settings, but for these."""
TRAITS = Traits("templates", SETTINGS, needs_finite_grammars=True)


class Take(NamedTuple):
    label: str
    digest: str
    """A hash of its samples, so that it is not enrolled twice."""
    rows: Floats


class Group(NamedTuple):
    """A cluster of one label's takes."""

    centre: Floats
    takes: Sequence[Take]


def attach(folder: ModelFolder, tokens: Tokens, progress: Progress) -> Backend:
    features, speedups = read_features(folder), read_speedups(folder)
    references = references_of(read_groups(folder), tokens.names)
    if tokens.are_whole_labels:
        return Backend(features, {"audio": partial(TemplateSearch, references, speedups)})
    search = phone_search(folder, tokens)
    return Backend(PhoneTemplates(features, references, speedups), {"audio": search})


def references_of(groups: Sequence[Group], labels: Sequence[str]) -> References:
    numbers = {label: number for number, label in enumerate(labels)}
    clusters = []
    for centre, takes in groups:
        members = [Template(numbers[take.label], take.rows) for take in takes]
        clusters.append(Cluster(Template(members[0].label, centre), members if takes[1:] else []))
    return References.of(clusters, len(labels))


def read_features(folder: ModelFolder) -> Features:
    if (version := folder.manifest["acoustic"]["config"]["version"]) > VERSION:
        raise ModelError(
            f"the templates in {folder.path} have version {version}, and this release reads up to "
            f"version {VERSION}: upgrade streamdp"
        )
    return Features(folder.arrays("acoustic"), Projection(**folder.arrays("projection")))


def read_speedups(folder: ModelFolder) -> Speedups:
    return Speedups(**folder.manifest["acoustic"]["config"]["speedups"])


def config_of(speedups: Speedups) -> Mapping[str, object]:
    return {"version": VERSION, "speedups": speedups._asdict()}


def template_arrays(features: Features, groups: Sequence[Group]) -> dict[str, Arrays]:
    takes = [take for group in groups for take in group.takes]
    index = [(t.label, t.digest, number) for number, g in enumerate(groups) for t in g.takes]
    return {
        "projection": features.projection._asdict(),
        "takes": {"index": json_array(index), **_stacked([take.rows for take in takes])},
        "centres": _stacked([group.centre for group in groups]),
    }


def read_groups(folder: ModelFolder) -> list[Group]:
    arrays, takes = folder.arrays("takes"), defaultdict(list)
    index = read_json_array(arrays["index"])
    for (label, digest, group), rows in zip(index, _unstacked(arrays), strict=True):
        takes[group].append(Take(label, digest, rows))
    centres = _unstacked(folder.arrays("centres"))
    return [Group(centre, takes[number]) for number, centre in enumerate(centres)]


def _stacked(parts: Sequence[Floats]) -> dict[str, np.ndarray]:
    first_row = np.cumsum([0, *map(len, parts)], dtype=np.int32)
    return {"rows": np.concatenate(parts, dtype=np.float32), "first_row": first_row}


def _unstacked(arrays: Arrays) -> list[Floats]:
    rows = np.array(arrays["rows"])  # Not mapped: enrolment replaces the files.
    return [rows[first:end] for first, end in pairwise(arrays["first_row"].tolist())]
