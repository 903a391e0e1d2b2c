"""Draws the points that the benchmarks saved."""

import json

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from tests.benchmarks.harness import RESULTS

CPU = "CPU seconds per second of speech"
ERRORS = "Word errors, %"


def decoders(axes, tasks):
    points, seconds = tasks["phones"]["points"], tasks["phones"]["seconds"]
    for name in dict.fromkeys(point["decoder"] for point in points):
        own = sorted((p["cpu"] / seconds, p["errors"]) for p in points if p["decoder"] == name)
        front = [p for at, p in enumerate(own) if all(p[1] < other[1] for other in own[:at])]
        axes.plot(*zip(*front, strict=True), "o-", label=name)
    _cost_axes(axes, "The search alone, on the same scores")
    axes.legend()


def capacity(axes, runs):
    runs = sorted(runs, key=lambda run: run["streams"])
    for kind in "final", "partial":
        for share, style in ("p95", "o-"), ("p50", "o:"):
            values = [run[f"{kind}_ms"][share] for run in runs]
            colour, label = f"C{int(kind == 'partial')}", f"{kind}s, {share[1:]} %"
            axes.plot([run["streams"] for run in runs], values, style, color=colour, label=label)
    axes.set(title="Latency through the daemon, on one core", ylim=(0, None))
    axes.set(xlabel="Live streams offered", ylabel="Milliseconds")
    axes.legend()


def _cost_axes(axes, title):
    axes.set(title=title, xscale="log", xlabel=CPU, ylabel=ERRORS)
    axes.xaxis.set_major_formatter(lambda x, _: f"{x:f}".rstrip("0").rstrip("."))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5)))


def draw_all():
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "0", "font.size": 9})
    for draw in decoders, capacity:
        saved = RESULTS / f"{draw.__name__}.json"
        if saved.exists():
            figure = Figure(figsize=(6.4, 3.6), layout="constrained")
            axes = figure.add_subplot()
            axes.grid(alpha=0.25)
            axes.spines[["top", "right"]].set_visible(False)
            draw(axes, json.loads(saved.read_text()))
            target = RESULTS / f"{draw.__name__}.svg"
            figure.savefig(target, metadata={"Date": None, "Creator": None})
