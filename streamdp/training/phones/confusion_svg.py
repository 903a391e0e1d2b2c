"""Draws a confusion matrix: a row for each expected phone and a column for each that was heard."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from streamdp.language.confusions import Confusions
from streamdp.language.tokens import Tokens
from streamdp.training.figures import HOVER, as_svg, plain_style

_CELL_INCHES = 0.25
_SHADE = LogNorm(0.001, 1, clip=True)
_CAPTION = """Phone confusions. Rows were expected and columns heard.
Cells count edits; their shade is their share of the row, on a log scale."""


@plain_style()
def confusion_svg(confusions: Confusions, tokens: Tokens) -> str:
    counts, null = confusions.matrix(), tokens.blank
    phones = [int(p) for p in np.flatnonzero(counts.sum(axis=0) + counts.sum(axis=1)) if p != null]
    counts, size = counts[np.ix_([*phones, null], [*phones, null])], len(phones) + 1
    names = [_shown(tokens.names[phone]) for phone in phones]
    figure = Figure(figsize=(size * _CELL_INCHES,) * 2)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.5, size - 0.5), ylim=(size - 0.5, -0.5))
    axes.set_title(_CAPTION, loc="left", fontsize=10)
    axes.set_xticks(range(size), [*names, "dropped"], rotation=90, fontsize=8)
    axes.set_yticks(range(size), [*names, "added"], fontsize=8)
    axes.xaxis.tick_top()
    axes.barh(range(1, size, 2), size, 1, -0.5, color="whitesmoke")
    for (row, column), count in zip(np.argwhere(counts), counts[counts > 0], strict=True):
        share = count / counts[row].sum()
        shade, note = _SHADE(share), f"{HOVER}{_edit(names, row, column)}: {count:,} ({share:.1%})"
        colour = colormaps["Greys" if row == column else "Oranges"](0.1 + 0.7 * shade)
        axes.barh(row, 0.95, 0.95, column - 0.475, color=colour, gid=note)
        shown = f"{count / 1000:.0f}k" if count >= 1000 else str(count)
        ink = "white" if shade > 0.8 else "black"
        axes.text(column, row, shown, ha="center", va="center", size=7, color=ink, gid=note)
    return as_svg(figure, "Phone confusions")


def _edit(names: list[str], expected: int, heard: int) -> str:
    """The index past the last name stands for no phone."""
    if expected == len(names):
        return f"{names[heard]} added"
    if heard == len(names):
        return f"{names[expected]} dropped"
    return f"{names[expected]} heard as {names[heard]}"


def _shown(name: str) -> str:
    """A combining mark gets a dotted circle to sit on."""
    name = "".join(c if c.isprintable() else "\ufffd" for c in name)
    return "◌" * ("\u0300" <= name[:1] <= "\u036f") + name
