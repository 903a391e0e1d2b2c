"""`streamdp spell`"""

import sys
from typing import Annotated

import typer

from streamdp.cli import arguments
from streamdp.cli.progress import reporting


def command(
    text: Annotated[
        list[str] | None,
        typer.Argument(metavar="TEXT", help="The text. Without it, each line of standard input."),
    ] = None,
    model: arguments.FirstPassModelOption = None,
    beam: Annotated[
        float,
        typer.Option(
            min=0.1,
            metavar="NATS",
            help="Drop hypotheses that are this far behind the best.",
        ),
    ] = 16.0,
    band: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=1000,
            metavar="N",
            help="Drop hypotheses that are over N letters longer or shorter than the text.",
        ),
    ] = None,
) -> None:
    """Correct typed text, and split words that were run together."""
    loaded = arguments.load_model(model)
    with reporting() as progress:
        from streamdp.search.speller import Speller
        from streamdp.system.textfile import piped_lines

        progress("Building the tree of letters", None)
        speller = Speller(loaded.lm, loaded.pronouncer.lexicon, min(beam, 1e9), band)
    lines = [" ".join(text)] if text else piped_lines(sys.stdin.buffer, "standard input")
    for line in lines:
        print(speller.correct(line.removesuffix("\n")), flush=True)
