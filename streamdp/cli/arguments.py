"""The arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamdp.cli.progress import reporting, warn
from streamdp.errors import RequestError
from streamdp.models import names_large
from streamdp.options import MAX_SPEAKERS, Latency, Scale

if TYPE_CHECKING:
    from streamdp.models.model import Model
    from streamdp.recognizer import Recognizer


CorpusArgument = Annotated[
    Path,
    typer.Argument(metavar="DIR", help="Recordings, and a file `text` of `id word word …` lines."),
]
ModelFolderOption = Annotated[
    Path | None,
    typer.Option(
        "--model", metavar="DIR", help="`large` or a model folder, in place of the built-in model."
    ),
]
FirstPassModelOption = Annotated[
    Path | None,
    typer.Option("--model", metavar="DIR", help="A model folder, in place of the built-in model."),
]
"""The `--model` of the commands that cannot work on the large model."""
ModelOption = Annotated[
    str | None,
    typer.Option(
        "--model",
        metavar="DIR",
        help="`large` (25 languages, half the errors) or a model folder. With --url, a model's "
        "name on the daemon.",
    ),
]
LanguageOption = Annotated[
    str | None,
    typer.Option(
        "--language",
        metavar="CODE",
        help="The language that is spoken, such as de. The model `large` has 25.",
        show_default="detected",
    ),
]
UrlOption = Annotated[
    str | None, typer.Option("--url", metavar="URL", help="Decode on the daemon at this address.")
]
TokenOption = Annotated[
    str | None,
    typer.Option(
        "--token", metavar="TOKEN", envvar="STREAMDP_TOKEN", help="The daemon's bearer token."
    ),
]
DeviceOption = Annotated[
    str | None,
    typer.Option("--device", metavar="DEVICE", help="A microphone's number, or part of its name."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
SaveOption = Annotated[bool, typer.Option("--save", help="Store the result in the --model folder.")]
LatencyOption = Annotated[
    Latency,
    typer.Option(
        "--latency", metavar="MODE", help="low, balanced or accurate: trades delay for accuracy."
    ),
]
ReviseOption = Annotated[
    bool | None,
    typer.Option(
        "--revise/--no-revise",
        help="Run the second pass, which halves the errors and writes punctuation.",
        show_default="on",
    ),
]
DictationOption = Annotated[
    bool | None,
    typer.Option(
        "--dictation", help='Write spoken "comma", "period" and "new line" as what they name.'
    ),
]
FillersOption = Annotated[
    bool | None,
    typer.Option(
        "--fillers/--no-fillers", help='Write "um", "uh" and stutters.', show_default="on"
    ),
]
SpeakersOption = Annotated[
    bool, typer.Option("--speakers", help="Say who is speaking. It needs the large model.")
]
SpeakerCountOption = Annotated[
    int | None,
    typer.Option(
        min=1, max=MAX_SPEAKERS, metavar="N", help="As --speakers, for a known number of people."
    ),
]
SpeakerNamesOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAMES", help="As --speakers, with names such as Ana,Bo in order of appearance."
    ),
]
PhrasesOption = Annotated[
    Path | None,
    typer.Option("--phrases", metavar="FILE", help="Names and terms to expect, one a line."),
]
GrammarOption = Annotated[
    Path | None,
    typer.Option(
        "--grammar", metavar="FILE", help="JSGF, or the only sentences allowed, one a line."
    ),
]
EndpointOption = Annotated[
    str | None,
    typer.Option(
        metavar="SECONDS",
        help="The pause that ends a segment, or auto to go by what was said.",
        show_default="0.6",
    ),
]
WakeOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PHRASE", help="Give only what follows this phrase in a turn. It can be repeated."
    ),
]
RejectionOption = Annotated[
    float | None,
    typer.Option(
        "--rejection",
        metavar="X",
        help="From 0 to 1: how readily speech outside a grammar or templates is rejected.",
        show_default="0.5",
    ),
]
BeamOption = Annotated[
    float | None,
    typer.Option(
        "--beam",
        metavar="NATS",
        help="Drop hypotheses that are this far behind the best.",
        show_default="the model's",
    ),
]
MaxActiveOption = Annotated[
    int | None,
    typer.Option(
        "--max-active",
        metavar="N",
        help="The most hypotheses kept in a frame.",
        show_default="the model's",
    ),
]
ScaleOption = Annotated[
    Scale | None,
    typer.Option(
        "--scale",
        metavar="SCALE",
        help="What a .npy file of scores holds: log_probs, probs or logits.",
        show_default="log_probs",
    ),
]


def stream_fields(**options: Any) -> dict[str, Any]:
    """The stream options that were given, with their files read."""
    from streamdp.vocabulary.files import with_files_read

    given = {name: value for name, value in options.items() if value is not None}
    if given.get("endpoint", "auto") != "auto":
        try:
            given["endpoint"] = float(given["endpoint"])
        except ValueError:
            raise RequestError("--endpoint takes seconds, such as 0.6, or auto") from None
    return with_files_read(given, warn)


def speaker_names(listed: str | None) -> list[str]:
    names = [] if listed is None else [" ".join(name.split()) for name in listed.split(",")]
    if not all(name and name.isprintable() for name in names):
        raise RequestError("--speaker-names takes names with commas between them, such as Ana,Bo")
    return names


def check_saving(save: bool, model: Path | None) -> None:
    if save and model is None:
        raise RequestError("--save needs a --model: `streamdp model build DIR` makes a default one")
    if save and names_large(model):
        raise RequestError(
            "--save cannot change the large model, which others share: make your own with "
            "`streamdp model build DIR --base large`, and give that as --model"
        )


def load_model(folder: str | Path | None) -> "Model":
    """Open a model, but leave its kernels cold. `load_recognizer` also warms them up."""
    with reporting() as progress:
        progress("Loading", None)
        from streamdp.models.default import open_model

        return open_model(folder, progress)


def load_recognizer(model: str | Path | None, revise: bool) -> "Recognizer":
    with reporting() as progress:
        progress("Loading", None)
        from streamdp.cli.first_pass import FirstPassRecognizer
        from streamdp.recognizer import Recognizer

        return (Recognizer if revise else FirstPassRecognizer)(model, progress=progress)


def naming(path: str | Path, message: str) -> str:
    """The message, led by the file that it is about unless it names it already."""
    return message if str(path) != "-" and str(path) in message else f"{path}: {message}"
