"""`streamdp decode`"""

import sys
from functools import partial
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

_output = partial(typer.Option, rich_help_panel="Output, by --format")
_audio = partial(typer.Option, rich_help_panel="Audio as input")
_scores = partial(typer.Option, rich_help_panel="Scores as input")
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
        _output(
            "--format",
            metavar="FORMAT",
            help=f"{', '.join(FORMATS)} or phones. A folder takes several, as in srt,vtt.",
            show_default="written on a terminal, else text",
        ),
    ] = None,
    output: Annotated[
        str | None,
        _output(
            "--output",
            "-o",
            metavar="PATH",
            help="A file such as talk.srt, whose suffix sets the format; "
            "or a folder, which gets a file for each input.",
        ),
    ] = None,
    skip_existing: Annotated[
        bool,
        _output("--skip-existing", help="Leave out the files whose results are there already."),
    ] = False,
    line_width: Annotated[
        int | None,
        _output(
            min=10,
            metavar="N",
            help="In subtitles, the most columns in a line.",
            show_default=str(USUAL.width),
        ),
    ] = None,
    lines: Annotated[
        int | None,
        _output(
            min=1,
            metavar="N",
            help="In subtitles, the most lines at once.",
            show_default=str(USUAL.lines),
        ),
    ] = None,
    reading_speed: Annotated[
        int | None,
        _output(
            min=1,
            metavar="N",
            help="In subtitles, the characters that a viewer reads in a second.",
            show_default=f"{USUAL.speed:g}",
        ),
    ] = None,
    plain: Annotated[
        bool,
        _output(
            "--plain",
            help="In subtitles and transcripts, words without capitals, punctuation or digits.",
        ),
    ] = False,
    nbest: Annotated[
        int | None, _output(metavar="N", help="With json, list this many alternatives.")
    ] = None,
    alignments: Annotated[
        bool,
        _output(
            "--alignments",
            help="With json, and phones as input, say what became of each word's phones.",
        ),
    ] = False,
    symbols: Annotated[
        Path | None, _output(metavar="FILE", help="With fst, save the symbol table here.")
    ] = None,
    candidates: Annotated[
        int | None,
        _output(
            min=1,
            metavar="N",
            help="With phones, the most that a slot lists.",
            show_default=str(_CANDIDATES),
        ),
    ] = None,
    rate: Annotated[
        int | None, _audio(metavar="HZ", help="The sample rate of audio without a header.")
    ] = None,
    encoding: Annotated[Encoding | None, _audio(help="Its encoding.", show_default="s16le")] = None,
    channels: Annotated[
        int | None, _audio(min=1, metavar="N", help="Its number of channels.", show_default="1")
    ] = None,
    channel: Annotated[
        int | None,
        _audio(
            min=0,
            metavar="N",
            help="Of any audio, hear only this channel.",
            show_default="a mix of all",
        ),
    ] = None,
    track: Annotated[
        int | None,
        _audio(
            min=0,
            metavar="N",
            help="Of a video, hear this sound track, from 0.",
            show_default="its default one",
        ),
    ] = None,
    split_channels: Annotated[
        bool,
        _audio(
            "--split-channels", help="Hear each channel by itself, as for the two sides of a call."
        ),
    ] = False,
    scale: arguments.ScaleOption = None,
    tokens: Annotated[
        Path | None,
        _scores(metavar="FILE", help="The token of each column.", show_default="the model's"),
    ] = None,
    blank: Annotated[int | None, _scores(metavar="N", help="The blank's column, from 0.")] = None,
    frame_seconds: Annotated[
        float | None,
        _scores(
            metavar="SECONDS", help="The time that a row stands for.", show_default="the model's"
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
