"""The output formats of `decode` and `lattice`. Only those that hold a graph load the kernels."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TextIO

import msgspec

from streamdp.events import Final
from streamdp.lattice import subtitles

if TYPE_CHECKING:
    from streamdp.lattice.wordgraph import WordGraph

SUFFIXES = {
    "text": ".txt",
    "written": ".txt",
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
SUBTITLE_FORMATS = {"srt": subtitles.srt, "vtt": subtitles.vtt}


def write(
    format: str,
    name: str,
    finals: Iterable[Final],
    out: TextIO,
    symbols: TextIO | None = None,
    plain: bool = False,
) -> None:
    """One recording. If `finals` raises, what came before is still written, and well formed.

    With `fst`, the symbol table is written to `symbols`. `plain` subtitles have the spoken words.
    """
    if format in GRAPH_FORMATS:
        pieces = _graph(format, name, finals, symbols)
    elif format in SUBTITLE_FORMATS:
        pieces = SUBTITLE_FORMATS[format](subtitles.cues(finals, plain=plain))
    elif format == "kaldi":
        pieces = _kaldi(name, finals)
    else:
        pieces = (_SEGMENTS[format](name, final, None) for final in finals)
    for piece in pieces:
        out.write(piece)
        out.flush()


def write_channels(
    format: str, name: str, channels: Sequence[Sequence[Final]], out: TextIO, plain: bool = False
) -> None:
    """The finals of each channel of one recording, as turns in the order in which they began."""
    if format in SUBTITLE_FORMATS:
        cues = (
            subtitles.cues(finals, plain=plain, label=_label(channel))
            for channel, finals in enumerate(channels)
        )
        pieces = SUBTITLE_FORMATS[format](heapq.merge(*cues))
    elif format == "kaldi":
        lines = (_kaldi(f"{name}-{channel}", finals) for channel, finals in enumerate(channels))
        pieces = map("".join, lines)
    else:
        turns = [(final, channel) for channel, finals in enumerate(channels) for final in finals]
        turns.sort(key=lambda turn: turn[0].words[0].start if turn[0].words else turn[0].start)
        pieces = (_SEGMENTS[format](name, final, channel) for final, channel in turns)
    out.writelines(pieces)
    out.flush()


def render(format: str, graph: "WordGraph", symbols: TextIO | None = None) -> str:
    """In one of `GRAPH_FORMATS`."""
    if format == "fst" and symbols:
        symbols.write(graph.fst_symbols())
    return {"slf": graph.to_slf, "fst": graph.to_fst, "svg": graph.to_svg}[format]()


def identifier(name: str) -> str:
    """The name as one field of a line."""
    return "_".join(printable(name).split()) or "_"


def shared_ids(recordings: Iterable[tuple[str, str]]) -> str | None:
    """A warning if two of these, each a name and the file that it came from, have one id."""
    files: dict[str, list[str]] = {}
    for name, file in recordings:
        files.setdefault(identifier(name), []).append(file)
    shared = [(name, each) for name, each in files.items() if len(each) > 1]
    if not shared:
        return None
    name, (first, second, *_) = shared[0]
    others = f"; {len(shared):,} ids are shared in all" if len(shared) > 1 else ""
    return f"{first} and {second} have the same id, {name}, so only order tells them apart{others}"


def printable(name: str) -> str:
    """A file's name need not be valid UTF-8."""
    return name.encode(errors="replace").decode()


def _label(channel: int | None) -> str:
    return "" if channel is None else f"[{channel}] "


def _line(text: str, channel: int | None) -> str:
    return _label(channel) + " ".join(text.split()) + "\n" if text else ""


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


def _json(name: str, final: Final, channel: int | None) -> str:
    source = {"id": printable(name)} | ({} if channel is None else {"channel": channel})
    return (
        msgspec.json.encode(source)[:-1] + b"," + msgspec.json.encode(final)[1:]
    ).decode() + "\n"


def _ctm(name: str, final: Final, channel: int | None) -> str:
    """This format counts channels from 1."""
    lines = []
    for word in subtitles.single_words(final.words):
        times = f"{word.start:.3f} {word.end - word.start:.3f}"
        confidence = "" if word.confidence is None else f" {word.confidence:.3f}"
        lines.append(f"{identifier(name)} {(channel or 0) + 1} {times} {word.word}{confidence}\n")
    return "".join(lines)


def _graph(
    format: str, name: str, finals: Iterable[Final], symbols: TextIO | None
) -> Iterator[str]:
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


_SEGMENTS: dict[str, Callable[[str, Final, int | None], str]] = {
    "text": lambda name, final, channel: _line(final.text, channel),
    "written": lambda name, final, channel: _line(final.written or final.text, channel),
    "json": _json,
    "ctm": _ctm,
}
"""The formats that write each final by itself, given the recording's name and the channel."""
