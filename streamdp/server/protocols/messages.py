"""Reads the JSON of a client's message, in any protocol, and says what is wrong with it."""

from typing import Any, TypeVar

import msgspec

from streamdp.errors import RequestError

Fields = TypeVar("Fields", bound=msgspec.Struct)


def json_object(message: str) -> dict[str, Any]:
    try:
        fields = msgspec.json.decode(message)
    except msgspec.DecodeError as error:
        raise RequestError(f"a text message must be JSON, and data binary ({error})") from None
    except RecursionError:
        raise RequestError("the message is nested too deeply") from None
    if not isinstance(fields, dict):
        raise RequestError("a text message must be a JSON object")
    return fields


def changed(before: Fields, fields: dict[str, Any], message_name: str) -> Fields:
    """`before`, with these fields. As other servers do, it takes 0 for false and "8" for 8."""
    try:
        return msgspec.convert(msgspec.structs.asdict(before) | fields, type(before), strict=False)
    except msgspec.ValidationError as error:
        raise RequestError(f"in `{message_name}`: {error}".replace("$.", "")) from None
