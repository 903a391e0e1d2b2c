"""`streamdp decode`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamdp.cli import arguments
from streamdp.cli.formats import FORMATS, GRAPH_FORMATS
from streamdp.cli.progress import reporting
from streamdp.errors import RequestError
from streamdp.host import usable_cores
from streamdp.options import Encoding, StreamOptions, parse

if TYPE_CHECKING:
    from streamdp.cli.batch import Engine

_RAW, _SCORES = "Audio without a header", "Scores"


def command(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE", help="Audio, .npy scores or phones; - is standard input."),
    ],
    model: arguments.ModelOption = None,
    url: arguments.UrlOption = None,
    token: arguments.TokenOption = None,
    latency: arguments.LatencyOption = "accurate",
    format: Annotated[str, typer.Option(help=", ".join((*FORMATS, "phones")))] = "text",
    output: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write a file for each input here.")
    ] = None,
    symbols: Annotated[Path | None, typer.Option(help="Save the fst format's symbols.")] = None,
    nbest: Annotated[int | None, typer.Option(help="Sentences in json's alternatives.")] = None,
    alignments: Annotated[bool, typer.Option("--alignments", help="In json, for phones.")] = False,
    candidates: Annotated[
        int, typer.Option(min=1, help="The most in each segment of the format phones.")
    ] = 5,
    phrases: arguments.PhrasesOption = None,
    grammar: arguments.GrammarOption = None,
    rejection: arguments.RejectionOption = None,
    endpoint: Annotated[
        float | None, typer.Option(help="Seconds of pause that end a segment.")
    ] = None,
    beam: arguments.BeamOption = None,
    max_active: arguments.MaxActiveOption = None,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, help="Files at once; by default, as many as there are cores."),
    ] = None,
    channel: Annotated[int | None, typer.Option(min=0, help="Hear only this one, from 0.")] = None,
    rate: Annotated[
        int | None, typer.Option(help="Samples a second.", rich_help_panel=_RAW)
    ] = None,
    encoding: Annotated[
        Encoding | None, typer.Option(help="s16le by default.", rich_help_panel=_RAW)
    ] = None,
    channels: Annotated[
        int | None, typer.Option(min=1, help="Interleaved; 1 by default.", rich_help_panel=_RAW)
    ] = None,
    scale: arguments.ScaleOption = None,
    tokens: Annotated[
        Path | None, typer.Option(help="The columns, if not the model's.", rich_help_panel=_SCORES)
    ] = None,
    blank: Annotated[
        int | None, typer.Option(help="The blank's column.", rich_help_panel=_SCORES)
    ] = None,
    frame_seconds: Annotated[
        float | None, typer.Option(help="The time that a row stands for.", rich_help_panel=_SCORES)
    ] = None,
) -> None:
    """Turn files into words."""
    from streamdp.cli.batch import Batch
    from streamdp.language.tokens import read_tokens

    fields = arguments.stream_fields(
        model=model if url else None,
        latency=latency,
        partials=False,
        lattice=format in ("json", *GRAPH_FORMATS),
        nbest=nbest,
        alignments=alignments,
        phrases=phrases,
        grammar=grammar,
        rejection=rejection,
        endpoint=endpoint,
        beam=beam,
        max_active=max_active,
        channel=channel,
        rate=rate,
        encoding=encoding,
        channels=channels,
        scale=scale,
        tokens=read_tokens(tokens) if tokens else None,
        blank=blank,
        frame_seconds=frame_seconds,
    )
    batch = Batch(files, fields, format, output, symbols)
    if format == "phones" and url:
        raise RequestError("a daemon returns words: leave out --url to write phones")
    if format == "phones":
        engine = _phones(model, candidates)
    else:
        engine = _remote(url, token) if url else _local(model)
    # One file's words appear as they are decoded, which is progress enough on a terminal.
    with reporting(
        shown=len(files) > 1 or output is not None or not sys.stdout.isatty()
    ) as progress:
        batch.run(engine, jobs or (1 if url else usable_cores()), progress)
    raise typer.Exit(int(batch.failures > 0))


def _local(model: str | None) -> "Engine":
    recognizer = arguments.load_recognizer(model)
    from streamdp.recognizer import decode

    return lambda recording: decode(recognizer.stream(**recording.fields), recording.chunks)


def _phones(folder: str | None, candidates: int) -> "Engine":
    with reporting() as progress:
        from streamdp.models.default import default_model
        from streamdp.models.model import Model
        from streamdp.training.phones.examples import recognise_phones

        model = Model(folder) if folder else default_model(progress)
    return lambda recording: recognise_phones(model, recording, candidates)


def _remote(url: str, token: str | None) -> "Engine":
    from streamdp.cli.remote import decode_remotely

    return lambda recording: decode_remotely(
        url, token, parse(recording.fields, StreamOptions), recording.chunks
    )
