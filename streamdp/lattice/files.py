"""Reads word graphs back: from finals, and from files of SLF or JSON."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamdp.errors import InputError
from streamdp.events import Final, Word
from streamdp.lattice.assemble import assemble, segments
from streamdp.lattice.graph import ARC, NO_WORD, Lattice
from streamdp.lattice.result import simple
from streamdp.lattice.slf import parse_slf
from streamdp.system.textfile import read_text, to_utf8


class Segment(NamedTuple):
    lattice: Lattice
    final: Final | None
    """Where the graph came from, if it was not SLF."""


Recording = tuple[str, list[Segment]]


def read_recordings(path: str | Path) -> list[Recording]:
    """The name and the segments of each. The path "-" is standard input."""
    if path == "-":
        where, stem = "standard input", "stdin"
        text = to_utf8(sys.stdin.buffer.read(), where).decode()
    else:
        where, stem, text = str(path), Path(path).name.partition(".")[0], read_text(path)
    try:
        if not text.strip():
            raise InputError("it is empty")
        if text.lstrip()[0] in "{[":
            recordings = _parse_json(text)
        else:
            recordings = [
                (name, [Segment(part, None) for part in segments(lattice)])
                for name, lattice in parse_slf(text)
            ]
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return [(name or stem, parts) for name, parts in recordings]


def from_final(final: Final) -> Lattice:
    """The final's word graph, or its best path alone if it was sent without one."""
    graph = final.lattice
    if graph is None:
        lattice = simple(final.words)
        return (
            lattice if final.words else replace(lattice, times=np.array([final.start, final.end]))
        )
    times, rows = graph.nodes, []
    for number, arc in enumerate(graph.arcs):
        if not (0 <= arc.source < len(times) and 0 <= arc.target < len(times)):
            raise InputError(f"arc {number} names a node that the graph does not have")
        word = number if arc.word and arc.word.strip() else NO_WORD
        scores = arc.acoustic, arc.language, arc.score
        span = _sounding(arc.word, times[arc.source], times[arc.target], final.words)
        rows.append((arc.source, arc.target, word, -1, *scores, *span))
    words = [arc.word or "" for arc in graph.arcs]
    arcs = np.array(rows, ARC)
    return assemble(np.array(times, np.float64), arcs, words, graph.lm_weight, 0, len(times) - 1)


def _sounding(word: str | None, start: float, end: float, best: list[Word]) -> tuple[float, float]:
    """An arc may span silence too, and only the best words come with their own times."""
    heard = [each for each in best if each.start < end and each.end > start]
    for each in heard:
        if each.word == word and start <= (each.start + each.end) / 2 <= end:
            return each.start, each.end
    return (max(start, heard[0].start), min(end, heard[-1].end)) if heard else (start, end)


def _parse_json(text: str) -> list[Recording]:
    """Finals in a row with one `id` are one recording. Other messages are passed over."""
    recordings: list[Recording] = []
    for place, message in _messages(text):
        if isinstance(message, dict) and message.get("type", "final") != "final":
            continue
        try:
            final = msgspec.convert(message, Final, strict=False)
            segment = Segment(from_final(final), final)
        except (msgspec.ValidationError, InputError) as error:
            raise InputError(f"{place}: not a usable `final` message: {error}") from None
        name = str(message.get("id") or "")
        if not recordings or recordings[-1][0] != name:
            recordings.append((name, []))
        recordings[-1][1].append(segment)
    if not recordings:
        raise InputError("it has no `final` message")
    return recordings


def _messages(text: str) -> list[tuple[str, Any]]:
    """One a line, or one value over many lines, which may be a list."""
    try:
        whole = _decode(text, "")
    except InputError:
        lines = [(f"line {at}", line) for at, line in enumerate(text.split("\n"), 1)]
        return [(place, _decode(line, place)) for place, line in lines if line.strip()]
    messages = whole if isinstance(whole, list) else [whole]
    return [(f"message {at}", message) for at, message in enumerate(messages, 1)]


def _decode(text: str, place: str) -> Any:
    try:
        return msgspec.json.decode(text)
    except (msgspec.MsgspecError, RecursionError) as error:
        raise InputError(f"{place}: expected one JSON message on each line ({error})") from None
