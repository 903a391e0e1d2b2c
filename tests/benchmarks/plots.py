"""Draws the points that the benchmarks saved."""

import json

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from tests.benchmarks.harness import RESULTS

CPU = "CPU seconds per second of speech"
ERRORS = "Word errors, %"


def live(axes, systems):
    for name, (errors, cpu) in systems.items():
        if "`low`" not in name:
            axes.plot(cpu, errors, "o", color="C0" if name.startswith("streamdp") else "C1")
            label = name.removeprefix("streamdp, ").replace("`", "")
            shift = 0, -13 if "files" in label else 7
            axes.annotate(label, (cpu, errors), shift, textcoords="offset points", ha="center")
    _cost_axes(axes, "streamdp (blue) and its peers, on read speech")
    axes.margins(0.15)
    axes.set_ylim(bottom=0)


def decoders(axes, tasks):
    points, seconds = tasks["phones"]["points"], tasks["phones"]["seconds"]
    for name in dict.fromkeys(point["decoder"] for point in points):
        own = sorted((p["cpu"] / seconds, p["errors"]) for p in points if p["decoder"] == name)
        front = [p for at, p in enumerate(own) if all(p[1] < other[1] for other in own[:at])]
        axes.plot(*zip(*front, strict=True), "o-", label=name)
    _cost_axes(axes, "The search alone, on the same scores")
    axes.legend()


def pruning(axes, curves):
    for name, points in curves.items():
        errors, _, cpu = zip(*points, strict=True)
        axes.plot(cpu, errors, "o-", label=name, markersize=4)
    _cost_axes(axes, "Pruning and look-ahead, from a narrow beam to a wide one")
    best = min(point[0] for points in curves.values() for point in points)
    axes.set_ylim(best - 0.5, best + 8)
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
    for draw in live, decoders, pruning, capacity:
        saved = RESULTS / f"{draw.__name__}.json"
        if saved.exists():
            figure = Figure(figsize=(6.4, 3.6), layout="constrained")
            axes = figure.add_subplot()
            axes.grid(alpha=0.25)
            axes.spines[["top", "right"]].set_visible(False)
            draw(axes, json.loads(saved.read_text()))
            target = RESULTS / f"{draw.__name__}.svg"
            figure.savefig(target, metadata={"Date": None, "Creator": None})
