"""The templates, laid out for the kernels, and the warping that every search allows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from streamdp.kernels.compiling import Floats, Ints, frozen

NATS = 4.0
"""For each frame and unit of cosine distance: templates then score on the scale of grammars."""
WARP = -0.03
"""Added to the similarity of a frame that repeats a template's frame, or that skips one."""


class Template(NamedTuple):
    label: int
    rows: Floats

    @property
    def shortest(self) -> int:
        """The fewest frames of input that it can match."""
        return len(self.rows) // 2 + 1

    @property
    def longest(self) -> int:
        return 2 * len(self.rows) + 2


class Cluster(NamedTuple):
    """Similar takes of one label."""

    centre: Template
    members: Sequence[Template]
    """None if the centre is the only take."""


class Bank(NamedTuple):
    """Templates end to end, the longest first, so that one loop over the rows warps them all."""

    rows: Floats
    step: Floats
    """The score for coming to a row from the one before, or -inf if that is another template's."""
    skip: Floats
    """The score for coming to a row from two rows before it."""
    first_row: Ints
    """[templates + 1]"""
    labels: Ints
    longest: Ints

    @classmethod
    def of(cls, templates: Sequence[Template]) -> Self:
        templates = sorted(templates, key=lambda template: -len(template.rows))
        place = np.concatenate([np.arange(len(template.rows)) for template in templates])
        return cls(
            frozen(np.concatenate([template.rows for template in templates], dtype=np.float32)),
            frozen(np.where(place < 1, -np.inf, 0).astype(np.float32)),
            frozen(np.where(place < 2, -np.inf, WARP).astype(np.float32)),
            frozen(np.cumsum([0, *(len(template.rows) for template in templates)], dtype=np.int32)),
            frozen(np.array([template.label for template in templates], np.int32)),
            frozen(np.array([template.longest for template in templates], np.int32)),
        )


class Lengths(NamedTuple):
    """The lengths that each label can match. A table has a line for each label and length."""

    shortest: Ints
    first_line: Ints
    """[labels + 1]"""


@dataclass(frozen=True, eq=False)
class References:
    """All of a model's templates: the takes, and the centres of their clusters."""

    everything: Bank
    centres: Bank
    members: list[Bank | None]
    """The takes that each template of `centres` stands for."""
    lengths: Lengths

    @property
    def labels(self) -> int:
        """How many there are, which is also the number of the garbage label."""
        return len(self.lengths.shortest)

    @classmethod
    def of(cls, clusters: Sequence[Cluster], labels: int) -> Self:
        clusters = sorted(clusters, key=lambda cluster: -len(cluster.centre.rows))
        templates = [each for centre, members in clusters for each in (centre, *members)]
        longest = np.zeros(labels, np.int32)
        shortest = np.full(labels, max(template.longest for template in templates), np.int32)
        for template in templates:
            shortest[template.label] = min(shortest[template.label], template.shortest)
            longest[template.label] = max(longest[template.label], template.longest)
        first_line = np.cumsum([0, *(longest - shortest + 1).clip(min=0)], dtype=np.int32)
        return cls(
            Bank.of(templates),
            Bank.of([cluster.centre for cluster in clusters]),
            [Bank.of(cluster.members) if cluster.members else None for cluster in clusters],
            Lengths(frozen(shortest), frozen(first_line)),
        )
