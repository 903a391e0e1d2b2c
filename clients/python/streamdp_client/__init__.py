"""The client of a streamdp daemon. It loads neither Numba nor the decoder."""

from streamdp_client.asynchronous import AsyncClient
from streamdp_client.blocking import Client, Stream
from streamdp_client.errors import ClientError
from streamdp_client.events import (
    Activity,
    Checkpoint,
    Event,
    Final,
    Notice,
    Partial,
    Transcript,
    Word,
)
from streamdp_client.microphone import Microphone
from streamdp_client.stream import AsyncStream

__all__ = [
    "Activity",
    "AsyncClient",
    "AsyncStream",
    "Checkpoint",
    "Client",
    "ClientError",
    "Event",
    "Final",
    "Microphone",
    "Notice",
    "Partial",
    "Stream",
    "Transcript",
    "Word",
]
