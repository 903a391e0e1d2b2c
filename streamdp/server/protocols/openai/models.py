"""The answers of `/v1/models`, for our own clients and for OpenAI's."""

from typing import Any

from streamdp.server.protocols.offer import Offer


def listing(offer: Offer) -> dict[str, Any]:
    data = [_entry(model["name"]) for model in offer.models]
    return {"models": offer.models, "object": "list", "data": data}


def one(offer: Offer, name: str) -> dict[str, Any]:
    offer.model(name)
    return _entry(name)


def _entry(name: str) -> dict[str, Any]:
    return {"id": name, "object": "model", "created": 0, "owned_by": "streamdp"}
