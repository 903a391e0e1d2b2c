"""`streamdp tune`"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamdp.cli import arguments, fitting
from streamdp.cli.progress import reporting, warn
from streamdp.cli.saving import ResultFile
from streamdp.errors import RequestError

if TYPE_CHECKING:
    from streamdp.training.tuning import Sweep, Trial


def command(
    folder: arguments.CorpusArgument,
    model: arguments.FirstPassModelOption = None,
    latency: arguments.LatencyOption = "accurate",
    phrases: arguments.PhrasesOption = None,
    scale: arguments.ScaleOption = None,
    tolerance: Annotated[
        float,
        typer.Option(
            min=0,
            max=1000,
            metavar="X",
            help="The share of extra errors that a quicker beam may cost.",
        ),
    ] = 0.01,
    plot: Annotated[
        Path, typer.Option(metavar="FILE", help="Draw errors against time here, as SVG.")
    ] = Path("tune.svg"),
    save: arguments.SaveOption = False,
    as_json: arguments.JsonOption = False,
) -> None:
    """Choose a model's weights and beams by a sweep over transcribed recordings."""
    from streamdp.training.corpus import read_corpus

    arguments.check_saving(save, model)
    _check_plot(plot)
    corpus = read_corpus(folder)
    fields = arguments.stream_fields(latency=latency, phrases=phrases, scale=scale)
    loaded = arguments.load_model(model)
    with reporting() as progress:
        from streamdp.training.tuning import score_corpus, tune
        from streamdp.training.tuning_svg import tuning_svg

        scored = score_corpus(loaded, corpus, fields, warn, progress)
        sweep = tune(loaded, scored, tolerance, progress)
    print(json.dumps(_report(sweep)) if as_json else _table(sweep))
    fitting.warn_if_few(sweep.before.errors.words, fitting.LEAST_WORDS, "words")
    if save:
        fitting.save_settings(loaded, sweep.chosen.settings)
    with ResultFile(plot).open() as file:
        file.write(tuning_svg(sweep))


def _check_plot(plot: Path) -> None:
    from streamdp.training.tuning_svg import TITLE

    if plot.is_dir() or not plot.parent.is_dir():
        raise RequestError(f"--plot must name a file in a folder that exists, not {plot}")
    if plot.is_file():
        with open(plot, "rb") as file:
            start = file.read(1000)
        if start and TITLE.encode() not in start:
            raise RequestError(f"{plot} is not an earlier plot, and is kept: change --plot")


def _report(sweep: "Sweep") -> dict[str, Any]:
    from streamdp.training.tuning import differences

    def figures(trial: "Trial") -> dict[str, Any]:
        return {
            "settings": differences(trial.settings, sweep.before.settings),
            "word_error_rate": trial.errors.percent / 100,
            "real_time_factor": trial.real_time_factor,
            "states_per_frame": trial.states_per_frame,
        }

    trials = [figures(trial) for trial in dict.fromkeys([*sweep.weights, *sweep.beams])]
    return {"before": figures(sweep.before), "chosen": figures(sweep.chosen), "trials": trials}


def _table(sweep: "Sweep") -> str:
    from streamdp.models.rebuilding import as_flags

    def line(trial: "Trial", note: str) -> str:
        return (
            f"{trial.settings.beam:8g}{trial.settings.max_active:12,}{trial.errors.percent:11.1f} %"
            f"{trial.real_time_factor:12.5f}{trial.states_per_frame:9.0f}  {note}".rstrip()
        )

    flags = as_flags(sweep.changes)
    return "\n".join(
        [
            "    beam  max_active  word errors  CPU s per s   states",
            line(sweep.before, "before"),
            *(line(trial, "chosen" if trial is sweep.chosen else "") for trial in sweep.beams),
            f"\nFor `model build`: {flags}" if flags else "\nThe model's settings are the best.",
        ]
    )
