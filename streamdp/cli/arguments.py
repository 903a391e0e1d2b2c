"""The options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamdp.cli.progress import reporting
from streamdp.options import Latency, Scale

if TYPE_CHECKING:
    from streamdp.recognizer import Recognizer

ModelOption = Annotated[
    str | None,
    typer.Option(
        "--model", metavar="DIR", help="A model folder; with --url, the name of one on the daemon."
    ),
]
UrlOption = Annotated[str | None, typer.Option("--url", help="Decode on the daemon at this URL.")]
TokenOption = Annotated[
    str | None, typer.Option("--token", envvar="STREAMDP_TOKEN", help="The daemon's bearer token.")
]
LatencyOption = Annotated[Latency, typer.Option("--latency", help="Trades delay for accuracy.")]
PhrasesOption = Annotated[
    Path | None, typer.Option("--phrases", help="Words and phrases to favour, one a line.")
]
GrammarOption = Annotated[
    Path | None, typer.Option("--grammar", help="JSGF, or the only sentences allowed, one a line.")
]
RejectionOption = Annotated[
    float | None,
    typer.Option("--rejection", help="0 to 1: how readily speech outside a grammar is rejected."),
]
BeamOption = Annotated[
    float | None, typer.Option("--beam", help="In nats; the model's by default.")
]
ScaleOption = Annotated[Scale | None, typer.Option("--scale", help="What .npy scores hold.")]
MaxActiveOption = Annotated[
    int | None, typer.Option("--max-active", help="The most hypotheses kept in a frame.")
]


def stream_fields(**options: Any) -> dict[str, Any]:
    """The stream options that were given, with their files read."""
    from streamdp.vocabulary.files import with_files_read

    return with_files_read({name: value for name, value in options.items() if value is not None})


def load_recognizer(model: str | Path | None) -> "Recognizer":
    with reporting() as progress:
        progress("Loading", None)
        from streamdp.recognizer import Recognizer

        return Recognizer(model, progress=progress)


def naming(path: str | Path, message: str) -> str:
    """The message, led by the file that it is about unless it names it already."""
    return message if str(path) != "-" and str(path) in message else f"{path}: {message}"
