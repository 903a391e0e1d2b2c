"""Plots a sweep: word errors against CPU time, with a curve for each `max_active`."""

import math
from collections.abc import Callable, Iterator
from itertools import cycle, groupby

from streamdp.training.tuning import Sweep, Trial

_WIDTH, _HEIGHT = 720, 440
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 560, 48, 384
_COLOURS = ("#0072b2", "#d55e00", "#009e73")

Scale = Callable[[float], float]

TITLE = "Word errors against time"


def tuning_svg(sweep: Sweep) -> str:
    trials = [sweep.before, *sweep.beams]
    times = _time_ticks([_time(trial) for trial in trials])
    errors = _error_ticks([trial.errors.percent for trial in trials])

    def x(seconds: float) -> float:
        share = math.log(seconds / times[0]) / math.log(times[-1] / times[0])
        return round(_LEFT + share * (_RIGHT - _LEFT), 1)

    def y(percent: float) -> float:
        share = (percent - errors[0]) / (errors[-1] - errors[0])
        return round(_BOTTOM - share * (_BOTTOM - _TOP), 1)

    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" '
        f'viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>',
        f'<text x="{_LEFT}" y="26" font-size="15">{TITLE}</text>',
        *_axes(times, errors, x, y),
        *_curves(sweep, x, y),
        "</svg>\n",
    ]
    return "\n".join(parts)


def _axes(times: list[float], errors: list[float], x: Scale, y: Scale) -> Iterator[str]:
    for tick in times:
        yield f'<path d="M{x(tick)} {_TOP}V{_BOTTOM}" stroke="#e4e6e8"/>'
        yield f'<text x="{x(tick)}" y="{_BOTTOM + 18}" text-anchor="middle">{tick * 1e3:g}</text>'
    for tick in errors:
        yield f'<path d="M{_LEFT} {y(tick)}H{_RIGHT}" stroke="#e4e6e8"/>'
        yield f'<text x="{_LEFT - 8}" y="{y(tick) + 4}" text-anchor="end">{tick:g} %</text>'
    yield (
        f'<text x="{(_LEFT + _RIGHT) / 2}" y="{_BOTTOM + 40}" text-anchor="middle">'
        "CPU milliseconds of search for each second of input</text>"
    )


def _curves(sweep: Sweep, x: Scale, y: Scale) -> Iterator[str]:
    def point(trial: Trial) -> tuple[float, float]:
        return x(_time(trial)), y(trial.errors.percent)

    def marks(style: str, trials: list[Trial], name: str, line: int) -> Iterator[str]:
        for trial in trials:
            title = f"beam {trial.settings.beam:g}: {trial.errors.percent:.1f} %"
            place = 'cx="{}" cy="{}"'.format(*point(trial))
            yield f"<circle {place} {style}><title>{title}</title></circle>"
        yield f'<circle cx="{_RIGHT + 24}" cy="{_TOP + 22 * line + 8}" {style}/>'
        yield f'<text x="{_RIGHT + 38}" y="{_TOP + 22 * line + 12}">{name}</text>'

    curves = [list(c) for _, c in groupby(sweep.beams, lambda trial: trial.settings.max_active)]
    for line, (curve, colour) in enumerate(zip(curves, cycle(_COLOURS))):
        points = " ".join("{},{}".format(*point(trial)) for trial in curve)
        yield f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.5"/>'
        name = f"max_active {curve[0].settings.max_active:,}"
        yield from marks(f'r="3.5" fill="{colour}"', curve, name, line)
    yield from marks('r="5" fill="#777"', [sweep.before], "before", len(curves))
    ring = 'r="8" fill="none" stroke="black" stroke-width="2"'
    yield from marks(ring, [sweep.chosen], "chosen", len(curves) + 1)


def _time(trial: Trial) -> float:
    return max(trial.real_time_factor, 1e-9)


def _round_numbers() -> list[float]:
    return [digit * 10.0**power for power in range(-10, 12) for digit in (1, 2, 5)]


def _time_ticks(values: list[float]) -> list[float]:
    ticks = _round_numbers()
    low = max(tick for tick in ticks if tick < min(values))
    return [tick for tick in ticks if low <= tick <= min(t for t in ticks if t > max(values))]


def _error_ticks(values: list[float]) -> list[float]:
    step = min(tick for tick in _round_numbers() if tick >= max(max(values) - min(values), 1) / 7)
    steps = range(math.floor(min(values) / step), math.floor(max(values) / step) + 2)
    return [round(number * step, 6) for number in steps]
