"""Decoding on a daemon, with the errors of decoding here."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import chain
from typing import Any

import msgspec
import numpy as np

from streamdp import errors
from streamdp.events import Event
from streamdp.options import AudioInput, PhoneSegment, StreamOptions
from streamdp_client import Client, ClientError

Chunk = bytes | np.ndarray | list[PhoneSegment]


def decode_remotely(
    url: str, token: str | None, options: StreamOptions, chunks: Iterable[Chunk]
) -> Iterator[Event]:
    """The events that the daemon at `url` gives for `chunks`."""
    rest = iter(chunks)
    first = next(rest, None)
    fields: dict[str, Any] = msgspec.to_builtins(options)
    if isinstance(options.input, AudioInput) and isinstance(first, np.ndarray):
        # Samples go at the precision they have, so that the words are those of a local run.
        fields["encoding"] = "s16le" if first.dtype == np.int16 else "f32le"
    source = () if first is None else chain([first], rest)
    with client_errors(), closing(Client(url, token=token).listen(source, **fields)) as events:
        yield from events


@contextmanager
def client_errors() -> Iterator[None]:
    """Raise the client's errors as the library's, with the same code."""
    try:
        yield
    except ClientError as error:
        kinds = (errors.RequestError, errors.InputError, errors.LimitError, errors.ModelError)
        kind = next((kind for kind in kinds if kind.code == error.code), errors.StreamdpError)
        converted = kind(str(error))
        converted.code = error.code
        raise converted from None
