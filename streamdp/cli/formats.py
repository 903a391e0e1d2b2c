"""The output formats of `decode` and `lattice`. Only those that hold a graph load the kernels."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import msgspec

from streamdp.errors import InputError
from streamdp.events import Final
from streamdp.lattice import subtitles

if TYPE_CHECKING:
    from streamdp.lattice.wordgraph import WordGraph

SUFFIXES = {
    "text": ".txt",
    "kaldi": ".txt",
    "json": ".jsonl",
    "ctm": ".ctm",
    "srt": ".srt",
    "vtt": ".vtt",
    "slf": ".slf",
    "fst": ".fst.txt",
    "svg": ".svg",
}
FORMATS = tuple(SUFFIXES)
GRAPH_FORMATS = ("slf", "fst", "svg")
"""These need finals that carry their word graphs."""
DOCUMENT_FORMATS = ("srt", "vtt", "fst", "svg")
"""These hold one recording, so several cannot share an output."""


def write(
    format: str, name: str, finals: Iterable[Final], out: TextIO, symbols: Path | None = None
) -> None:
    """One recording. If `finals` raises, what came before is still written, and well formed.

    With `fst`, the symbol table is saved as `symbols`.
    """
    if format in GRAPH_FORMATS:
        pieces = _graph(format, name, finals, symbols)
    else:
        pieces = _STREAMED[format](name, finals)
    for piece in pieces:
        out.write(piece)
        out.flush()


def render(format: str, graph: "WordGraph", symbols: Path | None = None) -> str:
    """In one of `GRAPH_FORMATS`."""
    if format == "fst" and symbols:
        try:
            symbols.write_text(graph.fst_symbols(), encoding="utf-8")
        except OSError as error:
            cause = (error.strerror or "failed").lower()
            raise InputError(f"cannot write {symbols}: {cause}") from None
    return {"slf": graph.to_slf, "fst": graph.to_fst, "svg": graph.to_svg}[format]()


def identifier(name: str) -> str:
    """The name as one field of a line."""
    return "_".join(printable(name).split()) or "_"


def printable(name: str) -> str:
    """A file's name need not be valid UTF-8."""
    return name.encode(errors="replace").decode()


def _text(name: str, finals: Iterable[Final]) -> Iterator[str]:
    return (" ".join(final.text.split()) + "\n" for final in finals if final.text)


def _kaldi(name: str, finals: Iterable[Final]) -> Iterator[str]:
    unwritten = identifier(name)
    try:
        for final in finals:
            yield " ".join([unwritten, *final.text.split()])
            unwritten = ""
    except (Exception, KeyboardInterrupt):
        yield "" if unwritten else "\n"
        raise
    yield unwritten + "\n"


def _json(name: str, finals: Iterable[Final]) -> Iterator[str]:
    opening = b'{"id":' + msgspec.json.encode(printable(name)) + b","
    return ((opening + msgspec.json.encode(final)[1:]).decode() + "\n" for final in finals)


def _ctm(name: str, finals: Iterable[Final]) -> Iterator[str]:
    for final in finals:
        for word in subtitles.single_words(final.words):
            times = f"{word.start:.3f} {word.end - word.start:.3f}"
            confidence = "" if word.confidence is None else f" {word.confidence:.3f}"
            yield f"{identifier(name)} 1 {times} {word.word}{confidence}\n"


def _graph(format: str, name: str, finals: Iterable[Final], symbols: Path | None) -> Iterator[str]:
    from streamdp.lattice.wordgraph import WordGraph

    def document() -> str:
        return render(format, WordGraph(heard, name=printable(name)), symbols)

    heard: list[Final] = []
    try:
        heard.extend(finals)
    except (Exception, KeyboardInterrupt):
        yield document() if heard else ""
        raise
    yield document()


_STREAMED: dict[str, Callable[[str, Iterable[Final]], Iterator[str]]] = {
    "text": _text,
    "kaldi": _kaldi,
    "json": _json,
    "ctm": _ctm,
    "srt": lambda name, finals: subtitles.srt(finals),
    "vtt": lambda name, finals: subtitles.vtt(finals),
}
