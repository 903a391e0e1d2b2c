"""The fields that the result of a posted file and that of a Realtime turn have in common."""

import math
from collections.abc import Sequence
from typing import Any

from streamdp.events import Notice
from streamdp.server.protocols.offer import Heard


def usage(seconds: float) -> dict[str, Any]:
    """OpenAI rounds up to whole seconds, and older releases of LiteLLM refuse a fraction."""
    return {"usage": {"type": "duration", "seconds": math.ceil(round(seconds, 3))}}


def languages(heard: Heard) -> dict[str, Any]:
    return {"languages": [{"code": code} for code in heard.codes]}


def warnings(notices: Sequence[Notice]) -> dict[str, Any]:
    """A field of our own, since clients pass over an unknown field but fail on an unknown event."""
    listed = [{"code": notice.code, "message": notice.message} for notice in notices]
    return {"warnings": listed} if listed else {}
