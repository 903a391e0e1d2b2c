"""A word graph as a picture on a time axis, set in rows like a score.

Arcs that put the same word in the same place are one box, shaded by their summed posterior. The
best path runs along the middle, its likeliest rivals lie nearest to it, and lines show which
words can follow one another.

Most of this file is the layout, which no plotting library does. The shapes are written directly,
because Matplotlib needs nearly as much code for them, and is ninety times slower.
"""

import bisect
import html
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from streamdp.kernels.compiling import Doubles
from streamdp.language.text.scripts import columns
from streamdp.lattice.graph import NO_WORD, Lattice
from streamdp.lattice.paths import best_path

LANES = (-1, 1, -2, 2, -3, 3, -4, 4, -5, 5)
"""Where rivals go, in order of preference. The best path has lane 0."""
# In pixels.
_ROW_WIDTH, _MARGIN, _HEADING, _AXIS = 1400, 32, 76, 58
_LANE, _BOX_HEIGHT, _GAP, _LETTER, _PADDING = 28, 22, 16, 7.4, 12
_SCALES = 200, 560
"""The least and most pixels to a second."""
_UNTIMED_SECONDS = 0.3

_STYLE = """
text { font: 13px system-ui, "DejaVu Sans", sans-serif; fill: #1f2937; text-anchor: middle }
.heading { font-size: 17px; font-weight: 600; text-anchor: start }
.note { font-size: 12px; fill: #6b7280; text-anchor: start }
.tick { font-size: 11px; fill: #6b7280 }
.grid { stroke: #eef0f4 } .axis { stroke: #9ca3af }
.link { fill: none; stroke: #64748b }
.link.best { stroke: #1d4ed8; stroke-width: 2.5 }
.rival rect { fill: #f59e0b; stroke: #d9a441; stroke-width: 0.8 }
.best rect { fill: #1d4ed8 } .best text { fill: #fff }
"""


@dataclass(eq=False)
class _Box:
    word: str
    start: float
    end: float
    best: bool
    posterior: float = 0.0
    followers: dict["_Box", float] = field(default_factory=dict)
    left: float = 0.0
    right: float = 0.0
    lane: int = 0

    @property
    def label_width(self) -> float:
        return columns(self.word) * _LETTER + _PADDING


def to_svg(lattice: Lattice, posteriors: Doubles, name: str) -> str:
    timed = lattice.times[-1] > lattice.times[0]
    boxes, best = _boxes(lattice, posteriors, lattice.times if timed else _depths(lattice))
    needed = [(box.label_width + _GAP) / (box.end - box.start + 1e-3) for box in best]
    roomy = 0.7 * _ROW_WIDTH / max(best[-1].end - best[0].start, 1e-3) if best else 0
    scale = float(np.clip(max(np.percentile(needed or [0], 80), roomy), *_SCALES))
    parts: list[str] = []
    next_best = dict(itertools.pairwise(best))
    top, width, drawn = _HEADING, 640.0, 0
    for row in _rows(boxes, _ROW_WIDTH / scale):
        origin = min(box.start for box in row)
        row = _place(row, origin, scale)
        middle = top + (0.5 - min(box.lane for box in row)) * _LANE
        bottom = round(middle + (0.5 + max(box.lane for box in row)) * _LANE) + 8
        right = max(box.right for box in row) + _GAP / 2
        if timed:
            parts += _axis(origin, scale, right, top, bottom)
        parts += _links(row, next_best, middle)
        parts += (_draw(box, middle, timed) for box in row)
        top, width, drawn = bottom + _AXIS, max(width, right + _MARGIN), drawn + len(row)
    note = f"{len(lattice.arcs):,} arcs. The best path is blue; deeper amber is a likelier rival."
    if drawn < len(boxes):
        note += f" Not shown: {len(boxes) - drawn:,} of the least likely."
    size = f'width="{width:.0f}" height="{top}"'
    opening = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {width:.0f} {top}">',
        f"<title>{_escaped(' '.join(box.word for box in best))}</title>",
        f'<style>{_STYLE}</style><rect {size} fill="#fff"/>',
        f'<text class="heading" x="{_MARGIN}" y="34">{_escaped(name or "Word graph")}</text>',
        f'<text class="note" x="{_MARGIN}" y="54">{note if boxes else "No words."}</text>',
    ]
    return "\n".join([*opening, *parts, "</svg>\n"])


