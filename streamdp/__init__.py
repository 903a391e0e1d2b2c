"""A fast streaming speech decoder. These names are the whole public API."""

import importlib
from typing import TYPE_CHECKING, Any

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
    Word,
)
from streamdp.options import PhoneSegment, Phrase

if TYPE_CHECKING:
    from streamdp.lattice.wordgraph import WordGraph
    from streamdp.recognizer import Recognizer, Transcript
    from streamdp.stream import Stream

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
    "Parse",
    "Partial",
    "PhoneSegment",
    "Phrase",
    "Recognizer",
    "RequestError",
    "Stream",
    "StreamdpError",
    "Transcript",
    "Word",
    "WordGraph",
]

# These load Numba, which `--help` and remote decoding do without.
_ON_FIRST_USE = {
    "Recognizer": "recognizer",
    "Stream": "stream",
    "Transcript": "recognizer",
    "WordGraph": "lattice.wordgraph",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_ON_FIRST_USE[name]}"), name)
