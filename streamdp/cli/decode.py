"""`streamdp decode`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamdp.cli import arguments
from streamdp.cli.formats import FORMATS, GRAPH_FORMATS
from streamdp.cli.outputs import choose_output
from streamdp.cli.progress import reporting
from streamdp.cli.terminal import standard_output
from streamdp.errors import RequestError
from streamdp.options import Encoding, StreamOptions, parse
from streamdp.system.host import usable_cores

if TYPE_CHECKING:
    from streamdp.cli.batch import Engine

_OUTPUT, _AUDIO, _SCORES = "Output, by --format", "Audio as input", "Scores as input"
_CANDIDATES = 5


def command(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE", help="Audio, .npy scores or phones; - is standard input."),
    ],
    model: arguments.ModelOption = None,
    language: arguments.LanguageOption = None,
    url: arguments.UrlOption = None,
    token: arguments.TokenOption = None,
    latency: arguments.LatencyOption = "accurate",
    revise: arguments.ReviseOption = None,
    dictation: arguments.DictationOption = None,
    fillers: arguments.FillersOption = None,
    phrases: arguments.PhrasesOption = None,
    grammar: arguments.GrammarOption = None,
    rejection: arguments.RejectionOption = None,
    endpoint: arguments.EndpointOption = None,
    wake: arguments.WakeOption = None,
    beam: arguments.BeamOption = None,
    max_active: arguments.MaxActiveOption = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="Files to decode at once.",
            show_default="one a core; 1 with --url",
        ),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help=f"{', '.join(FORMATS)} or phones.",
            show_default="written on a terminal, else text",
            rich_help_panel=_OUTPUT,
        ),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="A file such as talk.srt, whose suffix sets the format; "
            "or a folder, which gets a file for each input.",
            rich_help_panel=_OUTPUT,
        ),
    ] = None,
    plain: Annotated[
        bool,
        typer.Option(
            "--plain",
            help="In subtitles, the spoken words without capitals, punctuation or digits.",
            rich_help_panel=_OUTPUT,
        ),
    ] = False,
    nbest: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="With json, list this many alternatives.", rich_help_panel=_OUTPUT
        ),
    ] = None,
    alignments: Annotated[
        bool,
        typer.Option(
            "--alignments",
            help="With json, and phones as input, say what became of each word's phones.",
            rich_help_panel=_OUTPUT,
        ),
    ] = False,
    symbols: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="With fst, save the symbol table here.", rich_help_panel=_OUTPUT
        ),
    ] = None,
    candidates: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="With phones, the most that a slot lists.",
            show_default=str(_CANDIDATES),
            rich_help_panel=_OUTPUT,
        ),
    ] = None,
    rate: Annotated[
        int | None,
        typer.Option(
            metavar="HZ", help="The sample rate of audio without a header.", rich_help_panel=_AUDIO
        ),
    ] = None,
    encoding: Annotated[
        Encoding | None,
        typer.Option(help="Its encoding.", show_default="s16le", rich_help_panel=_AUDIO),
    ] = None,
    channels: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="Its number of channels.",
            show_default="1",
            rich_help_panel=_AUDIO,
        ),
    ] = None,
    channel: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="N",
            help="Of any audio, hear only this channel.",
            show_default="a mix of all",
            rich_help_panel=_AUDIO,
        ),
    ] = None,
    track: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="N",
            help="Of a video, hear this sound track, from 0.",
            show_default="its default one",
            rich_help_panel=_AUDIO,
        ),
    ] = None,
    split_channels: Annotated[
        bool,
        typer.Option(
            "--split-channels",
            help="Hear each channel by itself, as for the two sides of a call.",
            rich_help_panel=_AUDIO,
        ),
    ] = False,
    scale: arguments.ScaleOption = None,
    tokens: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The token of each column.",
            show_default="the model's",
            rich_help_panel=_SCORES,
        ),
    ] = None,
    blank: Annotated[
        int | None,
        typer.Option(metavar="N", help="The blank's column, from 0.", rich_help_panel=_SCORES),
    ] = None,
    frame_seconds: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="The time that a row stands for.",
            show_default="the model's",
            rich_help_panel=_SCORES,
        ),
    ] = None,
) -> None:
    """Transcribe or subtitle audio and video files. It also reads scores and phones."""
    if plain and format == "written":
        raise RequestError("--plain is the opposite of --format written: leave one out")
    destination = choose_output(output, format, len(files))
    if plain and destination.format == "written":
        destination = destination._replace(format="text")
    format = destination.format
    for flag, given, needed in (
        ("--nbest", nbest is not None, "json"),
        ("--alignments", alignments, "json"),
        ("--symbols", symbols is not None, "fst"),
        ("--candidates", candidates is not None, "phones"),
    ):
        if given and format != needed:
            raise RequestError(f"{flag} goes with --format {needed}")
    if format == "phones" and url:
        raise RequestError("a daemon returns words: leave out --url to write phones")
    if split_channels and channel is not None:
        raise RequestError("--split-channels hears every channel: leave it or --channel out")
    if split_channels and format in (*GRAPH_FORMATS, "phones"):
        raise RequestError(f"{format} holds one channel: use --channel, not --split-channels")
    from streamdp.cli.batch import Batch
    from streamdp.language.tokens import read_tokens

    fields = arguments.stream_fields(
        model=model if url else None,
        language=language,
        latency=latency,
        revise=revise,
        dictation=dictation,
        fillers=fillers,
        partials=False,
        lattice=format in ("json", *GRAPH_FORMATS),
        nbest=nbest,
        alignments=alignments,
        phrases=phrases,
        grammar=grammar,
        rejection=rejection,
        endpoint=endpoint,
        wake=wake,
        beam=beam,
        max_active=max_active,
        channel=channel,
        track=track,
        rate=rate,
        encoding=encoding,
        channels=channels,
        scale=scale,
        tokens=read_tokens(tokens) if tokens else None,
        blank=blank,
        frame_seconds=frame_seconds,
    )
    batch = Batch(files, fields, destination, symbols, plain, split_channels)
    batch.prepare(path for path in (phrases, grammar, tokens) if path)
    if format == "phones":
        engine = _phones(model, candidates or _CANDIDATES)
    else:
        cores = (jobs or usable_cores()) // len(files)
        engine = _remote(url, token) if url else _local(model, revise is not False, cores)
    # One file's words appear as they are decoded, which is progress enough on a terminal.
    is_live = len(files) == 1 and not (destination.file or destination.folder or split_channels)
    out = standard_output()
    with reporting(not (is_live and sys.stdout.isatty())) as progress:
        batch.run(engine, jobs or (1 if url else usable_cores()), progress, out)
    raise typer.Exit(int(batch.failures > 0))


def _local(model: str | None, revise: bool, cores: int) -> "Engine":
    recognizer = arguments.load_recognizer(model, revise)
    from streamdp.recognizer import decode_recording

    return lambda recording: decode_recording(recognizer, recording, cores)


def _phones(folder: str | None, candidates: int) -> "Engine":
    model = arguments.load_model(folder)
    from streamdp.training.phones.examples import recognise_phones

    return lambda recording: recognise_phones(model, recording, candidates)


def _remote(url: str, token: str | None) -> "Engine":
    from streamdp.cli.remote import decode_remotely

    return lambda recording: decode_remotely(
        url, token, parse(recording.fields, StreamOptions), recording.chunks
    )
