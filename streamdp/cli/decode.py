"""`streamdp decode`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamdp.cli import arguments
from streamdp.cli.formats import FORMATS, GRAPH_FORMATS, SUBTITLE_FORMATS, Look
from streamdp.cli.inputs import find_inputs
from streamdp.cli.outputs import choose_output
from streamdp.cli.progress import reporting
from streamdp.cli.terminal import standard_output
from streamdp.errors import RequestError
from streamdp.options import Encoding, StreamOptions, parse
from streamdp.system.host import usable_cores
from streamdp.writing.subtitles import USUAL, Layout

if TYPE_CHECKING:
    from streamdp.cli.batch import Engine

_OUTPUT, _AUDIO, _SCORES = "Output, by --format", "Audio as input", "Scores as input"
_CANDIDATES = 5


def command(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE", help="Audio, folders of it, .npy scores or phones; - is standard input."
        ),
    ],
    model: arguments.ModelOption = None,
    language: arguments.LanguageOption = None,
    url: arguments.UrlOption = None,
    token: arguments.TokenOption = None,
    latency: arguments.LatencyOption = "accurate",
    revise: arguments.ReviseOption = None,
    dictation: arguments.DictationOption = None,
    fillers: arguments.FillersOption = None,
    speakers: arguments.SpeakersOption = False,
    speaker_count: arguments.SpeakerCountOption = None,
    speaker_names: arguments.SpeakerNamesOption = None,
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
        list[str] | None,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help=f"{', '.join(FORMATS)} or phones. A folder takes several, as in srt,vtt.",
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
    skip_existing: Annotated[
        bool,
        typer.Option(
            "--skip-existing",
            help="Leave out the files whose results are there already.",
            rich_help_panel=_OUTPUT,
        ),
    ] = False,
    line_width: Annotated[
        int | None,
        typer.Option(
            min=10,
            metavar="N",
            help="In subtitles, the most columns in a line.",
            show_default=str(USUAL.width),
            rich_help_panel=_OUTPUT,
        ),
    ] = None,
    lines: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="In subtitles, the most lines at once.",
            show_default=str(USUAL.lines),
            rich_help_panel=_OUTPUT,
        ),
    ] = None,
    reading_speed: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="In subtitles, the characters that a viewer reads in a second.",
            show_default=f"{USUAL.speed:g}",
            rich_help_panel=_OUTPUT,
        ),
    ] = None,
    plain: Annotated[
        bool,
        typer.Option(
            "--plain",
            help="In subtitles and transcripts, words without capitals, punctuation or digits.",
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
    inputs = find_inputs(files)
    destination = choose_output(output, format or (), len(inputs))
    if plain and "written" in destination.formats:
        if format:
            raise RequestError("--plain is the opposite of --format written: leave one out")
        destination = destination._replace(formats=["text"])
    chosen, is_saved = {*destination.formats}, bool(destination.file or destination.folder)
    for flag, given, needed in (
        ("--nbest", nbest is not None, ["json"]),
        ("--alignments", alignments, ["json"]),
        ("--symbols", symbols is not None, ["fst"]),
        ("--candidates", candidates is not None, ["phones"]),
        ("--line-width", line_width, [*SUBTITLE_FORMATS]),
        ("--lines", lines, [*SUBTITLE_FORMATS]),
        ("--reading-speed", reading_speed, [*SUBTITLE_FORMATS]),
    ):
        if given and chosen.isdisjoint(needed):
            raise RequestError(f"{flag} goes with --format {' or '.join(needed)}")
    if skip_existing and not destination.folder:
        raise RequestError("--skip-existing looks in a folder of results: use --output DIR")
    if "phones" in chosen and url:
        raise RequestError("a daemon returns words: leave out --url to write phones")
    if split_channels and channel is not None:
        raise RequestError("--split-channels hears every channel: leave it or --channel out")
    if split_channels and (single := chosen & {*GRAPH_FORMATS, "phones"}):
        raise RequestError(f"{min(single)} holds one channel: use --channel, not --split-channels")
    names = arguments.speaker_names(speaker_names)
    # Split channels can stand for the speakers, with any model.
    speakers |= bool(names or "rttm" in chosen) and not split_channels
    people = speaker_count or speakers or None
    if people and chosen <= {"kaldi", "ctm", "phones", *GRAPH_FORMATS}:
        raise RequestError(f"{min(chosen)} has no place for speakers: use --format rttm or json")
    from streamdp.cli.batch import Batch
    from streamdp.language.tokens import read_tokens

    fields = arguments.stream_fields(
        model=model if url else None,
        language=language,
        latency=latency,
        revise=revise,
        dictation=dictation,
        fillers=fillers,
        speakers=people,
        relabel=True if people and (is_saved or files != ["-"]) else None,  # A pipe may be live.
        partials=False,
        lattice=not chosen.isdisjoint(("json", *GRAPH_FORMATS)),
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
    layout = Layout(line_width or USUAL.width, lines or USUAL.lines, reading_speed or USUAL.speed)
    look = Look(plain, layout, names, has_title=len(inputs) > 1 and not destination.folder)
    batch = Batch(inputs, fields, destination, symbols, look, split_channels)
    batch.prepare(path for path in (phrases, grammar, tokens) if path)
    if skip_existing:
        batch.skip_existing()
    if not batch.files:
        return
    if "phones" in chosen:
        engine = _phones(model, candidates or _CANDIDATES)
    else:
        cores = (jobs or usable_cores()) // len(batch.files)
        engine = _remote(url, token) if url else _local(model, revise is not False, cores)
    # One file's words appear as they are decoded, which is progress enough on a terminal.
    is_live = len(inputs) == 1 and not (is_saved or split_channels or fields.get("relabel"))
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
