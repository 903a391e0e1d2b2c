"""`python -m streamdp.cli.regenerate`: rewrites the data files inside this package.

It is for work on streamdp itself, and no part of its stable interface.
"""

from typing import Annotated

import typer

from streamdp.cli.arguments import CorpusArgument
from streamdp.errors import StreamdpError
from streamdp.training.corpus import read_corpus
from streamdp.training.phones.defaults import write_costs
from streamdp.training.phones.variants import write_variants
from streamdp.training.templates.projection import write_projection

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.command()
def variants() -> None:
    """Write variants.dict: the G2P network's spellings of the likeliest words."""
    write_variants()


@app.command()
def costs(folder: CorpusArgument) -> None:
    """Write the default model's costs.json and learned.dict."""
    write_costs(read_corpus(folder))


@app.command()
def projection(
    folder: CorpusArgument,
    every: Annotated[int, typer.Option(min=1, help="Use one recording in this many.")] = 1,
    phones: Annotated[bool, typer.Option("--phones", help="For templates of phones.")] = False,
) -> None:
    """Write the projection that new template models get."""
    write_projection(read_corpus(folder)[::every], phones)


if __name__ == "__main__":
    try:
        app()
    except StreamdpError as error:
        raise SystemExit(f"error: {error}") from None
