"""`streamdp spell`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from streamdp.cli.progress import reporting
from streamdp.errors import RequestError


def command(
    text: Annotated[
        list[str] | None, typer.Argument(help="Without it, each line of standard input.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A model folder, for its words and n-gram.")
    ] = None,
    beam: Annotated[
        float, typer.Option(min=0.1, help="Drop paths this many nats behind the best.")
    ] = 16.0,
    band: Annotated[
        int | None,
        typer.Option(min=0, max=1000, help="Drop paths this many letters off the diagonal."),
    ] = None,
) -> None:
    """Correct typed text, and split words that were run together."""
    if beam != beam:
        raise RequestError("--beam must be a number")
    with reporting() as progress:
        from streamdp.models.default import default_model
        from streamdp.models.model import Model
        from streamdp.search.speller import Speller
        from streamdp.textfile import piped_lines

        loaded = Model(model) if model else default_model(progress)
        progress("Building the tree of letters", None)
        speller = Speller(loaded.lm, loaded.pronouncer.lexicon, min(beam, 1e9), band)
    lines = [" ".join(text)] if text else piped_lines(sys.stdin.buffer, "standard input")
    for line in lines:
        print(speller.correct(line.removesuffix("\n")), flush=True)
