"""The client of a streamdp daemon. These names are its whole public API.

It loads neither Numba nor the decoder. Its modules import each other relatively, because installed
by itself the package has another name: see standalone/streamdp_client.py.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import ClientError
from .events import (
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
    Transcript,
    Turn,
    Wake,
    Word,
)

if TYPE_CHECKING:
    from .asynchronous import AsyncClient
    from .blocking import Client, Stream
    from .microphone import Microphone
    from .stream import AsyncStream

__all__ = [
    "Activity",
    "Alternative",
    "Arc",
    "AsyncClient",
    "AsyncStream",
    "Checkpoint",
    "Client",
    "ClientError",
    "Edit",
    "Event",
    "Final",
    "Graph",
    "Microphone",
    "Notice",
    "Parse",
    "Partial",
    "SpeechStarted",
    "Stream",
    "Transcript",
    "Turn",
    "Wake",
    "Word",
]


def __getattr__(name: str) -> Any:
    """The networking is imported on first use, since the decoder takes only the events."""
    for home in ("microphone", "blocking", "asynchronous", "stream") if name in __all__ else ():
        if hasattr(module := importlib.import_module(f".{home}", __name__), name):
            return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
