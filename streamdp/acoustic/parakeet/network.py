"""The whole network, and how its parts are stored as a model folder's arrays."""

from collections.abc import Mapping
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from streamdp.acoustic.parakeet.attention import Positions
from streamdp.acoustic.parakeet.encoder import Encoder, Layer
from streamdp.acoustic.parakeet.subsampling import Subsampler
from streamdp.acoustic.parakeet.transducer import ParakeetTransducer
from streamdp.errors import ModelError
from streamdp.kernels.compiling import Floats
from streamdp.kernels.panels import Dense, pack_dense

LAYOUT = 1
"""The version of the arrays' layout."""
NUDGE = Path(__file__).parent.parent / "data" / "nudge.npy"
"""Fitted by `python -m streamdp.training.nudge`. It suits the published network's fine-tunes."""
WHITENING = NUDGE.with_name("whitening.npy")
"""Fitted by `python -m streamdp.training.voices`."""
_NUDGED_SHAPE = 24, 1024


class Network:
    """All streams share one."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        layout, durations, symbols_per_frame = arrays["facts"].tolist()
        if layout > LAYOUT:
            raise ModelError(f"the network is stored in layout {layout}: upgrade streamdp")

        def part(name: str, kind: Any = Dense, index: Any = ...) -> Any:
            if name in arrays:
                return arrays[name][index]
            return kind(*(arrays[f"{name}.{field}"][index] for field in kind._fields))

        def numbered(name: str) -> list[Dense]:
            names = (f"{name}{number}" for number in count())
            return list(map(part, takewhile(lambda each: f"{each}.terms" in arrays, names)))

        depth, _, width = arrays["gains"].shape
        kinds = {name: Positions if name == "positions" else Dense for name in Layer._fields}
        self.encoder = Encoder(
            Subsampler(part("subsampling"), numbered("mixer"), part("subsampled")),
            [Layer(*(part(*each, number) for each in kinds.items())) for number in range(depth)],
            part("encoded"),
            np.load(NUDGE) if (depth, width) == _NUDGED_SHAPE else None,
            _whitening() if (depth, width) == _NUDGED_SHAPE else None,
        )
        predictor = part("embeddings"), numbered("cell"), part("predicted")
        self.transducer = ParakeetTransducer(
            *predictor, part("joiner"), durations, symbols_per_frame
        )

    @staticmethod
    def facts(durations: int, symbols_per_frame: int) -> np.ndarray:
        return np.array((LAYOUT, durations, symbols_per_frame), np.int64)


def _whitening() -> tuple[Floats, Dense]:
    rows = np.load(WHITENING).astype(np.float32)
    return rows[0].copy(), pack_dense(rows[1:])


def store(
    arrays: dict[str, np.ndarray],
    parts: Mapping[str, Any],
    layer: int | None = None,
    depth: int = 0,
) -> None:
    """Add some parts to `arrays`. Those of the encoder's `depth` layers are stacked."""
    for name, part in parts.items():
        if isinstance(part, tuple):
            fields = part._asdict().items()  # type: ignore[attr-defined]
            store(arrays, {f"{name}.{field}": array for field, array in fields}, layer, depth)
        elif layer is None:
            arrays[name] = part
        else:
            if not layer:
                arrays[name] = np.empty((depth, *part.shape), part.dtype)
            arrays[name][layer] = part
