"""`streamdp load`: how many live streams a daemon can take."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamdp.cli import arguments
from streamdp.cli.progress import console, warn
from streamdp.errors import RequestError

if TYPE_CHECKING:
    from streamdp.server.traffic import Clip, Tally

_LATE_SECONDS = 0.1
_ROW = "{:>7} {:>8} {:>6} {:>7} {:>6} {:>19} {:>13} {:>11} {:>5}"
_HEADER = _ROW.format(
    *("streams", "playing", "calls", "refused", "errors"),
    *("final ms 50/95/99", "partial 50/95", "word errors", "holds"),
)


def _seconds(least: float, help: str) -> Any:
    return typer.Option(metavar="SECONDS", min=least, max=1e6, help=help)


def command(
    folder: arguments.CorpusArgument,
    url: Annotated[str, typer.Option(metavar="URL", help="The daemon.")] = "ws://127.0.0.1:2700",
    streams: Annotated[
        int, typer.Option(metavar="N", min=1, max=100_000, help="Calls at once.")
    ] = 10,
    search: Annotated[
        bool, typer.Option("--search", help="From --streams, find the most that hold.")
    ] = False,
    seconds: Annotated[float, _seconds(1, "The length of a run.")] = 30,
    ramp: Annotated[float, _seconds(0, "The time over which the calls begin.")] = 2,
    message_ms: Annotated[
        int, typer.Option(metavar="MS", min=1, max=10_000, help="Audio per message.")
    ] = 100,
    target_ms: Annotated[
        int,
        typer.Option(
            metavar="MS", min=1, help="A load holds if 95 % of finals come this soon after `end`."
        ),
    ] = 500,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="One of the daemon's models.")
    ] = None,
    latency: arguments.LatencyOption = "balanced",
    revise: arguments.ReviseOption = None,
    token: arguments.TokenOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON object a run.")] = False,
) -> None:
    """Play speech to a daemon at real-time pace, and report latency, refusals and word errors.

    The exit status is 1 if the load does not hold.
    """
    from streamdp.cli.remote import client_errors
    from streamdp.server.traffic import RATE, Plan, largest, play
    from streamdp_client.address import stream_url

    with client_errors():
        url = stream_url(url)
    if ramp >= seconds:
        raise RequestError("--ramp must be shorter than --seconds, or some calls would never begin")
    clips = read_clips(folder)
    if all(len(clip.audio) / (2 * RATE) >= seconds for clip in clips):
        raise RequestError(f"no recording would end within {seconds:g} seconds; raise --seconds")
    fields = {"latency": latency, "model": model} | ({} if revise is None else {"revise": revise})
    plan = Plan(url, clips, seconds, ramp, message_ms / 1000, token, fields)
    header = [] if as_json else [_HEADER]

    def holds(count: int) -> bool:
        with console.status(f"Playing {count} streams for {seconds:g} seconds"):
            figures = summary(play(plan, count), target_ms / 1000)
        print(*header, json.dumps(figures) if as_json else _row(figures), sep="\n", flush=True)
        header.clear()
        if figures["generator_is_late"]:
            warn("this process could not keep the pace; share the load among more")
        return figures["holds"]

    if not search:
        raise typer.Exit(0 if holds(streams) else 1)
    capacity = largest(holds, streams)
    print(json.dumps({"capacity": capacity}) if as_json else f"The most that held: {capacity}")
    raise typer.Exit(0 if capacity else 1)


def read_clips(folder: Path) -> list["Clip"]:
    from streamdp.audio.files import read_audio
    from streamdp.server.traffic import RATE, Clip
    from streamdp.training.corpus import read_corpus

    return [
        Clip(
            (read_audio(u.path, RATE) * 32768).round().clip(-32768, 32767).astype("<i2").tobytes(),
            u.text,
        )
        for u in read_corpus(folder)
    ]


def summary(tally: "Tally", target_seconds: float) -> dict[str, Any]:
    from streamdp.server.traffic import percentile
    from streamdp.training.scoring import summed, word_errors

    def milliseconds(values: list[float], *percents: int) -> dict[str, int | None]:
        found = {f"p{percent}": percentile(values, percent) for percent in percents}
        return {name: round(1000 * s) if math.isfinite(s) else None for name, s in found.items()}

    errors = summed(word_errors(clip.text, heard) for clip, heard in tally.heard)
    return {
        "streams": tally.streams,
        "mean_playing": round(tally.audio_seconds / tally.seconds, 1),
        "calls": len(tally.heard),
        "refusals": tally.refusals,
        "errors": dict(tally.errors),
        "final_ms": milliseconds(tally.final_seconds, 50, 95, 99),
        "partial_ms": milliseconds(tally.partial_seconds, 50, 95),
        "word_error_rate": round(errors.percent / 100, 4) if errors.words else None,
        "bytes_sent": tally.bytes_sent,
        "bytes_received": tally.bytes_received,
        "generator_is_late": _LATE_SECONDS < percentile(tally.late_seconds, 95) < math.inf,
        "holds": tally.holds(target_seconds),
    }


def _row(figures: dict[str, Any]) -> str:
    def joined(percentiles: dict[str, int | None]) -> str:
        return "/".join("-" if value is None else str(value) for value in percentiles.values())

    rate = figures["word_error_rate"]
    row = _ROW.format(
        *(figures[name] for name in ("streams", "mean_playing", "calls", "refusals")),
        sum(figures["errors"].values()),
        joined(figures["final_ms"]),
        joined(figures["partial_ms"]),
        "-" if rate is None else f"{rate:.1%}",
        "yes" if figures["holds"] else "no",
    )
    return "  ".join([row, *(f"{code}: {count}" for code, count in figures["errors"].items())])
