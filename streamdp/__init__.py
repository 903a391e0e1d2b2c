"""A fast streaming speech decoder. These names are the whole public API.

Each is imported on first use, since `--help` and remote decoding do without Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamdp.errors import InputError, LimitError, ModelError, RequestError, StreamdpError
    from streamdp.events import (
        Activity,
        Alternative,
        Arc,
        Checkpoint,
        Edit,
        Event,
        Final,
        Graph,
        Notice,
        Parse,
        Partial,
        SpeechStarted,
        Turn,
        Wake,
        Word,
    )
    from streamdp.lattice.confusion import Slot
    from streamdp.lattice.oracle import Oracle
    from streamdp.lattice.wordgraph import WordGraph
    from streamdp.options import PhoneSegment, Phrase
    from streamdp.recognition.stream import Stream
    from streamdp.recognizer import Recognizer, Transcript

__all__ = [
    "Activity",
    "Alternative",
    "Arc",
    "Checkpoint",
    "Edit",
    "Event",
    "Final",
    "Graph",
    "InputError",
    "LimitError",
    "ModelError",
    "Notice",
    "Oracle",
    "Parse",
    "Partial",
    "PhoneSegment",
    "Phrase",
    "Recognizer",
    "RequestError",
    "Slot",
    "SpeechStarted",
    "Stream",
    "StreamdpError",
    "Transcript",
    "Turn",
    "Wake",
    "Word",
    "WordGraph",
]

# The light ones come first.
_HOMES = "errors events options lattice.oracle lattice.confusion lattice.wordgraph recognizer"


def __getattr__(name: str) -> Any:
    for home in _HOMES.split() if name in __all__ else ():
        module = importlib.import_module(f"{__name__}.{home}")
        if hasattr(module, name):
            return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