def _depths(lattice: Lattice) -> Doubles:
    """Stand-ins for the times of a graph that has none."""
    depths = np.zeros(len(lattice.times))
    for source, target, word in lattice.arcs[["source", "target", "word"]].tolist():
        depths[target] = max(depths[target], depths[source] + (word != NO_WORD) * _UNTIMED_SECONDS)
    return depths


def _boxes(lattice: Lattice, posteriors: Doubles, times: Doubles) -> tuple[list[_Box], list[_Box]]:
    """All of them, and those of the best path."""
    arcs = lattice.arcs[["source", "target", "word", "start", "end"]].tolist()
    path = dict.fromkeys(best_path(lattice).tolist())
    others = (arc for arc in np.argsort(-posteriors, kind="stable").tolist() if arc not in path)
    by_word_and_second: dict[tuple[int, int], list[_Box]] = defaultdict(list)
    box_of: dict[int, _Box] = {}
    for arc in itertools.chain(path, others):
        source, target, word, sounds_from, sounds_until = arcs[arc]
        if word == NO_WORD:
            continue
        start, end = float(times[source]), float(times[target])
        if sounds_until > sounds_from:  # Leave out a long silence that the arc also spans.
            start, end = max(start, sounds_from - 0.2), min(end, sounds_until + 0.2)
        end = max(start, end)
        second = round((start + end) / 2)
        near = (box for step in (0, -1, 1) for box in by_word_and_second[word, second + step])
        box = None if arc in path else next((b for b in near if _overlaps(b, start, end)), None)
        if box is None:
            box = _Box(lattice.words[word], start, end, arc in path)
            by_word_and_second[word, second].append(box)
        box.posterior = min(1.0, box.posterior + posteriors[arc])
        box_of[arc] = box
    _connect(lattice, posteriors, box_of)
    return list(dict.fromkeys(box_of.values())), [box_of[arc] for arc in path if arc in box_of]


def _connect(lattice: Lattice, posteriors: Doubles, box_of: dict[int, _Box]) -> None:
    """Find each box's followers, looking through arcs that say nothing."""
    arriving: list[dict[_Box, float]] = [{} for _ in lattice.times]
    for arc, (source, target) in enumerate(lattice.arcs[["source", "target"]].tolist()):
        box = box_of.get(arc)
        for before, share in arriving[source].items():
            shares, key = (before.followers, box) if box else (arriving[target], before)
            shares[key] = max(shares.get(key, 0.0), min(share, posteriors[arc]))
        if box:
            arriving[target][box] = arriving[target].get(box, 0.0) + posteriors[arc]


def _overlaps(box: _Box, start: float, end: float) -> bool:
    shared = min(box.end, end) - max(box.start, start)
    return 2 * shared >= min(box.end - box.start, end - start)


def _rows(boxes: list[_Box], seconds: float) -> Iterator[list[_Box]]:
    """Each row is cut in its last third, before a best word, where the least rivalry crosses."""
    rest = sorted(boxes, key=lambda box: box.start)
    while rest:
        origin = rest[0].start
        row = near = rest[: bisect.bisect(rest, origin + seconds, key=lambda box: box.start)]
        cuts = [box.start for box in near if box.best and box.start > origin + seconds * 2 / 3]
        if cuts and rest[-1].end > origin + seconds:
            crossing = {
                cut: sum(b.posterior + 0.01 for b in near if b.start < cut < b.end) for cut in cuts
            }
            cut = min(reversed(cuts), key=crossing.__getitem__)
            row = [box for box in near if box.start + box.end < 2 * cut] or near
        yield row
        taken = set(row)
        rest[: len(near)] = [box for box in near if box not in taken]


