"""The models that a worker serves. Clients choose among their names, and never give a path."""

import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import msgspec

from streamdp.errors import ModelError
from streamdp.events import Notice
from streamdp.options import StreamOptions, parse
from streamdp.server.settings import Settings

if TYPE_CHECKING:
    from streamdp.recognizer import Recognizer
    from streamdp.stream import Stream

_RATE = 16_000
_TRIAL_SECONDS = 3
_COST_OF_SERVING = 1.75
"""Measured: what read speech costs through the daemon, over what the trial's buzz costs here."""
_COST_WITHOUT_AUDIO = 0.004


class Catalogue:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._recognizers: dict[str, Recognizer] = {}
        self.descriptions: list[dict[str, Any]] = []

    def load(self, progress: Callable[..., None] | None) -> None:
        # The decoder is imported here, off the event loop, so that health checks are answered.
        from threadpoolctl import threadpool_limits

        from streamdp.recognizer import Recognizer

        for name, folder in self._settings.models:
            recognizer = Recognizer(folder, progress=progress)
            name = name or recognizer.name
            if name in self._recognizers:
                raise ModelError(f"two models are named {name}; use --model NAME=DIR")
            self._recognizers[name] = recognizer
        threadpool_limits(1)
        self.descriptions = [r.describe() | {"name": n} for n, r in self._recognizers.items()]

    def stream_cost(self) -> float:
        """The share of a core that a live stream of the first model will need, by a short trial."""
        import numpy as np

        recognizer = next(iter(self._recognizers.values()))
        if "audio" not in recognizer.inputs:
            return _COST_WITHOUT_AUDIO
        seconds = np.arange(_RATE) / _RATE
        syllables = np.sin(2 * np.pi * 3 * seconds) ** 2
        buzz = (0.2 * syllables * (seconds * 120 % 1 - 0.5)).astype(np.float32)
        stream = recognizer.stream(rate=_RATE, encoding="f32le")
        stream.feed(buzz)  # The first second also pays for paging the model in.
        began = time.thread_time()
        stream.feed(np.tile(buzz, _TRIAL_SECONDS))
        cost = (time.thread_time() - began) / _TRIAL_SECONDS
        stream.close()
        return cost * _COST_OF_SERVING

    def options(self, fields: Mapping[str, Any]) -> tuple[StreamOptions, list[Notice]]:
        """Check a `start` message, name its model and hold its search to the server's caps."""
        options = parse(fields, StreamOptions)
        name = next(iter(self._recognizers)) if options.model is None else options.model
        if name not in self._recognizers:
            names = ", ".join(self._recognizers)
            raise ModelError(f"there is no model `{name:.100}`; this server has {names}")
        caps = {"beam": self._settings.max_beam, "max_active": self._settings.max_active}
        capped = {field: cap for field, cap in caps.items() if (getattr(options, field) or 0) > cap}
        notices = [
            Notice("capped", f"`{field}` was lowered to this server's limit of {cap:g}")
            for field, cap in capped.items()
        ]
        return msgspec.structs.replace(options, model=name, **capped), notices

    def open(self, options: StreamOptions) -> "Stream":
        recognizer = self._recognizers[options.model or ""]
        return recognizer.stream(msgspec.structs.replace(options, model=None))
