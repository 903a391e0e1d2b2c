"""`streamdp learn`"""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from streamdp.cli import arguments
from streamdp.cli.progress import reporting, warn
from streamdp.cli.saving import ResultFile
from streamdp.errors import RequestError

if TYPE_CHECKING:
    from streamdp.training.phones.learning import Learned

_COLUMNS = ("1", "2", "3", "4-6", "7-10", "11-20", "21-50", "51-100", "101-1k", ">1k")


def command(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="DIR",
            help="Recordings and their file `text`; or one file of `expected -> heard` phones.",
        ),
    ],
    model: arguments.FirstPassModelOption = None,
    output: Annotated[Path, typer.Option(metavar="DIR", help="Write the results here.")] = Path(
        "learned"
    ),
    context: Annotated[
        Literal["0-0", "1-0", "1-1"],
        typer.Option(help="How many phones to the left and right the saved costs depend on."),
    ] = "1-0",
    confidence: Annotated[
        float | None,
        typer.Option(
            min=1e-6,
            max=1e6,
            metavar="X",
            help="The higher, the sooner the counts of a rare context are trusted.",
            show_default="chosen on a held-out part",
        ),
    ] = None,
    floor: Annotated[
        float,
        typer.Option(
            min=1e-30,
            max=0.1,
            metavar="X",
            help="The least probability of an edit.",
        ),
    ] = 0.001,
    as_json: arguments.JsonOption = False,
) -> None:
    """Learn how phones are misheard: edit costs, pronunciation rules and variants."""
    if not source.exists():
        raise RequestError(f"there is no folder or file {source}")
    if output.exists() and not output.is_dir():
        raise RequestError(f"--output takes a folder, and {output} is a file")
    loaded = arguments.load_model(model)
    with reporting() as progress:
        from streamdp.language.confusions import CONTEXTS
        from streamdp.training.phones.examples import read_examples
        from streamdp.training.phones.learning import learn
        from streamdp.training.phones.lessons import lesson_files

        examples = read_examples(source, loaded, warn, progress)
        output.mkdir(parents=True, exist_ok=True)
        runs = {c: learn(examples, loaded.tokens, c, confidence, floor, progress) for c in CONTEXTS}
        progress("Deriving pronunciations", None)
        files = lesson_files(loaded, examples, runs[context])
    with ExitStack() as stack:  # The files belong together, so none is replaced before all fit.
        for name, text in files.items():
            file = stack.enter_context(ResultFile(output / name).open())
            print(text, end="", file=file, flush=True)
    paths = [str(output / name) for name in files]
    if as_json:
        contexts = {name: _figures(run) for name, run in runs.items()}
        print(json.dumps({"sentences": len(examples), "contexts": contexts, "files": paths}))
        return
    for name, run in runs.items():
        print(_table(name, run), end="\n\n")
    print(f"Saved, with context {context}: {', '.join(paths)}")


def _figures(run: "Learned") -> dict[str, Any]:
    iterations = [{"unique": each.sentences[0], **each._asdict()} for each in run.iterations]
    return {"confidence": run.confidence, "ending": run.ending, "iterations": iterations}


def _table(context: str, run: "Learned") -> str:
    def line(first: object, sentences: Any, edits: Any) -> str:
        return (
            f"{first:>9}"
            + "".join(f"{c:>7}" for c in sentences)
            + "".join(f"{c:>9}" for c in edits)
        )

    count = len(run.iterations)
    return "\n".join(
        [
            f"Context {context}, confidence constant {run.confidence:g}: "
            f"{run.ending} after {count} iterations",
            f"{'':15}sentences by their number of best alignments{'':23}phones",
            line("iteration", _COLUMNS, ("changed", "added", "dropped")),
            *(line(n, each.sentences, each[1:]) for n, each in enumerate(run.iterations, 1)),
        ]
    )
