"""`streamdp lattice`: work on saved word graphs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from streamdp.cli import formats
from streamdp.cli.outputs import check_symbols
from streamdp.cli.progress import complain, warn
from streamdp.cli.saving import ResultFile
from streamdp.cli.terminal import standard_output
from streamdp.errors import InputError, LimitError, RequestError

if TYPE_CHECKING:
    from streamdp.lattice.wordgraph import WordGraph

app = typer.Typer(
    help="Work on word graphs: HTK SLF files, or the output of `decode --format json`.",
    no_args_is_help=True,
)


def _known_format(format: str) -> str:
    if format not in formats.GRAPHS_BECOME:
        raise typer.BadParameter(f"use one of {', '.join(formats.GRAPHS_BECOME)}")
    return format


Files = Annotated[
    list[str], typer.Argument(metavar="FILE", help="SLF or JSON lines; - is standard input.")
]
Format = Annotated[
    str,
    typer.Option(
        metavar="NAME", help=f"{', '.join(formats.GRAPHS_BECOME)}.", callback=_known_format
    ),
]
Symbols = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Where to save the fst format's symbol table.")
]
Plain = Annotated[
    bool,
    typer.Option(
        "--plain", help="In subtitles, the spoken words without capitals, punctuation or digits."
    ),
]


@app.command()
def convert(files: Files, format: Format, symbols: Symbols = None, plain: Plain = False) -> None:
    """Write the graphs, or their best words, in another format."""
    _rewrite(files, lambda graph: graph, format, symbols, plain)


@app.command()
def prune(
    files: Files,
    beam: Annotated[
        float | None,
        typer.Option(min=0, metavar="NATS", help="Keep paths that score within this of the best."),
    ] = None,
    density: Annotated[
        float | None, typer.Option(min=1, metavar="N", help="Keep at most this many arcs a word.")
    ] = None,
    format: Format = "json",
    symbols: Symbols = None,
    plain: Plain = False,
) -> None:
    """Make the graphs smaller. The best path is always kept."""
    if beam is None and density is None:
        raise RequestError("give --beam, --density or both")
    _rewrite(files, lambda graph: graph.prune(beam=beam, density=density), format, symbols, plain)


@app.command()
def rescore(
    files: Files,
    lm: Annotated[
        Path, typer.Option(metavar="FILE", help="An n-gram of any order: ARPA, or Sphinx .lm.bin.")
    ],
    lm_weight: Annotated[
        float | None, typer.Option(min=0, metavar="N", help="Its weight; by default each graph's.")
    ] = None,
    format: Format = "text",
    symbols: Symbols = None,
    plain: Plain = False,
) -> None:
    """Replace the graphs' language model with another."""
    from streamdp.language.ngram.files import read_lm
    from streamdp.language.ngram.tables import compile_ngrams
    from streamdp.lattice.wordgraph import rescore_loaded

    model, heard = compile_ngrams(read_lm(lm, warn)), set[str]()

    def change(graph: "WordGraph") -> "WordGraph":
        heard.update(graph.text.split())
        return rescore_loaded(graph, model, lm_weight)

    _rewrite(files, change, format, symbols, plain)
    known = {word.lower() for word in model.words}
    if missing := sorted(word for word in heard if word.lower() not in known):
        count, examples = f"{len(missing):,} of the {len(heard):,}", ", ".join(missing[:5])
        warn(f"{lm} lacks {count} words on the old best paths, such as {examples}")


@app.command()
def nbest(
    files: Files,
    count: Annotated[int, typer.Option(min=1, metavar="N", help="The most to list.")] = 10,
) -> None:
    """List the best distinct sentences: id, rank, score and words, with tabs between."""
    out = standard_output()
    for graph in _graphs(files):
        for rank, best in enumerate(graph.nbest(count), 1):
            text = " ".join(best.text.split())
            print(
                formats.identifier(graph.name), rank, f"{best.score:.3f}", text, sep="\t", file=out
            )


@app.command()
def confusion(
    files: Files,
    posterior_scale: Annotated[
        float | None,
        typer.Option(
            min=0, metavar="N", help="Multiplies scores; by default 1 / max(1, LM weight)."
        ),
    ] = None,
) -> None:
    """Print confusion networks: a JSON line for each slot, with its words and posteriors."""
    out = standard_output()
    for graph in _graphs(files, posterior_scale):
        for slot in graph.confusion_network():
            words = [{"word": w, "posterior": round(p, 6)} for w, p in slot.words.items()]
            times = {"start": round(slot.start, 3), "end": round(slot.end, 3)}
            line = {"id": formats.printable(graph.name), **times, "words": words}
            print(msgspec.json.encode(line).decode(), file=out)


@app.command()
def oracle(
    files: Files,
    text: Annotated[
        Path, typer.Option(metavar="FILE", help="The references, as `id word word ...` lines.")
    ],
) -> None:
    """Find the sentences closest to the references: id, errors, length and words."""
    from streamdp.language.text.comparing import scored_words
    from streamdp.system.textfile import read_text
    from streamdp.training.scoring import counts_characters

    lines = (line.split() for line in read_text(text).split("\n"))
    references = {fields[0]: " ".join(fields[1:]) for fields in lines if fields}
    errors = words = 0
    out = standard_output()
    for graph in _graphs(files):
        if (name := formats.identifier(graph.name)) not in references:
            raise InputError(f"{text} has no line that starts with {name!r}")
        closest, length = graph.oracle(references[name]), len(scored_words(references[name]))
        print(name, closest.errors, length, closest.text, sep="\t", file=out)
        errors, words = errors + closest.errors, words + length
    unit = "characters" if counts_characters(references.values()) else "words"
    print(f"{errors} errors in {words} {unit}: {errors / max(1, words):.1%}", file=sys.stderr)


def _graphs(files: list[str], posterior_scale: float | None = None) -> Iterator["WordGraph"]:
    """A file that cannot be read is reported, and fails the command after the others are done."""
    from streamdp.lattice.wordgraph import WordGraph

    failed, recordings = False, []
    for file in files:
        try:
            graphs = WordGraph.read_all(file, posterior_scale=posterior_scale)
            recordings += [(graph.name, file) for graph in graphs]
            yield from graphs
        except (InputError, LimitError) as error:
            complain("error", str(error))
            failed = True
    if message := formats.shared_ids(recordings):
        warn(message)
    if failed:
        raise typer.Exit(1)


def _rewrite(
    files: list[str],
    change: Callable[["WordGraph"], "WordGraph"],
    format: str,
    symbols: Path | None,
    plain: bool,
) -> None:
    if symbols and format != "fst":
        raise RequestError("--symbols goes with --format fst")
    if plain and format == "written":
        raise RequestError("--plain is the opposite of --format written: leave one out")
    if symbols:
        check_symbols(symbols, files)
    graphs, out = _graphs(files), standard_output()
    if format in formats.DOCUMENT_FORMATS:
        found = list(graphs)
        if len(found) > 1:
            raise RequestError(f"{format} holds one recording, but the input has {len(found)}")
        graphs = iter(found)
    for graph in map(change, graphs):
        if format in formats.GRAPH_FORMATS:
            with ResultFile(symbols).open() if symbols else nullcontext() as table:
                text = formats.render(format, graph, table)
            out.write(text)
        else:
            formats.write(format, graph.name, graph.finals, out, look=formats.Look(plain))
