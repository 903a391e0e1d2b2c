"""The models that a worker serves. Clients choose among their names, and never give a path."""

import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import msgspec

from streamdp.errors import ModelError
from streamdp.events import Notice
from streamdp.language.text.languages import ENGLISH, is_same
from streamdp.options import AudioInput, ScoresInput, StreamOptions, parse
from streamdp.server.decoding.admission import HEAVY_HEADROOM, Cost
from streamdp.server.settings import Settings

if TYPE_CHECKING:
    from streamdp.models.model import Model
    from streamdp.recognition.stream import SteppedStream

_RATE = 16_000
_TRIALS, _TRIAL_SECONDS = 4, 1.7
"""A longer buzz would be found to have no voice, and the acoustic model would then rest."""
_COST_OF_SERVING = 2.2
"""Measured: what read speech costs through the daemon, over what the trial's buzz costs here."""
_COST_OF_REVISING = 2.2
"""What admission charges a stream with the second pass, over what it costs without."""
_REVISION_SHARE = 0.33
"""The second pass's share of what such a stream is charged, until it has been measured."""
_HEAVY_TRIAL_SECONDS = 5.0
"""A usual piece. It gives no words and is tried again, which costs about what a search would."""
_COST_OF_GLANCING = 1.8
"""What the large model's second pass costs with partials of its own, over what it costs without."""
_COST_WITHOUT_AUDIO = 0.004
_DEMANDING_BEAM_RATIO, _DEMANDING_ACTIVE_RATIO, _DEMANDING_NBEST = 2, 5, 20


class Catalogue:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._models: dict[str, Model] = {}
        self._trials: dict[str, tuple[float, float]] = {}
        self.descriptions: list[dict[str, Any]] = []

    def load(self, progress: Callable[..., None] | None) -> None:
        # The decoder is imported here, off the event loop, so that health checks are answered.
        from threadpoolctl import threadpool_limits

        from streamdp.models.progress import silent
        from streamdp.recognition.warmup import open_warm

        for name, folder in self._settings.models:
            model = open_warm(folder, progress or silent, everything=True)
            name = name or model.name
            if name in self._models:
                raise ModelError(f"two models are named {name}; use --model NAME=DIR")
            self._models[name] = model
        threadpool_limits(1)
        self.descriptions = [
            model.describe()
            | {"name": name, "revise_by_default": bool(model.reviser and self._settings.revise)}
            for name, model in self._models.items()
        ]

    def stream_cost(self) -> float:
        """The share of a core that a live stream of the first model will need.

        Each model is given a short trial.
        """
        self._trials = {name: self._trial(name) for name in self._models}
        spec = AudioInput(rate=_RATE)
        return self.cost(self.options({"input": msgspec.to_builtins(spec)})[0]).total

    def cost(self, options: StreamOptions) -> Cost:
        """What a live stream with these options will need."""
        model, (first, second) = (
            self._models[options.model or ""],
            self._trials[options.model or ""],
        )
        if options.revise is False or model.reviser is None:
            return Cost(options.model or "", first, 0.0)
        if model.first_pass is model:
            total = first * _COST_OF_REVISING
            return Cost(options.model or "", total, _REVISION_SHARE * total)
        if options.partials and options.language and not is_same(options.language, ENGLISH):
            second *= _COST_OF_GLANCING
        name = f"{options.model} {second}"
        return Cost(name, first + HEAVY_HEADROOM * second, second, HEAVY_HEADROOM)

    def _trial(self, name: str) -> tuple[float, float]:
        """The shares of a core for a model's first pass, and for its second if that is heavy."""
        import numpy as np

        from streamdp.vocabulary.choice import plain_vocabulary

        model = self._models[name]
        if "audio" not in model.searches:
            return _COST_WITHOUT_AUDIO, 0.0
        seconds = np.arange(round(_TRIAL_SECONDS * _RATE)) / _RATE
        syllables = np.sin(2 * np.pi * 3 * seconds) ** 2
        buzz = (0.2 * syllables * (seconds * 120 % 1 - 0.5)).astype(np.float32)
        spec, spent, heavy = AudioInput(rate=_RATE, encoding="f32le"), [], 0.0
        for _ in range(_TRIALS):  # The first also pays for paging the model in.
            stream = self.open(StreamOptions(input=spec, model=name, revise=False))
            began = time.thread_time()
            stream.feed(buzz)
            spent.append(time.thread_time() - began)
            stream.close()
        if model.reviser and model.first_pass is not model:
            began = time.thread_time()
            model.reviser.warm_up(plain_vocabulary(model), _HEAVY_TRIAL_SECONDS)
            heavy = (time.thread_time() - began) / _HEAVY_TRIAL_SECONDS
        return float(np.median(spent[1:])) / _TRIAL_SECONDS * _COST_OF_SERVING, heavy

    def options(self, fields: Mapping[str, Any]) -> tuple[StreamOptions, list[Notice]]:
        """Check a `start` message, name its model and hold its search to the server's caps."""
        options = parse(fields, StreamOptions)
        name = next(iter(self._models)) if options.model is None else options.model
        if name not in self._models:
            names = ", ".join(self._models)
            raise ModelError(f"there is no model `{name:.100}`; this server has {names}")
        caps = {"beam": self._settings.max_beam, "max_active": self._settings.max_active}
        capped = {field: cap for field, cap in caps.items() if (getattr(options, field) or 0) > cap}
        notices = [
            Notice("capped", f"`{field}` was lowered to this server's limit of {cap:g}")
            for field, cap in capped.items()
        ]
        if options.language is None and len(self._models[name].languages) > 1:
            options = msgspec.structs.replace(options, language=self._settings.language)
        if options.revise is None and not self._settings.revise:
            options = msgspec.structs.replace(options, revise=False)
        return msgspec.structs.replace(options, model=name, **capped), notices

    def is_demanding(self, options: StreamOptions) -> bool:
        """Whether it asks for far more of the search than the model's own settings do."""
        settings = self._models[options.model or ""].settings
        return (
            (options.beam or 0) > _DEMANDING_BEAM_RATIO * settings.beam
            or (options.max_active or 0) > _DEMANDING_ACTIVE_RATIO * settings.max_active
            or options.nbest > _DEMANDING_NBEST
        )

    def open(self, options: StreamOptions) -> "SteppedStream":
        from streamdp.recognition.stream import SteppedStream

        return SteppedStream(self._models[options.model or ""], options)

    def score_rows(self, options: StreamOptions) -> tuple[float, int] | tuple[None, None]:
        """With scores as input, the seconds and the bytes that a row takes."""
        import numpy as np

        spec, model = options.input, self._models[options.model or ""]
        if not isinstance(spec, ScoresInput):
            return None, None
        width = len(spec.tokens or model.tokens.names)
        return spec.frame_seconds or model.frame_seconds, width * np.dtype(spec.dtype).itemsize
