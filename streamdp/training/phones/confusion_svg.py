"""Draws a confusion matrix: a row for each expected phone and a column for each that was heard."""

import math
from xml.sax.saxutils import escape

import numpy as np

from streamdp.language.confusions import Confusions
from streamdp.language.tokens import Tokens

_CELL, _MARGIN = 22, 84
_PALEST_SHARE = 0.001
_MATCH, _EDIT = "#5b6770", "#c2410c"


def confusion_svg(confusions: Confusions, tokens: Tokens) -> str:
    counts, null = confusions.matrix(), tokens.blank
    phones = [int(p) for p in np.flatnonzero(counts.sum(axis=0) + counts.sum(axis=1)) if p != null]
    labels, size = [*phones, null], _MARGIN + _CELL * (len(phones) + 1) + 30
    width, totals = max(size, 640), counts.sum(axis=1)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{size}" '
        f'viewBox="0 0 {width} {size}" font-family="sans-serif" font-size="10">',
        '<rect width="100%" height="100%" fill="white"/>',
        '<text x="12" y="20" font-size="14" font-weight="bold">Phone confusions</text>',
        '<text x="12" y="36" fill="#555">Rows were expected and columns heard. Cells count edits; '
        "their shade is their share of the row, on a log scale.</text>",
    ]
    for index, label in enumerate(labels):
        middle = _MARGIN + _CELL * index + _CELL // 2 + 4
        row, column = ("added", "dropped") if label == null else (_name(label, tokens),) * 2
        parts += [
            f'<text x="{_MARGIN - 5}" y="{middle}" text-anchor="end">{row}</text>',
            f'<text transform="translate({middle} {_MARGIN - 5}) rotate(-90)">{column}</text>',
        ]
        if index % 2:
            top, length = _MARGIN + _CELL * index, _CELL * len(labels)
            stripe = f'x="{_MARGIN}" y="{top}" width="{length}" height="{_CELL}"'
            parts.append(f'<rect {stripe} fill="#f5f6f7"/>')
    for row_index, column_index in np.argwhere(counts[np.ix_(labels, labels)]).tolist():
        expected, heard = labels[row_index], labels[column_index]
        x, y = _MARGIN + _CELL * column_index, _MARGIN + _CELL * row_index
        count, title = int(counts[expected, heard]), _describe(expected, heard, tokens)
        parts.append(_cell(x, y, count, count / totals[expected], title, expected == heard))
    return "\n".join([*parts, "</svg>\n"])


def _cell(x: int, y: int, count: int, share: float, title: str, is_match: bool) -> str:
    shade = max(0.06, 1 - math.log(share) / math.log(_PALEST_SHARE))
    colour, ink = _MATCH if is_match else _EDIT, "white" if shade > 0.65 else "black"
    shown = f"{count / 1000:.0f}k" if count >= 1000 else count
    return (
        f"<g><title>{title}: {count:,} ({share:.1%})</title>"
        f'<rect x="{x}" y="{y}" width="{_CELL - 1}" height="{_CELL - 1}" fill="{colour}" '
        f'fill-opacity="{shade:.2f}"/><text x="{x + _CELL // 2}" y="{y + 14}" font-size="9" '
        f'text-anchor="middle" fill="{ink}">{shown}</text></g>'
    )


def _describe(expected: int, heard: int, tokens: Tokens) -> str:
    if expected == tokens.blank:
        return f"{_name(heard, tokens)} added"
    if heard == tokens.blank:
        return f"{_name(expected, tokens)} dropped"
    return f"{_name(expected, tokens)} heard as {_name(heard, tokens)}"


def _name(label: int, tokens: Tokens) -> str:
    """A combining mark gets a dotted circle to sit on."""
    name = "".join(c if c.isprintable() else "\ufffd" for c in tokens.names[label])
    return escape("◌" * ("\u0300" <= name[:1] <= "\u036f") + name)
