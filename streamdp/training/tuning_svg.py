"""Plots a sweep: word errors against CPU time, with a curve for each `max_active`."""

from itertools import groupby

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from streamdp.training.figures import HOVER, as_svg, plain_style
from streamdp.training.tuning import Sweep, Trial

TITLE = "Word errors against time"
_COLOURS = ("#0072b2", "#d55e00", "#009e73")
"""People who are colour-blind can tell these apart too."""


@plain_style()
def tuning_svg(sweep: Sweep) -> str:
    figure = Figure(figsize=(7, 4.4))
    axes = figure.subplots()
    axes.set_prop_cycle(color=_COLOURS)
    for most, group in groupby(sweep.beams, lambda trial: trial.settings.max_active):
        trials = list(group)
        (curve,) = axes.plot(*zip(*map(_point, trials), strict=True), label=f"max_active {most:,}")
        for trial in trials:
            note = f"{HOVER}beam {trial.settings.beam:g}: {trial.errors.percent:.1f} %"
            axes.plot(*_point(trial), "o", color=curve.get_color(), markersize=5, gid=note)
    axes.plot(*_point(sweep.before), "D", color="grey", label="before")
    axes.plot(*_point(sweep.chosen), "ko", fillstyle="none", markersize=12, label="chosen")
    axes.set(title=TITLE, xscale="log")
    axes.set_xlabel("CPU milliseconds of search for each second of input")
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.yaxis.set_major_formatter(lambda percent, _: f"{percent:g} %" if percent >= 0 else "")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return as_svg(figure, TITLE)


def _point(trial: Trial) -> tuple[float, float]:
    """A coarse clock may measure no time at all, which a logarithmic axis cannot show."""
    return max(1000 * trial.real_time_factor, 1e-6), trial.errors.percent