def _place(row: list[_Box], origin: float, scale: float) -> list[_Box]:
    """Give the boxes their edges and lanes. Returns those that there is room for."""
    lanes: dict[int, list[_Box]] = defaultdict(list)
    for box in sorted(row, key=lambda box: (0, box.start) if box.best else (1, -box.posterior)):
        box.left = _MARGIN + (box.start - origin) * scale + _GAP / 2
        if box.best and lanes[0]:  # A label that is longer than its time pushes the next along.
            box.left = max(box.left, lanes[0][-1].right + _GAP / 4)
        right = _MARGIN + min((box.end - origin) * scale, 1.25 * _ROW_WIDTH) - _GAP / 2
        box.right = max(right, box.left + box.label_width)
        for lane in (0,) if box.best else LANES:
            if all(o.right + 3 < box.left or box.right + 3 < o.left for o in lanes[lane]):
                box.lane = lane
                lanes[lane].append(box)
                break
    return [box for lane in lanes.values() for box in lane]


def _axis(origin: float, scale: float, right: float, top: float, bottom: float) -> Iterator[str]:
    yield f'<path class="axis" d="M{_MARGIN} {bottom}H{right:.1f}"/>'
    last = origin + (right - _MARGIN) / scale
    for tenth in range(math.ceil(origin * 10), math.floor(last * 10) + 1):
        x = _MARGIN + (tenth / 10 - origin) * scale
        yield f'<path class="axis" d="M{x:.1f} {bottom}v{3 if tenth % 5 else 6}"/>'
        if tenth % 5 == 0:
            yield f'<path class="grid" d="M{x:.1f} {top}V{bottom}"/>'
            yield f'<text class="tick" x="{x:.1f}" y="{bottom + 19}">{tenth / 10:.1f} s</text>'


def _links(row: list[_Box], next_best: dict[_Box, _Box], middle: float) -> Iterator[str]:
    shown = set(row)
    for box in reversed(row):  # The best path comes last, and so lies on top.
        for follower, share in box.followers.items():
            if follower not in shown or follower is box:
                continue
            y, next_y = middle + box.lane * _LANE, middle + follower.lane * _LANE
            bend = max(_GAP * 0.75, (follower.left - box.right) / 2)
            look = f'class="link" opacity="{0.16 + 0.84 * math.sqrt(min(share, 1)):.2f}"'
            look = 'class="link best"' if next_best.get(box) is follower else look
            curve = f"{box.right + bend:.1f} {y} {follower.left - bend:.1f} {next_y}"
            yield f'<path {look} d="M{box.right:.1f} {y}C{curve} {follower.left:.1f} {next_y}"/>'


def _draw(box: _Box, middle: float, timed: bool) -> str:
    y, word = middle + box.lane * _LANE, _escaped(box.word)
    when = f", {box.start:.2f}–{box.end:.2f} s" if timed else ""
    shape = (
        f'x="{box.left:.1f}" y="{y - _BOX_HEIGHT / 2}" width="{box.right - box.left:.1f}" '
        f'height="{_BOX_HEIGHT}" rx="{_BOX_HEIGHT / 2}"'
    )
    shade = 1 if box.best else min(1, 0.05 + 1.2 * math.sqrt(box.posterior))
    return (
        f'<rect {shape} fill="#fff"/><g class="{"best" if box.best else "rival"}">'
        f"<title>{word}{when}, posterior {box.posterior:.3g}</title>"
        f'<rect {shape} fill-opacity="{shade:.2f}"/>'
        f'<text x="{(box.left + box.right) / 2:.1f}" y="{y + 4.5}">{word}</text></g>'
    )


def _escaped(text: str) -> str:
    """XML has no way to write most control characters."""
    return html.escape(re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text))
