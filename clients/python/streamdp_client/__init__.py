"""The client of a streamdp daemon. These names are its whole public API.

It loads neither Numba nor the decoder.
"""

from streamdp_client.asynchronous import AsyncClient
from streamdp_client.blocking import Client, Stream
from streamdp_client.errors import ClientError
from streamdp_client.events import (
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
    Transcript,
    Word,
)
from streamdp_client.microphone import Microphone
from streamdp_client.stream import AsyncStream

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
    "Stream",
    "Transcript",
    "Word",
]
