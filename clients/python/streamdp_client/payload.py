"""Callers' options and data, in the forms that go on the wire."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from .errors import ClientError

Data = bytes | bytearray | memoryview | np.ndarray | Sequence[Any] | Mapping[str, Any]
"""Raw bytes, an array of samples or scores, or one or several phone slots."""
Fields = dict[str, Any]

_INPUT_FIELDS = {"kind", "encoding", "rate", "channels", "channel", "track"}
_INPUT_FIELDS |= {"scale", "dtype", "tokens", "blank", "frame_seconds"}
_MAX_CHANNELS = 32
_SAMPLE_BYTES = {"s16le": 2, "f32le": 4, "mulaw": 1, "alaw": 1}


def plain(value: Any) -> Any:
    """`value` as JSON's types. Structs, dataclasses, sets and NumPy's types are all taken."""

    def from_numpy(item: Any) -> Any:
        if not hasattr(item, "tolist"):
            raise ClientError(f"a {type(item).__name__} cannot be sent to the daemon")
        return item.tolist()

    return msgspec.to_builtins(value, enc_hook=from_numpy)


def start_fields(options: Mapping[str, Any]) -> Fields:
    """The fields of a `start` message. Those of its `input` may be given beside the others."""
    fields = plain(dict(options))
    nested = fields.pop("input", {})
    if not isinstance(nested, dict):
        raise ClientError('`input` must be a dict, such as {"kind": "scores"}')
    beside = {name: fields.pop(name) for name in _INPUT_FIELDS & fields.keys()}
    return {**fields, "input": {"kind": "audio", **nested, **beside}}


def audio_frame(input: Fields) -> tuple[int, float] | None:
    """The bytes and seconds in one sample of every channel, or None if it is compressed."""
    width = _SAMPLE_BYTES.get(input.get("encoding", "s16le"))
    return (width * input.get("channels", 1), 1 / input["rate"]) if width else None


def as_bytes(data: Data, input: Fields) -> bytes:
    if isinstance(data, bytes | bytearray | memoryview):
        return bytes(data)
    if not isinstance(data, np.ndarray):
        problem = f"{input['kind']} must be bytes or a NumPy array, not {type(data).__name__}"
        raise ClientError(problem, "bad_input")
    if input["kind"] == "scores":
        with np.errstate(over="ignore"):  # A log-probability below float16's range is -inf.
            return data.astype("<f2" if input.get("dtype") == "float16" else "<f4").tobytes()
    encoding, channels = input.get("encoding", "s16le"), input.get("channels", 1)
    return _samples(channels_last(data), encoding, channels).tobytes()


def channels_last(samples: np.ndarray) -> np.ndarray:
    """PyTorch and librosa put the channels first."""
    is_turned = samples.ndim == 2 and 0 < len(samples) <= _MAX_CHANNELS < samples.shape[1]
    return samples.T if is_turned else samples


def _samples(samples: np.ndarray, encoding: str, channels: int) -> np.ndarray:
    if samples.ndim > 1 and samples.shape[1:] != (channels,):
        problem = f"the samples have shape {samples.shape}; expected (samples, {channels})"
        raise ClientError(f"{problem}, as `channels` is {channels}", "bad_input")
    if encoding not in ("s16le", "f32le"):
        if samples.dtype != np.uint8:
            raise ClientError(f"{encoding} audio must be sent as bytes", "bad_input")
        return samples
    if samples.dtype.kind == "i" and samples.itemsize in (2, 4):
        samples = samples / 2.0 ** (8 * samples.itemsize - 1)
    elif samples.dtype.kind != "f":
        raise ClientError(f"samples must be int16 or floats, not {samples.dtype}", "bad_input")
    if encoding == "f32le":
        return samples.astype("<f4")
    # A few stray values are clipped. Clipping more would hide a mistake from the daemon.
    if not np.isfinite(samples).all() or np.count_nonzero(np.abs(samples) > 16) > samples.size / 4:
        problem = "float samples must lie in [-1, 1]; these hold NaN or are at the scale of int16"
        raise ClientError(problem, "bad_input")
    return np.clip(np.rint(samples.astype(float) * 32768), -32768, 32767).astype("<i2")


def as_segments(data: Data) -> list[Fields]:
    segments = plain(data if isinstance(data, list | tuple) else [data])
    if not all(map(_is_segment, segments)):
        example = '[{"candidates": [["AH", 0.2]], "start": 0.5, "end": 0.6}]'
        raise ClientError(f"phones must be a list of slots, such as {example}", "bad_input")
    return list(segments)


def _is_segment(segment: Any) -> bool:
    return isinstance(segment, dict) and all(
        isinstance(segment.get(time), int | float | None) for time in ("start", "end")
    )
