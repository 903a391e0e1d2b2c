"""The client of a streamdp daemon. These names are its whole public API.

It loads neither Numba nor the decoder. Its modules import each other relatively, because installed
by itself the package has another name: see standalone/streamdp_client.py.
"""

from .asynchronous import AsyncClient
from .blocking import Client, Stream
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
