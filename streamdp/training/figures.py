"""Turns Matplotlib's figures into SVG in which all text stays text."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.style
from matplotlib.figure import Figure

HOVER = "hover:"
"""If an artist's `gid` starts with this, the rest is shown while the pointer is over it."""
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "streamdp", "text.parse_math": False}


@contextmanager
def plain_style() -> Iterator[None]:
    """Draw in here. The user's own settings for Matplotlib are set aside, and `$x$` is no formula.

    The viewer's fonts show the text, so it does not matter which letters Matplotlib's font lacks.
    """
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def as_svg(figure: Figure, title: str) -> str:
    out, metadata = io.StringIO(), {"Title": title, "Date": None, "Creator": None}
    figure.savefig(out, format="svg", metadata=metadata, bbox_inches="tight")
    return re.sub(f'<g id="{HOVER}([^"]*)">', r"<g><title>\1</title>", out.getvalue())
