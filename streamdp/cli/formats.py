"""The output formats of `decode` and `lattice`. Only those that hold a graph load the kernels."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TextIO

import msgspec
from msgspec.structs import replace

from streamdp.events import Final
from streamdp.speakers.turns import by_channel, turns_of
from streamdp.writing import paragraphs, subtitles

if TYPE_CHECKING:
    from streamdp.lattice.wordgraph import WordGraph

SUFFIXES = {
    "text": ".txt",
    "written": ".txt",
    "transcript": ".txt",
    "markdown": ".md",
    "kaldi": ".txt",
    "json": ".jsonl",
    "ctm": ".ctm",
    "rttm": ".rttm",
    "srt": ".srt",
    "vtt": ".vtt",
    "slf": ".slf",
    "fst": ".fst.txt",
    "svg": ".svg",
}
FORMATS = tuple(SUFFIXES)
GRAPHS_BECOME = tuple(format for format in FORMATS if format != "rttm")
"""The formats that a word graph can be written in. It has no speakers."""
GRAPH_FORMATS = ("slf", "fst", "svg")
"""These need finals that carry their word graphs."""
DOCUMENT_FORMATS = ("srt", "vtt", "fst", "svg")
"""These hold one recording, so several cannot share an output."""
SUBTITLE_FORMATS = {"srt": subtitles.srt, "vtt": subtitles.vtt}
PROSE_FORMATS = {"transcript": paragraphs.as_text, "markdown": paragraphs.as_markdown}
_RTTM_PAUSE_SECONDS = 0.5
"""A longer pause is not counted as speech."""


class Look(NamedTuple):
    """How the formats that people read are laid out."""

    plain: bool = False
    """Whether subtitles and prose have the spoken words."""
    layout: subtitles.Layout = subtitles.USUAL
    names: Sequence[str] = ()
    """The speakers' names, in order of appearance."""
    has_title: bool = False
    """Whether prose starts with the recording's name."""


_USUAL = Look()


def write(
    format: str,
    name: str,
    finals: Iterable[Final],
    out: TextIO,
    symbols: TextIO | None = None,
    look: Look = _USUAL,
) -> None:
    """One recording. If `finals` raises, what came before is still written, and well formed.

    With `fst`, the symbol table is written to `symbols`.
    """
    if format in GRAPH_FORMATS:
        pieces = _graph(format, name, finals, symbols)
    elif format in SUBTITLE_FORMATS:
        pieces = SUBTITLE_FORMATS[format](finals, look.plain, look.layout, look.names)
    elif format in PROSE_FORMATS:
        title = printable(name) if look.has_title else ""
        pieces = PROSE_FORMATS[format](paragraphs.paragraphs(finals, look.plain), look.names, title)
    elif format == "kaldi":
        pieces = _kaldi(name, finals)
    else:
        pieces = (_SEGMENTS[format](name, final, None, look) for final in finals)
    for piece in pieces:
        out.write(piece)
        out.flush()


def write_channels(
    format: str, name: str, channels: Sequence[Sequence[Final]], out: TextIO, look: Look = _USUAL
) -> None:
    """The finals of each channel of one recording, as turns in the order in which they began."""
    has_speakers = any(f.words[0].speaker is not None for each in channels for f in each if f.words)
    if has_speakers := has_speakers or bool(look.names) or format in (*PROSE_FORMATS, "rttm"):
        channels = by_channel(channels)
    turns = [(final, channel) for channel, finals in enumerate(channels) for final in finals]
    turns.sort(key=lambda turn: turn[0].words[0].start if turn[0].words else turn[0].start)
    if format in PROSE_FORMATS:
        write(format, name, [final for final, _ in turns], out, look=look)
        return
    if format in SUBTITLE_FORMATS:
        cues = heapq.merge(
            *(
                _channel_cues(finals, channel, format, look, has_speakers)
                for channel, finals in enumerate(channels)
            )
        )
        pieces = subtitles.as_srt(cues) if format == "srt" else subtitles.as_vtt(cues, look.names)
    elif format == "kaldi":
        lines = (_kaldi(f"{name}-{channel}", finals) for channel, finals in enumerate(channels))
        pieces = map("".join, lines)
    else:
        pieces = (_SEGMENTS[format](name, final, channel, look) for final, channel in turns)
    out.writelines(pieces)
    out.flush()


def render(format: str, graph: "WordGraph", symbols: TextIO | None = None) -> str:
    """The graph as text in one of `GRAPH_FORMATS`."""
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


def _channel_cues(
    finals: Sequence[Final], channel: int, format: str, look: Look, has_speakers: bool
) -> Iterator[subtitles.Cue]:
    """Other channels' cues come between them, so each one says whose it is."""
    if not has_speakers:
        return subtitles.cues(finals, look.plain, look.layout, label=_label(channel))
    speakers = {word.speaker for final in finals for word in final.words} - {None}
    each = (
        subtitles.cues(
            [replace(f, words=[w for w in f.words if w.speaker == speaker]) for f in finals],
            look.plain,
            look.layout,
            label=_label(None, speaker, look.names) if format == "srt" else "",
        )
        for speaker in speakers
    )
    return iter(heapq.merge(*each))


def _label(channel: int | None, speaker: int | None = None, names: Sequence[str] = ()) -> str:
    if speaker is not None:
        return f"{subtitles.speaker_name(speaker, names)}: "
    return "" if channel is None else f"[{channel}] "


def _lines(final: Final, channel: int | None, look: Look, plain: bool) -> str:
    """One for each speaker's part of the segment."""
    whole = final.text if plain or final.written is None else final.written
    parts: list[tuple[int | None, str]] = [(None, whole)]
    if final.words and final.words[0].speaker is not None:
        parts = paragraphs.by_speaker(final.words, plain)
    return "".join(
        _label(channel, speaker, look.names) + " ".join(text.split()) + "\n"
        for speaker, text in parts
        if text
    )


def _rttm(name: str, final: Final, channel: int | None, look: Look) -> str:
    lines = []
    for turn in turns_of(final.words, _RTTM_PAUSE_SECONDS):
        times = f"{turn.start:.3f} {turn.end - turn.start:.3f}"
        who = identifier(subtitles.speaker_name(turn.speaker, look.names))
        source = f"{identifier(name)} {(channel or 0) + 1}"
        lines.append(f"SPEAKER {source} {times} <NA> <NA> {who} <NA> <NA>\n")
    return "".join(lines)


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


def _json(name: str, final: Final, channel: int | None, look: Look) -> str:
    source = {"id": printable(name)} | ({} if channel is None else {"channel": channel})
    return (
        msgspec.json.encode(source)[:-1] + b"," + msgspec.json.encode(final)[1:]
    ).decode() + "\n"


def _ctm(name: str, final: Final, channel: int | None, look: Look) -> str:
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


_SEGMENTS: dict[str, Callable[[str, Final, int | None, Look], str]] = {
    "text": lambda name, final, channel, look: _lines(final, channel, look, True),
    "written": lambda name, final, channel, look: _lines(final, channel, look, False),
    "json": _json,
    "ctm": _ctm,
    "rttm": _rttm,
}
"""The formats that write each final by itself, given the recording's name and the channel."""
